//! What it takes to convert every document of one schema to another.

mod json;

use std::fmt;

use crate::edit::allow::Allow;
use crate::error::{Error, ErrorKind};

use crate::game::dot;
use crate::game::explain::{self, Measure};
use crate::game::migration::findings::{Findings, Loss};
use crate::game::migration::{Migration, has_root, questions};
use crate::game::offline::{self, Offline};
use crate::game::rates::Rates;
use crate::game::streaming::{self, Arena, Unplayable};

use crate::policy::options::{Costs, Missing, Options};
use crate::repair::repair;
use crate::schema::load::Schema;

/// The steps for deciding whether a repairer that sees the whole document has a bound.
const OFFLINE_STEPS: usize = 200_000_000;

/// Whether one number bounds the edits that convert a document, whatever its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The elements and text of every document already fit the target.
    Contained,
    /// There is a bound, even for a repairer that edits as it reads.
    Streaming,
    /// There is a bound only for a repairer that sees the whole document first.
    Offline,
    /// The edits grow in number with the document.
    Unbounded,
    /// The schemas are too large to tell, or the question for a stream could not be asked.
    Undecided,
}

impl Verdict {
    /// The word for it in [`Analysis::to_json`].
    pub fn name(self) -> &'static str {
        match self {
            Self::Contained => "contained",
            Self::Streaming => "streaming",
            Self::Offline => "offline",
            Self::Unbounded => "unbounded",
            Self::Undecided => "undecided",
        }
    }
}

/// What [`analyze()`] found. Bounds are for unrestricted tree edits, so a careful repair may make more.
pub struct Analysis {
    pub(crate) costs: Costs,
    /// Absent without a source schema.
    pub(crate) game: Option<Result<streaming::Analysis, Unplayable>>,
    pub(crate) offline: Offline,
    pub(crate) rates: Rates,
    pub(crate) findings: Findings,
}

impl Analysis {
    /// Whether there is a bound, and for which kind of repairer.
    pub fn verdict(&self) -> Verdict {
        match (self.streaming(), &self.offline) {
            _ if self.played().is_some_and(|played| played.contained) => Verdict::Contained,
            (streaming::Verdict::Bounded { .. }, _) => Verdict::Streaming,
            (_, Offline::Unbounded { .. }) => Verdict::Unbounded,
            (streaming::Verdict::Unbounded(_), Offline::Bounded) => Verdict::Offline,
            _ => Verdict::Undecided,
        }
    }

    /// A cost at which a stream can convert any document, if one was proven.
    pub fn bound(&self) -> Option<u64> {
        bound_of(&self.streaming())
    }

    /// As [`Analysis::bound`], for one element of this name with all that it holds.
    pub fn element_bound(&self, name: &str) -> Option<u64> {
        bound_of(&self.played()?.elements.iter().find(|element| element.0 == name)?.1)
    }

    /// Why there is no [`Analysis::bound`], as a clause.
    pub fn reason(&self) -> Option<String> {
        match self.streaming() {
            streaming::Verdict::Bounded { .. } => None,
            streaming::Verdict::Unbounded(why) => Some(why),
            streaming::Verdict::Undecided => Some(self.why_undecided()),
        }
    }

    /// The edits that a [`Plan`](crate::Plan) for these schemas makes, in words.
    pub fn planned_edits(&self) -> Vec<String> {
        self.findings.measures.iter().map(Measure::words).collect()
    }

    /// The data that a conversion may drop, in words.
    pub fn losses(&self) -> Vec<String> {
        self.findings.losses.iter().map(Loss::words).collect()
    }

    /// The outcome of the streaming games, if they were played.
    pub(crate) fn played(&self) -> Option<&streaming::Analysis> {
        self.game.as_ref()?.as_ref().ok()
    }

    /// Whether a stream has a bound for the whole document.
    pub(crate) fn streaming(&self) -> streaming::Verdict {
        match (&self.game, &self.offline) {
            (Some(Err(_)), _) => streaming::Verdict::Undecided,
            (Some(Ok(analysis)), _) if analysis.document != streaming::Verdict::Undecided => analysis.document.clone(),
            // A streaming repairer can do nothing that one with the whole document cannot.
            (_, Offline::Unbounded { reason }) => streaming::Verdict::Unbounded(reason.clone()),
            _ => streaming::Verdict::Undecided,
        }
    }

    /// The clause that explains an undecided [`Analysis::streaming`].
    pub(crate) fn why_undecided(&self) -> String {
        match &self.game {
            None => "the game needs a --from schema".to_owned(),
            Some(Err(Unplayable(why))) => format!("the game cannot be played: {why}"),
            Some(Ok(_)) => "the game is too large".to_owned(),
        }
    }
}

impl fmt::Debug for Analysis {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Analysis");
        fields.field("verdict", &self.verdict()).field("bound", &self.bound()).finish_non_exhaustive()
    }
}

fn bound_of(verdict: &streaming::Verdict) -> Option<u64> {
    match *verdict {
        streaming::Verdict::Bounded { bound, .. } => Some(bound),
        _ => None,
    }
}

/// Says how many edits it takes to convert any document from one schema to another, as `xmlrepair analyze` does.
///
/// Without `from`, the input is any document that is made of the names in `to`. Of `options`, the root, the costs and
/// the renames count. The edit rates are for a stream that sees `lookahead` more siblings before it edits one.
///
/// ```
/// use xmlrepair::query::{self, Verdict};
/// use xmlrepair::{Options, Schema};
///
/// let old = Schema::from_dtd("<!ELEMENT list (item*)> <!ELEMENT item EMPTY>")?;
/// let new = Schema::from_dtd("<!ELEMENT list (items)> <!ELEMENT items (item*)> <!ELEMENT item EMPTY>")?;
/// let analysis = query::analyze(Some(&old), &new, &Options::default(), 0)?;
/// assert_eq!((analysis.verdict(), analysis.bound()), (Verdict::Streaming, Some(1)));
/// # Ok::<(), xmlrepair::Error>(())
/// ```
pub fn analyze(from: Option<&Schema>, to: &Schema, options: &Options, lookahead: usize) -> Result<Analysis, Error> {
    let (target, target_root, costs) = (to.fixed_grammar()?, options.root.as_deref(), options.costs);
    let Some(from) = from else {
        let offline = offline::decide(None, &target, [None, target_root], OFFLINE_STEPS);
        return Ok(Analysis { costs, game: None, offline, rates: Rates::default(), findings: Findings::default() });
    };
    let source = from.fixed_grammar()?;
    let arena = Arena::new(&source, &target, target_root);
    let game = arena.as_ref().map(|arena| costs.analyze(arena)).map_err(Unplayable::clone);
    let migration = Migration::new(&source, &target, target_root, &options.map.renames());
    let mut findings = migration.map(|migration| migration.findings()).unwrap_or_default();
    if costs != Costs::Careful {
        findings
            .replace_measures(game.as_ref().map(|played| explain::measures(&played.transducer)).unwrap_or_default());
    }
    let root = target_root.filter(|root| has_root(&source, root));
    let offline = match &game {
        Ok(streaming::Analysis { document: streaming::Verdict::Bounded { .. }, .. }) => Offline::Bounded,
        _ => offline::decide(Some(&source), &target, [root, target_root], OFFLINE_STEPS),
    };

    let rates = arena.as_ref().map_or(Rates { lookahead, ..Rates::default() }, |arena| Rates::new(arena, lookahead));
    Ok(Analysis { costs, game: Some(game), offline, rates, findings })
}

/// The editing states of the plan between two schemas, for Graphviz, as `xmlrepair analyze --dot` prints them.
pub fn draw_plan(from: &Schema, to: &Schema, options: &Options) -> Result<String, Error> {
    Ok(match options.transducer(&from.fixed_grammar()?, &to.fixed_grammar()?) {
        Ok(transducer) => dot::draw(&transducer),
        Err(Unplayable(why)) => dot::blank(&why),
    })
}

/// A map with the likeliest answer to each question that two schemas leave open, as `xmlrepair analyze --write-map`
/// writes it. The renames of `options` are in it too.
pub fn draft_map(from: &Schema, to: &Schema, options: &Options) -> Result<String, Error> {
    questions::write_map(&from.fixed_grammar()?, &to.fixed_grammar()?, options.root.as_deref(), &options.map.renames())
        .map_err(|Unplayable(why)| Error::new(ErrorKind::Limit, format!("no map can be written: {why}")))
}

/// A document of `from` that shows why a stream has no bound, as `xmlrepair analyze --witness` writes it.
///
/// It repeats each part that is to blame `rounds` times. There is none unless the streaming game was found to be lost.
pub fn witness(from: &Schema, to: &Schema, options: &Options, rounds: usize) -> Result<Option<String>, Error> {
    let arena = Arena::new(&from.fixed_grammar()?, &to.fixed_grammar()?, options.root.as_deref());
    let Some(bare) = arena.ok().and_then(|arena| arena.witness(rounds)) else { return Ok(None) };
    // The game knows no attributes, so a repair adds those that the source requires.
    let (allow, missing, max_loss) = (Allow::ALL, Missing::Placeholder, Some(100.0));
    let options = Options { allow, discard: true, missing, max_loss, ..Options::default() };
    match repair(from, &options, bare.as_bytes()) {
        Ok((document, _)) => Ok(Some(document)),
        Err(error) => Err(Error::new(error.kind(), format!("the witness cannot be made valid: {}", error.message()))),
    }
}
