//! A streaming filter that turns broken XML into schema-valid XML with few, logged, reversible edits.
//!
//! ```
//! use xmlrepair::{Options, Schema};
//!
//! let schema = Schema::from_dtd("<!ELEMENT a (b, c)> <!ELEMENT b (#PCDATA)> <!ELEMENT c EMPTY>")?;
//! let (output, report) = xmlrepair::repair(&schema, &Options::default(), b"<a><c/><b>R&D</b></a>")?;
//! assert_eq!(output, "<a><b>R&amp;D</b><c/></a>");
//! assert_eq!(report.edits, 2);
//! # Ok::<(), xmlrepair::Error>(())
//! ```
//!
//! [`Repairer`] does the same for a stream, without any I/O of its own. [`query`] has the questions that the other
//! commands answer: check, distance, suggest, sample, analyze and infer.
//!
//! All Cargo features are on by default. A library needs none of them, but for `async` (`AsyncReader`, `RepairStream`)
//! and `fs` (`query::is_file_within`). `cli`, `serve` and `worker` make up the command.

// The command and the servers use parts of the core that nothing else does. The build with all features finds what is
// dead in every build.
#![cfg_attr(not(all(unix, feature = "cli", feature = "worker")), allow(dead_code))]

mod automata;
#[cfg(feature = "cli")]
pub mod cli;
mod config;
mod edit;
mod error;
mod formats;
mod game;
mod io;
mod policy;
pub mod query;
mod repair;
mod schema;
#[cfg(all(unix, feature = "serve"))]
mod serve;
mod sort;
mod xml;

pub use crate::edit::allow::Allow;
pub use crate::edit::report::Report;
pub use crate::edit::tally::{Dropped, Grades, Tally};
pub use crate::edit::{Edit, EditKind, Grade, Quarantined, Sink, Splice};
pub use crate::error::{Error, ErrorKind};
pub use crate::formats::log::LogWriter;
pub use crate::formats::quarantine::{QuarantineEntry, QuarantineFile, QuarantineReader};
pub use crate::formats::undo::undo;
#[cfg(feature = "async")]
pub use crate::io::asynchronous::{AsyncReader, RepairStream};
pub use crate::io::blocking::{Reader, Writer};
pub use crate::policy::limits::Limits;
pub use crate::policy::map::Map;
pub use crate::policy::options::{Costs, Framing, Missing, Options, Release};
pub use crate::policy::plan::Plan;
pub use crate::repair::{Repairer, repair};
pub use crate::schema::load::Schema;
pub use crate::schema::resolver::{Resolver, SchemaFile};
pub use crate::schema::value::{Conventions, DateOrder, DecimalMark};
pub use crate::xml::position::Position;
