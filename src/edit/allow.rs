//! What a repair does only if it is asked to.

use std::fmt;
use std::ops::BitOr;
use std::str::FromStr;

use crate::error::{Error, usage};

/// The edits that a repair may make besides those that are safe. The default is none.
///
/// ```
/// use xmlrepair::{Allow, Options, Schema};
///
/// let (schema, mut options, cut) = (Schema::any(), Options::default(), b"<list><item/>");
/// assert!(xmlrepair::repair(&schema, &options, cut).unwrap_err().message().contains("--allow loss"));
/// options.allow = Allow::LOSS;
/// assert_eq!(xmlrepair::repair(&schema, &options, cut)?.0, "<list><item/></list>");
/// # Ok::<(), xmlrepair::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allow {
    /// Choosing between readings that come close.
    pub guess: bool,
    /// Leaving out sound data along with a fault, closing a document that was cut short, editing signed content and
    /// removing an envelope.
    pub loss: bool,
}

impl Allow {
    /// Only what is safe.
    pub const NONE: Self = Self { guess: false, loss: false };
    /// As `--allow guess`.
    pub const GUESS: Self = Self { guess: true, loss: false };
    /// As `--allow loss`.
    pub const LOSS: Self = Self { guess: false, loss: true };
    /// As `--allow guess,loss`.
    pub const ALL: Self = Self { guess: true, loss: true };

    /// What this has and `granted` lacks, if anything.
    pub(crate) fn beyond(self, granted: Self) -> Option<Self> {
        Some(Self { guess: self.guess && !granted.guess, loss: self.loss && !granted.loss })
            .filter(|lacking| *lacking != Self::NONE)
    }
}

impl BitOr for Allow {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { guess: self.guess || other.guess, loss: self.loss || other.loss }
    }
}

impl FromStr for Allow {
    type Err = Error;

    /// Reads `guess`, `loss` or `guess,loss`.
    fn from_str(text: &str) -> Result<Self, Error> {
        text.split(',').try_fold(Self::NONE, |all, word| match word.trim() {
            "guess" => Ok(all | Self::GUESS),
            "loss" => Ok(all | Self::LOSS),
            _ => Err(usage(format!("`{word}` cannot be allowed; expected guess, loss or guess,loss"))),
        })
    }
}

impl fmt::Display for Allow {
    /// The value of the flag.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match (self.guess, self.loss) {
            (true, true) => "guess,loss",
            (true, false) => "guess",
            (false, true) => "loss",
            (false, false) => "",
        })
    }
}
