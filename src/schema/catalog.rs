//! OASIS XML Catalogs 1.1, which map public identifiers and URLs to local files.

use std::cmp::Reverse;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};
use rustc_hash::{FxHashMap, FxHashSet};

use super::files::{Files, local_path, unescape};
use crate::sort;

const NAMESPACE: &str = "urn:oasis:names:tc:entity:xmlns:xml:catalog";

/// The kind of identifier that an entry is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Space {
    Public,
    System,
    Uri,
}

/// How an entry matches. Within a file they are tried in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rule {
    Exact,
    Rewrite,
    Suffix,
    Delegate,
    Next,
}

/// For each kind of entry: its element, its meaning, and the attributes that hold its key and its target.
const ENTRIES: [(&str, Space, Rule, &str, &str); 11] = [
    ("public", Space::Public, Rule::Exact, "publicId", "uri"),
    ("delegatePublic", Space::Public, Rule::Delegate, "publicIdStartString", "catalog"),
    ("system", Space::System, Rule::Exact, "systemId", "uri"),
    ("rewriteSystem", Space::System, Rule::Rewrite, "systemIdStartString", "rewritePrefix"),
    ("systemSuffix", Space::System, Rule::Suffix, "systemIdSuffix", "uri"),
    ("delegateSystem", Space::System, Rule::Delegate, "systemIdStartString", "catalog"),
    ("uri", Space::Uri, Rule::Exact, "name", "uri"),
    ("rewriteURI", Space::Uri, Rule::Rewrite, "uriStartString", "rewritePrefix"),
    ("uriSuffix", Space::Uri, Rule::Suffix, "uriSuffix", "uri"),
    ("delegateURI", Space::Uri, Rule::Delegate, "uriStartString", "catalog"),
    ("nextCatalog", Space::Uri, Rule::Next, "catalog", "catalog"),
];

#[derive(Clone, Debug)]
struct Entry {
    space: Space,
    rule: Rule,
    key: String,
    /// A local path. Entries that point anywhere else are left out.
    target: String,
    prefer_public: bool,
}

/// What an element of a catalog hands down to its children.
#[derive(Clone, Debug)]
struct Scope {
    /// Absent under an `xml:base` that is not local.
    base: Option<String>,
    prefer_public: bool,
    foreign: bool,
}

/// A list of catalog files, with all those that they lead to already read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Catalog {
    roots: Vec<String>,
    /// The entries of each file, by canonical path.
    files: Arc<FxHashMap<String, Vec<Entry>>>,
}

impl Catalog {
    /// Fails if one of `paths` is no catalog. Those that they name are passed over if unreadable, as section 8 says.
    pub(crate) fn open(paths: &[PathBuf]) -> Result<Catalog, String> {
        let roots: Vec<String> = paths.iter().map(|path| canonical(path)).collect();
        let mut files: FxHashMap<String, Vec<Entry>> = FxHashMap::default();
        let mut pending: Vec<String> = roots.iter().rev().cloned().collect();
        while let Some(path) = pending.pop() {
            if files.contains_key(&path) {
                continue;
            }
            let entries = match read(&path) {
                Err(message) if roots.contains(&path) => return Err(message),
                entries => entries.unwrap_or_default(),
            };
            pending
                .extend(entries.iter().filter(|entry| entry.rule >= Rule::Delegate).map(|entry| entry.target.clone()));
            files.insert(path, entries);
        }
        Ok(Self { roots, files: Arc::new(files) })
    }

    /// The file for an external identifier or, failing that, for `system` taken as a URI.
    pub(crate) fn resolve(&self, public: Option<&str>, system: &str) -> Option<PathBuf> {
        let public = public.map(|id| unwrap_urn(id).unwrap_or_else(|| normalise(Space::Public, id)));
        if let Some(unwrapped) = unwrap_urn(system) {
            return self.search(vec![(Space::Public, public.as_ref().unwrap_or(&unwrapped))]);
        }
        let system: String = normalise(Space::System, system);
        let mut ids: Vec<(Space, &str)> = vec![(Space::System, &system)];
        ids.extend(public.as_deref().map(|id| (Space::Public, id)));
        self.search(ids).or_else(|| self.search(vec![(Space::Uri, &system)]))
    }

    /// Sections 7.1.2 and 7.2.2.
    fn search(&self, mut ids: Vec<(Space, &str)>) -> Option<PathBuf> {
        let mut pending: Vec<&str> = self.roots.iter().rev().map(String::as_str).collect();
        let mut seen: FxHashSet<(&str, usize)> = FxHashSet::default();
        'files: while let Some(path) = pending.pop() {
            let Some(entries) = self.files.get(path).filter(|_| seen.insert((path, ids.len()))) else { continue };
            for (space, id) in ids.clone() {
                let mut matches: Vec<&Entry> = entries.iter().filter(|entry| entry.matches(space, id)).collect();
                matches.retain(|entry| space != Space::Public || entry.prefer_public || ids.len() == 1);
                sort::by_key(&mut matches, |entry| (entry.rule, Reverse(entry.key.len())));
                let Some(best) = matches.first() else { continue };
                match best.rule {
                    Rule::Exact | Rule::Suffix => return Some(PathBuf::from(&best.target)),
                    Rule::Rewrite => return rewrite(&best.target, &id[best.key.len()..]),
                    Rule::Delegate | Rule::Next => {
                        pending = matches.iter().rev().map(|entry| entry.target.as_str()).collect();
                        ids = vec![(space, id)];
                        continue 'files;
                    }
                }
            }
            pending.extend(entries.iter().rev().filter(|entry| entry.rule == Rule::Next).map(|entry| &*entry.target));
        }
        None
    }
}

impl Entry {
    fn matches(&self, space: Space, id: &str) -> bool {
        self.space == space
            && match self.rule {
                Rule::Exact => id == self.key,
                Rule::Rewrite | Rule::Delegate => id.starts_with(&self.key),
                Rule::Suffix => id.ends_with(&self.key),
                Rule::Next => false,
            }
    }
}

/// `rest` may come from a document, so it may not climb out of the folder that the catalog gave.
fn rewrite(prefix: &str, rest: &str) -> Option<PathBuf> {
    let climbs =
        |path: &str| -> usize { Path::new(path).components().filter(|&part| part == Component::ParentDir).count() };
    let path = format!("{prefix}{rest}");
    (climbs(&path) == climbs(prefix)).then(|| path.into())
}

fn canonical(path: &Path) -> String {
    path.canonicalize().as_deref().unwrap_or(path).to_string_lossy().into_owned()
}

/// Sections 6.2 and 6.3. Taking escapes out makes the same spellings equal as putting them in.
fn normalise(space: Space, id: &str) -> String {
    match space {
        Space::Public => id.split_ascii_whitespace().collect::<Vec<_>>().join(" "),
        Space::System | Space::Uri => unescape(id),
    }
}

/// The public identifier that a `urn:publicid:` stands for (section 6.4).
fn unwrap_urn(id: &str) -> Option<String> {
    let (scheme, rest) = id.split_at_checked("urn:publicid:".len())?;
    scheme
        .eq_ignore_ascii_case("urn:publicid:")
        .then(|| unescape(&rest.replace('+', " ").replace(':', "//").replace(';', "::")))
}

fn read(path: &str) -> Result<Vec<Entry>, String> {
    let text = Files::read(Path::new(path)).map_err(|error| error.to_string())?.text;
    parse(&text, path).map_err(|message| format!("{path} is not an XML catalog: {message}"))
}

fn parse(text: &str, path: &str) -> Result<Vec<Entry>, String> {
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let top = Scope { base: Some(path.to_owned()), prefer_public: true, foreign: false };
    let mut scopes: Vec<Scope> = Vec::new();
    let mut entries: Vec<Entry> = Vec::new();
    loop {
        match reader.read_resolved_event().map_err(|error| error.to_string())? {
            (namespace, Event::Start(tag)) => {
                let known = match namespace {
                    ResolveResult::Bound(namespace) => namespace.0 == NAMESPACE,
                    // Catalogs written by hand often leave the namespace out, and can mean nothing else.
                    ResolveResult::Unbound => true,
                    ResolveResult::Unknown(_) => false,
                };
                if scopes.is_empty() && !(known && tag.local_name().into_inner() == "catalog") {
                    return Err(format!("its root is not <catalog> in the namespace {NAMESPACE}"));
                }
                let mut scope = scopes.last().unwrap_or(&top).clone();
                scope.foreign |= !known;
                if let Some(base) = attribute(&tag, "xml:base")? {
                    scope.base = scope.locate(&base);
                }
                if let Some(prefer) = attribute(&tag, "prefer")? {
                    scope.prefer_public = prefer != "system";
                }
                entries.extend(scope.entry(&tag)?);
                scopes.push(scope);
            }
            (_, Event::End(_)) if scopes.len() <= 1 => return Ok(entries),
            (_, Event::End(_)) => drop(scopes.pop()),
            (_, Event::Eof) => return Err("it ends before </catalog>".to_owned()),
            _ => {}
        }
    }
}

impl Scope {
    fn locate(&self, reference: &str) -> Option<String> {
        match &self.base {
            Some(base) => local_path(reference, base),
            None => local_path(reference, "").filter(|_| reference.starts_with("file:")),
        }
    }

    fn entry(&self, tag: &BytesStart<'_>) -> Result<Option<Entry>, String> {
        let name = tag.local_name().into_inner();
        let Some(&(_, space, rule, key, target)) = ENTRIES.iter().find(|kind| kind.0 == name && !self.foreign) else {
            return Ok(None);
        };
        let required = |wanted: &str| -> Result<String, String> {
            attribute(tag, wanted)?.ok_or_else(|| format!("<{name}> has no attribute {wanted}"))
        };
        let key = normalise(space, &required(key)?);
        Ok(self.locate(&required(target)?).map(|target| {
            let target = if rule >= Rule::Delegate { canonical(Path::new(&target)) } else { target };
            Entry { space, rule, key, target, prefer_public: self.prefer_public }
        }))
    }
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Result<Option<String>, String> {
    let Some(found) = tag.try_get_attribute(name).map_err(|error| error.to_string())? else { return Ok(None) };
    found.normalized_value(XmlVersion::Implicit1_0).map(|value| Some(value.into())).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Opens the first of some catalogs, and gives a look-up whose answers are relative to their folder.
    fn open(files: &[(&str, &str)]) -> impl Fn(Option<&str>, &str) -> Option<String> + use<> {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for (name, body) in files {
            std::fs::write(root.join(name), format!("<catalog xmlns='{NAMESPACE}'>{body}</catalog>")).unwrap();
        }
        let catalog = Catalog::open(&[root.join(files[0].0)]).unwrap();
        move |public, system| Some(catalog.resolve(public, system)?.strip_prefix(&root).unwrap().to_str()?.to_owned())
    }

    #[test]
    fn tries_the_kinds_of_entry_in_order() {
        let find = open(&[(
            "c.xml",
            "<public publicId='-//A//DTD  B//EN' uri='public.dtd'/> <systemSuffix systemIdSuffix='/s.dtd' uri='end.dtd'/>
             <rewriteSystem systemIdStartString='x:/a/' rewritePrefix='short/'/>
             <rewriteSystem systemIdStartString='x:/a/b/' rewritePrefix='long/'/>
             <group xml:base='sub/' prefer='system'>
               <system systemId='x:/a/s.dtd' uri='my%20file.dtd'/> <public publicId='shy' uri='shy.dtd'/>
             </group>
             <uri name='x:u' uri='u.xsd'/> <o:other xmlns:o='o'><uri name='x:v' uri='v.xsd'/></o:other>",
        )]);
        assert_eq!(find(Some("-//A//DTD B//EN"), "x:/a/s.dtd").unwrap(), "sub/my file.dtd");
        assert_eq!(find(None, "x:/a/b/s.dtd").unwrap(), "long/s.dtd");
        assert_eq!(find(None, "y:/s.dtd").unwrap(), "end.dtd");
        assert_eq!(find(Some("-//A//DTD B//EN"), "other").unwrap(), "public.dtd");
        assert_eq!(find(None, "urn:publicid:-:A:DTD+B:EN").unwrap(), "public.dtd");
        assert_eq!(find(None, "urn:publicid:shy").unwrap(), "sub/shy.dtd");
        assert_eq!(find(None, "x:u").unwrap(), "u.xsd");
        for (public, system) in [(Some("shy"), "other"), (None, "x:v"), (None, "x:/a/../z"), (None, "x:/a/%2e./z")] {
            assert_eq!(find(public, system), None, "{system}");
        }
    }

    #[test]
    fn follows_delegates_and_next_catalogs_without_going_round() {
        let find = open(&[
            (
                "a.xml",
                "<delegatePublic publicIdStartString='d' catalog='d.xml'/>
                 <nextCatalog catalog='absent.xml'/> <nextCatalog catalog='b.xml'/>",
            ),
            ("b.xml", "<nextCatalog catalog='./a.xml'/><public publicId='b' uri='b'/><public publicId='d2' uri='b'/>"),
            ("d.xml", "<public publicId='d1' uri='d'/>"),
        ]);
        assert_eq!(
            ["b", "d1", "d2", "z"].map(|id| find(Some(id), "s")),
            [Some("b".into()), Some("d".into()), None, None]
        );
    }

    #[test]
    fn refuses_what_is_no_catalog() {
        for text in ["", "<other/>", "<catalog>", "<catalog><uri name='a'/></catalog>"] {
            assert!(parse(text, "c.xml").is_err(), "{text}");
        }
    }
}
