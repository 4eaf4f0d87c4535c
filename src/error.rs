//! Failures that stop a run. Faults that can be mended are edits instead.

use std::{fmt, io};

use crate::xml::position::Position;

const JOINT: &str = "; ";

/// Why a run stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No repair that the options allow makes the document valid.
    Unrepairable,
    /// The repair needs more edits or loses more data than the options allow.
    OverBudget,
    /// The options contradict each other or the schema.
    Usage,
    /// The schema is missing or broken.
    Schema,
    /// The input is past one of the limits.
    Limit,
    /// Something could not be read or written.
    Io,
}

impl ErrorKind {
    /// The exit code of the command line.
    pub(crate) fn exit_code(self) -> u8 {
        match self {
            Self::Unrepairable | Self::OverBudget => 1,
            Self::Usage | Self::Schema => 2,
            Self::Limit | Self::Io => 3,
        }
    }
}

/// A failure, with its cause and its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    message: String,
    /// The offset in the message of each [`JOINT`] that stands between two of its lines.
    joints: Vec<usize>,
    position: Option<Position>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, message: message.into(), joints: Vec::new(), position: None }))
    }

    /// Adds a part to the message, which a terminal shows on a line of its own.
    pub(crate) fn and(mut self, line: impl fmt::Display) -> Self {
        self.0.joints.push(self.0.message.len());
        self.0.message = format!("{}{JOINT}{line}", self.0.message);
        self
    }

    /// The message in its parts.
    pub(crate) fn lines(&self) -> impl Iterator<Item = &str> {
        let Details { message, joints, .. } = &*self.0;
        let starts = [0].into_iter().chain(joints.iter().map(|joint| joint + JOINT.len()));
        starts.zip(joints.iter().copied().chain([message.len()])).map(|(start, end)| &message[start..end])
    }

    pub(crate) fn at(mut self, position: Position) -> Self {
        self.0.position = Some(position);
        self
    }

    /// The class of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause in words, without the place. For a refusal, what a repair would do and the flag that permits it
    /// follow. It may quote the document.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The place in the document, if the failure has one.
    pub fn position(&self) -> Option<Position> {
        self.0.position
    }
}

/// A flag, an option or a setting is wrong.
pub(crate) fn usage(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Usage, message)
}

/// Reading the document failed.
pub(crate) fn unreadable(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot read the input: {error}"))
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.position {
            Some(position) => write!(formatter, "{position}: {}", self.0.message),
            None => formatter.write_str(&self.0.message),
        }
    }
}

impl std::error::Error for Error {}
