//! Where documents come from.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use super::access::Access;
use super::output::Packing;
use super::{paths, progress};
use crate::config::Policy;
use crate::error::{Error, unreadable, usage};
use crate::policy::options::Options;
use crate::repair::Repairer;
use crate::schema::load::Schema;

/// A file, or standard input.
pub(super) struct Input(Option<PathBuf>);

impl Input {
    /// The inputs that the command line names: `-`, or none at all, is standard input.
    pub(super) fn list(files: &[PathBuf]) -> Result<Vec<Self>, Error> {
        if files.is_empty() && io::stdin().is_terminal() {
            return Err(usage("no input: name a file, pipe a document in, or see --help"));
        }
        Ok(if files.is_empty() { vec![Self(None)] } else { files.iter().map(|file| Self::named(file)).collect() })
    }

    pub(super) fn named(file: &Path) -> Self {
        Self((file != Path::new("-")).then(|| file.to_owned()))
    }

    pub(super) fn path(&self) -> Option<&Path> {
        self.0.as_deref()
    }

    pub(super) fn name(&self) -> String {
        self.path().map_or("<stdin>".to_owned(), |path| path.display().to_string())
    }

    /// Standard input comes without the standard library's buffer, which would hide bytes from a poll.
    pub(super) fn file(&self) -> Result<File, Error> {
        self.handle().inspect(progress::give_way_to).map_err(unreadable)
    }

    fn handle(&self) -> io::Result<File> {
        #[cfg(not(windows))]
        let stdin = || std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned().map(File::from);
        #[cfg(windows)]
        let stdin = || std::os::windows::io::AsHandle::as_handle(&io::stdin()).try_clone_to_owned().map(File::from);
        self.path().map_or_else(stdin, File::open)
    }

    /// How open a file may be that holds data of all these inputs.
    pub(super) fn access(inputs: &[Self]) -> Access {
        let stdin = |input: &Self| input.handle().map(|file| Access::of(&file)).unwrap_or_default();
        let mut all = Access::default();
        inputs.iter().for_each(|input| all.add(&input.path().map_or_else(|| stdin(input), Access::at)));
        all
    }

    /// How a named file is packed, by its first byte. `None` if it is empty, or if reading would use that byte up.
    pub(super) fn packing(&self) -> Option<Packing> {
        let mut first = [0];
        File::open(self.path().filter(|path| !paths::is_stream(path))?).ok()?.read_exact(&mut first).ok()?;
        Some(Packing::of_content(&first))
    }

    /// Fails if the file has hard links. A rename gives new content to one name only, and writing into the file itself
    /// would leave half a document after a crash.
    pub(super) fn require_one_name(&self) -> Result<(), Error> {
        #[cfg(unix)]
        if let Some(Ok(metadata)) = self.path().map(Path::metadata)
            && let names @ 2.. = std::os::unix::fs::MetadataExt::nlink(&metadata)
        {
            let why = format!("it has {names} hard links, which --in-place would part; use -o or --out-dir");
            return Err(super::cannot(format_args!("replace {}", self.name()), &io::Error::other(why)));
        }
        Ok(())
    }

    pub(super) fn open(&self) -> Result<Box<dyn Read>, Error> {
        Ok(Box::new(self.file()?))
    }

    pub(super) fn bytes(&self) -> Result<Vec<u8>, Error> {
        let mut bytes: Vec<u8> = Vec::new();
        self.file()?.read_to_end(&mut bytes).map_err(unreadable)?;
        Ok(bytes)
    }

    /// The options, with the files that the document names resolved against its own path.
    pub(super) fn locate(&self, options: &Options) -> Options {
        Options { location: self.0.clone(), ..options.clone() }
    }

    pub(super) fn repairer(&self, schema: &Schema, options: &Options) -> Result<Repairer, Error> {
        Repairer::new(schema, &self.locate(options))
    }

    /// Takes over the repairer of the input before, unless it matters where a document lies.
    pub(super) fn next_repairer(
        &self,
        used: Option<Repairer>,
        policy: &Policy,
        schema: &Schema,
        options: &Options,
    ) -> Result<Repairer, Error> {
        let reads_files = policy.doctype || !policy.allow_dir.is_empty() || !policy.catalog.is_empty();
        match used {
            _ if reads_files => self.repairer(schema, options),
            Some(mut repairer) => {
                repairer.reset();
                Ok(repairer)
            }
            None => Repairer::new(schema, options),
        }
    }
}
