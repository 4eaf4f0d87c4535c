//! The files that a schema was read from, kept so that it can be read again without them.

use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::xml::dtd::{LoadError, Resolver, Resource};

/// As a resolver, it gives the answers that were recorded and never touches the disk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sources {
    /// The name of the main file, without its folder.
    pub(super) file: Option<String>,
    pub(super) location: String,
    pub(super) text: String,
    pub(super) modules: Vec<Module>,
}

/// A question to a resolver, and its answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Module {
    public: Option<String>,
    system: String,
    base: String,
    location: String,
    text: String,
}

impl Module {
    fn answers(&self, public: Option<&str>, system: &str, base: &str) -> bool {
        self.public.as_deref() == public && self.system == system && self.base == base
    }
}

impl Resolver for Sources {
    fn load(&self, public: Option<&str>, system: &str, base: &str) -> Result<Resource, LoadError> {
        let module = self.modules.iter().find(|module| module.answers(public, system, base));
        module
            .map(|module| Resource { text: module.text.clone(), location: module.location.clone() })
            .ok_or_else(|| LoadError::Failed(format!("{system} is not among the files in the plan")))
    }
}

/// Notes what another resolver loads.
pub(super) struct Recorder<'a> {
    inner: &'a dyn Resolver,
    modules: Mutex<Vec<Module>>,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(inner: &'a dyn Resolver) -> Self {
        Self { inner, modules: Mutex::default() }
    }

    pub(super) fn finish(self, main: Resource, file: Option<String>) -> Sources {
        let modules = self.modules.into_inner().unwrap_or_else(PoisonError::into_inner);
        Sources { file, location: main.location, text: main.text, modules }
    }
}

impl Resolver for Recorder<'_> {
    fn load(&self, public: Option<&str>, system: &str, base: &str) -> Result<Resource, LoadError> {
        let resource = self.inner.load(public, system, base)?;
        let modules = &mut self.modules.lock().unwrap_or_else(PoisonError::into_inner);
        if !modules.iter().any(|module| module.answers(public, system, base)) {
            let Resource { text, location } = resource.clone();
            let public = public.map(str::to_owned);
            modules.push(Module { public, system: system.to_owned(), base: base.to_owned(), location, text });
        }
        Ok(resource)
    }
}
