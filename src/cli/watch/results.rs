//! Repairs one file into temporary files.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::cli::access::Access;
use crate::cli::draft::Durability;
use crate::cli::input::Input;
use crate::cli::output::{Output, Replace, options_for};
use crate::cli::pump::{Consumer, Source, pump};
use crate::cli::{cannot, signals};
use crate::config::Policy;
use crate::edit::report::Report;
use crate::edit::{Edit, Quarantined, Sink};
use crate::error::{Error, unreadable};
use crate::formats::log::LogWriter;
use crate::formats::quarantine::QuarantineFile;
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// The temporary files of one repair.
pub(super) struct Results {
    pub(super) document: PathBuf,
    pub(super) log: PathBuf,
    /// It exists only if something was quarantined.
    pub(super) items: PathBuf,
}

impl Results {
    pub(super) fn of(staging: &Path, name: &OsStr) -> Self {
        // A later run looks for these names. They do not decide whether the document is compressed.
        let document = if name.as_encoded_bytes().ends_with(b".gz") { "document.gz" } else { "document" };
        Self { document: staging.join(document), log: staging.join("log"), items: staging.join("items") }
    }
}

pub(super) enum Ending {
    /// The results are on the disk.
    Repaired(Report),
    /// The fault lies with the file.
    Failed(Report, Error),
    Interrupted,
}

pub(super) struct Repairs<'a> {
    policy: &'a Policy,
    schema: Schema,
    options: Options,
    used: Option<Repairer>,
}

impl<'a> Repairs<'a> {
    /// Fails for options that would make every file fail.
    pub(super) fn load(policy: &'a Policy) -> Result<Self, Error> {
        let (schema, options) = policy.load()?;
        Ok(Self { used: Some(Repairer::new(&schema, &options)?), policy, schema, options })
    }

    pub(super) fn options(&self) -> &Options {
        &self.options
    }

    /// Repairs `claimed` as if it were still at `arrived`. An error means that the results cannot be written.
    pub(super) fn write(&mut self, claimed: &Path, arrived: &Path, results: &Results) -> Result<Ending, Error> {
        let input = Input::named(arrived);
        let mut repairer = input.next_repairer(self.used.take(), self.policy, &self.schema, &self.options)?;
        let access = Access::at(claimed);
        let mut document = Output::packed(Some(&results.document), Input::named(claimed).packing(), &access)?;
        let mut log = Output::file(&results.log, Replace::OnCommit, &access)?;
        let mut writers = Writers {
            document: &mut document,
            log: LogWriter::new(&mut log),
            items: &results.items,
            access: &access,
            source: input.name(),
            lost_item: None,
        };
        let outcome = File::open(claimed)
            .map_err(unreadable)
            .and_then(|file| pump(&mut Source::of(file), self.options.release, &mut repairer, &mut writers));
        let report = repairer.report().clone();
        self.used = Some(repairer);
        let Writers { log: writer, lost_item, .. } = writers;
        // The log's own `status` has the cause of a failure here.
        let _ = writer.finish();
        document.status().and(log.status())?;
        if let Some(error) = lost_item {
            return Err(cannot(format_args!("write {}", results.items.display()), &error));
        }
        match outcome {
            Err(_) if signals::received() => Ok(Ending::Interrupted),
            Err(error) => Ok(Ending::Failed(report, error)),
            Ok(()) => {
                document.commit(Durability::Synced)?;
                log.commit(Durability::Synced)?;
                Ok(Ending::Repaired(report))
            }
        }
    }
}

struct Writers<'a> {
    document: &'a mut Output,
    log: LogWriter<&'a mut Output>,
    items: &'a Path,
    access: &'a Access,
    source: String,
    lost_item: Option<io::Error>,
}

impl Sink for Writers<'_> {
    fn output(&mut self, bytes: &[u8]) {
        self.log.output(bytes);
        self.document.put(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        // The output beneath keeps a failure, and `pause` sees it.
        let _ = self.log.edit(edit);
    }

    fn quarantine(&mut self, item: &Quarantined) {
        if self.lost_item.is_none() {
            let created = options_for(self.items, self.access).append(true).create(true).open(self.items);
            self.lost_item = created.and_then(|_| QuarantineFile::open(self.items)?.append(&self.source, item)).err();
        }
    }
}

impl Consumer for Writers<'_> {
    fn pause(&mut self) -> bool {
        self.document.drain() && self.log.flush().is_ok() && self.lost_item.is_none()
    }

    fn replaces(&self) -> bool {
        true
    }
}
