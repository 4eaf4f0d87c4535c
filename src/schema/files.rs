//! Reads the files that schemas and documents name. Nothing here can reach the network.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::catalog::Catalog;
use crate::xml::decode::decode_all;
use crate::xml::dtd::{LoadError, Resolver, Resource};

/// Far more than any schema needs, and little enough to hold in memory.
const MAX_FILE: u64 = 64 << 20;

/// The local files that may be read, and the catalog that leads to them.
#[derive(Clone, Debug)]
pub(crate) struct Files {
    catalog: Catalog,
    /// Absent for a schema, which the user chose and so trusts.
    confinement: Option<Arc<Confinement>>,
}

/// All paths are canonical.
#[derive(Debug)]
struct Confinement {
    allowed: Vec<PathBuf>,
    /// For each file that was reached through the catalog, the folder in which it may name modules.
    mapped: Mutex<FxHashMap<PathBuf, PathBuf>>,
}

impl Files {
    /// Reads any local file.
    pub(crate) fn for_schema(catalog: Catalog) -> Files {
        Self { catalog, confinement: None }
    }

    /// Reads only what the catalog maps, the modules beneath such a file, and what lies in an `allowed` folder.
    pub(crate) fn for_document(catalog: Catalog, allowed: Vec<PathBuf>) -> Files {
        let allowed: Vec<PathBuf> = allowed.iter().filter_map(|folder| folder.canonicalize().ok()).collect();
        Self { catalog, confinement: Some(Arc::new(Confinement { allowed, mapped: Mutex::default() })) }
    }

    /// Reads and decodes a file.
    pub(crate) fn read(path: &Path) -> Result<Resource, LoadError> {
        let mut bytes: Vec<u8> = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
            .map_err(|error| failed(path, error))?;
        if bytes.len() as u64 > MAX_FILE {
            return Err(failed(path, format!("it is larger than {} MiB", MAX_FILE >> 20)));
        }
        let text = decode_all(&bytes).map_err(|message| failed(path, message))?;
        Ok(Resource { text, location: path.to_string_lossy().into_owned() })
    }
}

impl Resolver for Files {
    fn load(&self, public: Option<&str>, system: &str, base: &str) -> Result<Resource, LoadError> {
        let base_path = local_path(base, "").filter(|_| base.starts_with("file:"));
        let base = base_path.as_deref().unwrap_or(base);
        let mapped = self.catalog.resolve(public, system);
        let local = local_path(system, base).map(PathBuf::from);
        match (&self.confinement, mapped) {
            (Some(confinement), Some(path)) => confinement.read_mapped(&path),
            (Some(confinement), None) => local.and_then(|path| confinement.read(&path, base)).unwrap_or_else(|| {
                Err(LoadError::Forbidden(format!(
                    "{system} is not read, because a document may only name files under --allow-dir or in a --catalog"
                )))
            }),
            (None, mapped) => match mapped.or(local).or_else(|| local_copy(system, base)) {
                Some(path) => Self::read(&path),
                None => Err(LoadError::Failed(format!(
                    "{system} is not a local file, and nothing is fetched: map it to a copy with --catalog"
                ))),
            },
        }
    }
}

impl Confinement {
    fn mapped(&self) -> MutexGuard<'_, FxHashMap<PathBuf, PathBuf>> {
        self.mapped.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_mapped(&self, path: &Path) -> Result<Resource, LoadError> {
        let real = path.canonicalize().map_err(|error| failed(path, error))?;
        let Some(folder) = real.parent().filter(|_| real.is_file()) else {
            return Err(failed(path, "it is not a regular file"));
        };
        self.mapped().entry(real.clone()).or_insert_with(|| folder.to_owned());
        Files::read(&real)
    }

    /// `None` if the file is forbidden, so that the answer says nothing about what exists outside the folders.
    fn read(&self, path: &Path, base: &str) -> Option<Result<Resource, LoadError>> {
        let modules = self.mapped().get(Path::new(base)).cloned();
        let is_open = |real: &Path| -> bool { self.allowed.iter().chain(&modules).any(|open| real.starts_with(open)) };
        let path = without_dots(&std::path::absolute(path).ok()?);
        let real = match path.canonicalize() {
            Ok(real) => real,
            Err(error) => {
                let is_absent = path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
                return (is_absent && is_open(&path.parent()?.canonicalize().ok()?)).then(|| Err(failed(&path, error)));
            }
        };
        if !is_open(&real) || !real.is_file() {
            return None;
        }
        if let Some(folder) = modules.filter(|folder| real.starts_with(folder)) {
            self.mapped().entry(real.clone()).or_insert(folder);
        }
        Some(Files::read(&real))
    }
}

fn failed(path: &Path, cause: impl std::fmt::Display) -> LoadError {
    LoadError::Failed(format!("cannot read {}: {cause}", path.display()))
}

/// Resolves `..` as a URL does. Left to the file system, a detour would tell whether a forbidden folder exists.
fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components() {
        if part == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(part);
        }
    }
    plain
}

/// The file beside `base` that has the name of a web address's last segment, if there is one.
fn local_copy(url: &str, base: &str) -> Option<PathBuf> {
    let (scheme, rest) = split_scheme(url)?;
    let name = rest.split(['?', '#']).next()?.rsplit('/').next()?;
    let path = Path::new(base).with_file_name(Path::new(&unescape(name)).file_name()?);
    (["http", "https"].iter().any(|web| scheme.eq_ignore_ascii_case(web)) && path.is_file()).then_some(path)
}

/// A single letter before the colon is a drive, not a scheme.
fn split_scheme(reference: &str) -> Option<(&str, &str)> {
    reference.split_once(':').filter(|(scheme, _)| {
        scheme.len() > 1
            && scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
    })
}

/// The path that a URI reference names when it stands in the file at `base`; `None` if it is not on this machine.
pub(super) fn local_path(reference: &str, base: &str) -> Option<String> {
    let path = match split_scheme(reference) {
        Some((scheme, rest)) => scheme.eq_ignore_ascii_case("file").then_some(rest)?,
        None => reference,
    };
    let path = unescape(match path.strip_prefix("//") {
        Some(rest) => Some(rest.strip_prefix("localhost").unwrap_or(rest)).filter(|path| path.starts_with('/'))?,
        None => path,
    });
    let folder = base.rfind(std::path::is_separator).map_or("", |at| &base[..=at]);
    Some(if Path::new(&path).has_root() { path } else { format!("{folder}{path}") })
}

/// Undoes percent escapes. A `%` that starts none stands for itself.
pub(super) fn unescape(text: &str) -> String {
    let digit = |byte: &u8| -> Option<u8> { char::from(*byte).to_digit(16).map(|digit| digit as u8) };
    let mut bytes: Vec<u8> = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, after @ ..] = rest {
        if let [b'%', high, low, after @ ..] = rest
            && let Some((high, low)) = digit(high).zip(digit(low))
        {
            bytes.push((high << 4) | low);
            rest = after;
        } else {
            bytes.push(*first);
            rest = after;
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A folder of files that each hold their own path, and a catalog that maps one of them.
    fn tree() -> (tempfile::TempDir, Catalog, String) {
        let folder = tempfile::tempdir().unwrap();
        for name in ["open/a b.ent", "closed/x.ent", "dtd/main.dtd", "dtd/sub/one.mod", "dtd/two.mod"] {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, name).unwrap();
        }
        let path = folder.path().join("catalog.xml");
        std::fs::write(&path, "<catalog><public publicId='main' uri='dtd/main.dtd'/></catalog>").unwrap();
        let base = folder.path().join("open/doc.xml").to_str().unwrap().to_owned();
        (folder, Catalog::open(&[path]).unwrap(), base)
    }

    #[test]
    fn a_schema_reads_any_local_file() {
        let (folder, catalog, base) = tree();
        let files = Files::for_schema(catalog);
        let url = format!("file://{}/closed/x.ent", folder.path().display());
        assert_eq!(files.load(None, &url, "").unwrap().text, "closed/x.ent");
        assert_eq!(files.load(None, "https://example.invalid/v1/a%20b.ent", &base).unwrap().text, "open/a b.ent");
        let error = files.load(None, "https://example.invalid/other.ent", &base).unwrap_err();
        assert!(matches!(error, LoadError::Failed(message) if message.contains("--catalog")));
    }

    #[test]
    fn a_document_stays_in_the_allowed_folders() {
        let (folder, catalog, base) = tree();
        let files = Files::for_document(catalog, vec![folder.path().join("open")]);
        assert_eq!(files.load(None, "a%20b.ent", &base).unwrap().text, "open/a b.ent");
        assert!(matches!(files.load(None, "absent.ent", &base), Err(LoadError::Failed(_))));
        #[cfg(unix)]
        std::os::unix::fs::symlink("../closed/x.ent", folder.path().join("open/link")).unwrap();
        for system in ["../closed/x.ent", "../closed/absent.ent", "%2e%2e/closed/x.ent", "link", "."] {
            assert!(matches!(files.load(None, system, &base), Err(LoadError::Forbidden(_))), "{system}");
        }
    }

    #[test]
    fn a_mapped_file_opens_only_its_own_folder_and_only_to_itself() {
        let (_folder, catalog, base) = tree();
        let files = Files::for_document(catalog, Vec::new());
        let main = files.load(Some("main"), "anything", &base).unwrap();
        let one = files.load(None, "sub/one.mod", &main.location).unwrap();
        assert_eq!(files.load(None, "../two.mod", &one.location).unwrap().text, "dtd/two.mod");
        assert!(matches!(files.load(None, "../closed/x.ent", &main.location), Err(LoadError::Forbidden(_))));
        assert!(matches!(files.load(None, "../dtd/two.mod", &base), Err(LoadError::Forbidden(_))));
    }
}
