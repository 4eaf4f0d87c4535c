//! Groups of flags that several commands share.
//!
//! The groups have plain comments, since clap would show a doc comment as the description of the command.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};

use super::paths::Claims;
use crate::config::words::{
    dates, decimal, deniable, encoding, framing, kept_name, limit, missing, pair, percentage, release, renaming, size,
};
use crate::config::{Config, Policy};
use crate::edit::EditKind;
use crate::edit::allow::Allow;
use crate::error::Error;
use crate::policy::limits::Limit;
use crate::policy::options::{Costs, Framing, Missing, Release};
use crate::schema::value::{DateOrder, DecimalMark};

// Everything that a policy of the configuration file can say, and the choice of such a policy.
#[derive(Args)]
pub(super) struct PolicyFlags {
    #[command(flatten)]
    schema: SchemaFlags,
    #[command(flatten)]
    document: DocumentFlags,
    #[command(flatten)]
    feed: FeedFlags,
    #[command(flatten)]
    edits: EditFlags,
    #[command(flatten)]
    budget: BudgetFlags,

    /// Take the settings from a policy in this TOML file; flags override it
    #[arg(long, value_name = "FILE", help_heading = "Configuration")]
    pub(super) config: Option<PathBuf>,

    /// The policy to take [default: the one named `default`, or the only one]
    #[arg(long = "policy", value_name = "NAME", requires = "config", help_heading = "Configuration")]
    pub(super) policy_name: Option<String>,
}

impl PolicyFlags {
    /// The chosen policy of the file, overridden by the flags.
    pub(super) fn policy(&self) -> Result<Policy, Error> {
        let Some(path) = &self.config else { return Ok(self.given()) };
        Ok(self.given().over(Config::read(path)?.choose(self.policy_name.as_deref())?.clone()))
    }

    /// What the flags alone say.
    pub(super) fn given(&self) -> Policy {
        let Self { schema, document, feed, edits, budget, .. } = self;
        Policy {
            schema: schema.schema.clone(),
            embedded: schema.embedded,
            from: schema.from.clone(),
            doctype: schema.doctype,
            catalog: schema.catalog.clone(),
            allow_dir: document.allow_dir.clone(),
            root: document.root.clone(),
            encoding: document.encoding.clone(),
            window: document.window,
            release: feed.release,
            record: feed.record.clone(),
            multi: feed.multi,
            framing: feed.framing,
            quarantine: feed.quarantine.clone(),
            costs: edits.costs,
            map: edits.map.clone(),
            rename: edits.rename.clone(),
            unwrap: edits.unwrap.clone(),
            wrap: edits.wrap.clone(),
            default: edits.default.clone(),
            dates: edits.dates,
            decimal: edits.decimal,
            rewrite_doctype: edits.rewrite_doctype,
            missing: budget.missing,
            max_edits: budget.max_edits,
            max_loss: budget.max_loss,
            allow: edits.allow.iter().fold(Allow::NONE, |all, &more| all | more),
            discard: edits.discard,
            strict: budget.strict,
            deny: budget.deny.clone(),
            keep: budget.keep.clone(),
            limit: budget.limit.clone(),
        }
    }

    /// The files that `policy` comes from, which no output may replace.
    pub(super) fn claims(&self, policy: &Policy) -> Claims {
        let mut claims = Claims::default();
        policy.files().for_each(|path| claims.read(path, "a schema, catalog or map"));
        self.config.iter().for_each(|path| claims.read(path, "the configuration"));
        claims
    }
}

// What a document must be valid against.
#[derive(Args)]
#[command(next_help_heading = "Schema")]
struct SchemaFlags {
    /// The DTD, XSD or RELAX NG schema to be valid against, or a plan from `compile`; without one, only well-formedness counts
    ///
    /// A DTD stands in for the external subset that the document's DOCTYPE names. If the flag is repeated, the name
    /// and namespace of each document's root choose among the schemas.
    #[arg(short, long, value_name = "FILE")]
    schema: Vec<PathBuf>,

    /// The schema is for a payload inside an envelope, such as SOAP or OAI-PMH, which is only kept well-formed
    ///
    /// Each element that can be the schema's root is a payload, unless it has no namespace and could also stand inside
    /// one. --root names the payload.
    #[arg(long)]
    embedded: bool,

    /// The schema that the input is promised to follow
    ///
    /// The conversion is worked out ahead of time and needs no lookahead; `analyze` shows it. Input that breaks the
    /// promise is reported, and still repaired.
    #[arg(long, value_name = "FILE", conflicts_with = "doctype")]
    from: Option<PathBuf>,

    /// Use each document's own DOCTYPE as its schema
    ///
    /// An external DTD is read only under --allow-dir or through a --catalog, and never from the network.
    #[arg(long, conflicts_with = "schema")]
    doctype: bool,

    /// An OASIS catalog that maps public and system identifiers to local files (repeatable)
    #[arg(long, value_name = "FILE")]
    catalog: Vec<PathBuf>,
}

// How a stream is cut into records and documents.
#[derive(Args)]
#[command(next_help_heading = "Feeds")]
struct FeedFlags {
    /// When output is handed on [default: auto]
    ///
    /// `record` hands on each record as it ends, and `window` only what no longer fits the window. `auto` is `window`,
    /// except that a complete record waits at most 500 ms for more input.
    #[arg(long, value_name = "WHEN", value_parser = one_of(["auto", "record", "window"], release))]
    release: Option<Release>,

    /// The name of the records [default: the outermost elements that may repeat without limit]
    #[arg(long, value_name = "NAME")]
    record: Option<String>,

    /// The input is a run of documents, each repaired on its own
    #[arg(long)]
    multi: bool,

    /// The byte that ends each document, in the input and in the output; implies --multi
    #[arg(long, value_name = "BYTE", value_parser = one_of(["newline", "nul"], framing))]
    framing: Option<Framing>,

    /// Append each record (with --multi, each document) that would be refused to this file, and go on
    ///
    /// `xmlrepair requeue` turns the file into input for another run.
    #[arg(long, value_name = "FILE")]
    quarantine: Option<PathBuf>,
}

// How a document is read.
#[derive(Args)]
#[command(next_help_heading = "Input")]
struct DocumentFlags {
    /// The root element; without it, any declared element will do
    ///
    /// Records that have no root are wrapped in it, and several documents with this root are merged.
    #[arg(long, value_name = "NAME")]
    root: Option<String>,

    /// Let documents read the DTDs and entities that they name from this folder (repeatable)
    #[arg(long, value_name = "DIR", value_parser = folder)]
    allow_dir: Vec<PathBuf>,

    /// The input's encoding, such as latin-1 or cp932
    ///
    /// It outranks the XML declaration, but not a byte-order mark. The output is always UTF-8.
    #[arg(long, value_name = "LABEL", value_parser = encoding)]
    encoding: Option<String>,

    /// How much input is held back so that it can still be edited [default: 4MiB]
    ///
    /// A number of bytes, with K, M or G for powers of 1024, or `all` for the whole document.
    #[arg(long, value_name = "SIZE|all", value_parser = size)]
    window: Option<usize>,
}

// Which mends are chosen.
#[derive(Args)]
#[command(next_help_heading = "Edits")]
struct EditFlags {
    /// Permit more than the safe edits: guess, loss, or guess,loss (repeatable)
    ///
    /// By default a repair makes sure edits, sets aside in a comment what the schema has no place for, and fills in a
    /// blank for what is absent. `guess` lets it choose between readings that come close. `loss` lets it leave out
    /// sound data along with a fault, close a document that was cut short, edit signed content and remove an
    /// envelope. --strict, --deny and --keep outrank this.
    #[arg(long, value_name = "WHAT,...", value_parser = value_parser!(Allow))]
    allow: Vec<Allow>,

    /// Delete what is dropped, and write no <!--xmlrepair: ... --> comment that keeps it
    #[arg(long)]
    discard: bool,

    /// Which edits are preferred: careful, unit, or rename=N,insert=N,delete=N [default: careful]
    ///
    /// `careful` puts meaning before edit count: edits that lose nothing come first, renames need evidence, and drops
    /// come last. The others look for the cheapest tree edits, whatever those do to the meaning.
    #[arg(long, value_name = "COSTS", value_parser = value_parser!(Costs))]
    costs: Option<Costs>,

    /// Turn the producer's vocabulary into the schema's by the rules in this TOML file, before the repair
    ///
    /// A rule can rename, wrap, unwrap or drop an element, depending on where it stands, and turn attributes into
    /// children and back. Its edits are logged and can be undone, and do not count against the limits.
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,

    /// Rename an element, or an @attribute, where its name does not fit (repeatable)
    #[arg(long, value_name = "OLD=NEW", value_parser = renaming)]
    rename: Vec<(String, String)>,

    /// Remove the tags of elements of this name, and keep their content, wherever that is needed (repeatable)
    #[arg(long, value_name = "NAME")]
    unwrap: Vec<String>,

    /// Insert elements of this name wherever that is needed (repeatable)
    #[arg(long, value_name = "NAME")]
    wrap: Vec<String>,

    /// The value for a required element, or @attribute, that is absent (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
    default: Vec<(String, String)>,

    /// How to read a date such as 01/02/2024, which is otherwise never guessed
    #[arg(long, value_name = "ORDER", value_parser = one_of(["day-first", "month-first"], dates))]
    dates: Option<DateOrder>,

    /// The producer's decimal mark, for a number such as 1,234, which is otherwise never guessed
    #[arg(long, value_name = "MARK", value_parser = one_of(["comma", "point"], decimal))]
    decimal: Option<DecimalMark>,

    /// Make a DOCTYPE that names another DTD name the --schema file instead
    #[arg(long)]
    rewrite_doctype: bool,
}

// When a repair gives up.
#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct BudgetFlags {
    /// What to do where a required value is absent and has no --default
    ///
    /// `drop` drops the smallest enclosing element that may be absent, `placeholder` writes a neutral value, and
    /// `fail` exits with 1. Without this flag, the element is dropped only under --allow loss.
    #[arg(long, value_name = "WHAT", value_parser = one_of(["drop", "placeholder", "fail"], missing))]
    missing: Option<Missing>,

    /// Exit with 1 if a document (with --quarantine, a record) needs more edits than this
    #[arg(long, value_name = "K")]
    max_edits: Option<u64>,

    /// Exit with 1 if more than this share of the text and attribute values is dropped [default: 50]
    ///
    /// 0 forbids every loss: an empty element, a truncated input and a broken signature too. Any other value implies
    /// --allow loss. Unless --costs is careful, there is no limit by default.
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    max_loss: Option<f64>,

    /// Allow only sure edits: nothing is set aside, and no blank is filled in
    ///
    /// The repair is the best one that --strict, --deny and --keep allow. If there is none, that is exit 1, or with
    /// --quarantine the record is taken out.
    #[arg(long)]
    strict: bool,

    /// Forbid these kinds of edit, such as drop,rename (repeatable)
    ///
    /// The kinds are escape, reference, character, syntax, prolog, nesting, namespace, move, wrap, unwrap, merge,
    /// respell, rename, fill, drop, junk, truncation, split, convert and retype.
    #[arg(long, value_name = "KIND,...", value_delimiter = ',', value_parser = deniable)]
    deny: Vec<EditKind>,

    /// Never drop or unwrap an element, or drop an @attribute, of this name, not even as part of another (repeatable)
    #[arg(long, value_name = "NAME", value_parser = kept_name)]
    keep: Vec<String>,

    /// Change a limit past which the run stops with exit 3 (repeatable)
    ///
    /// The defaults are depth=10000, name=64K, tag=64M, attributes=10000, expansion=64M (of entities), ids=512M (of
    /// memory), gzip=500 (a ratio) and automaton=512M. `none` lifts a limit.
    #[arg(long, value_name = "NAME=N", value_parser = limit)]
    limit: Vec<(Limit, usize)>,
}

// How much is said, and how.
#[derive(Args)]
#[command(next_help_heading = "Messages")]
pub(super) struct MessageFlags {
    /// Report as JSON, one object a file
    #[arg(long)]
    pub(super) json: bool,

    /// Report only what stops the run
    #[arg(short, long, conflicts_with_all = ["verbose", "json"])]
    pub(super) quiet: bool,

    /// Report every fault, and documents that have none
    #[arg(short, long)]
    pub(super) verbose: bool,
}

/// Lists the words in the help and in errors.
pub(super) fn one_of<T: Clone + Send + Sync + 'static, const N: usize>(
    words: [&'static str; N],
    parse: fn(&str) -> Result<T, &'static str>,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(words).try_map(move |word| parse(&word))
}

pub(super) fn folder(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text)).filter(|path| path.is_dir()).ok_or("there is no such folder")
}
