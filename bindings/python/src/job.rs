//! Repairs that are fed piece by piece, so that Python gets to handle signals between the pieces.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString, PyTuple, PyType};
use xmlrepair::{Edit, Error, LogWriter, Options, Plan, Repairer, Schema, Sink};

use crate::failure::{exception, interruptibly};
use crate::schema::LoadedSchema;

/// How many idle repairers a job keeps.
const POOL: usize = 8;

/// The fields of the package's `Edit`, in order.
type EditFields = (&'static str, &'static str, u64, u64, String, String, String, Option<String>, bool, Option<String>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A schema with options, and the repairers that have already built their tables for them.
#[pyclass(frozen, module = "xmlrepair._native")]
pub(crate) struct Job {
    pub(crate) schema: Schema,
    pub(crate) options: Options,
    idle: Arc<Mutex<Vec<Repairer>>>,
}

#[pymethods]
impl Job {
    /// `settings` is JSON. With `checks`, runs only look for faults.
    #[new]
    fn new(
        py: Python<'_>,
        schema: Option<&LoadedSchema>,
        source: Option<&LoadedSchema>,
        settings: String,
        embedded: bool,
        checks: bool,
    ) -> PyResult<Self> {
        let source = source.map(|source| source.schema.clone());
        let (mut schema, base) =
            schema.map_or_else(|| (Schema::any(), Options::default()), |it| (it.schema.clone(), it.options.clone()));
        if embedded && base.plan.is_some() && source.is_none() {
            return Err(PyValueError::new_err("with embedded=True, give the old schema as `source` and not in a plan"));
        }
        interruptibly(py, move || {
            let (mut options, mut source) = (base.with_settings(&settings)?, source);
            if embedded {
                let root = options.root.take();
                schema = schema.embedded(root.as_deref())?;
                source = source
                    .map(|source| source.embedded(root.as_deref()).or_else(|_| source.embedded(None)))
                    .transpose()?;
            }
            if let Some(source) = source {
                options.plan = Some(Plan::compile(&source, &schema, &options)?);
            }
            let options = if checks { options.for_check() } else { options };
            let idle = Arc::new(Mutex::new(vec![Repairer::new(&schema, &options)?]));
            Ok(Self { schema, options, idle })
        })
    }

    fn start(&self, py: Python<'_>, keeps_log: bool) -> PyResult<Run> {
        let idle = lock(&self.idle).pop();
        let repairer = idle
            .map_or_else(|| Repairer::new(&self.schema, &self.options), Ok)
            .map_err(|error| exception(py, &error))?;
        let outlet =
            Outlet { output: Vec::new(), edits: Vec::new(), log: keeps_log.then(|| LogWriter::new(Vec::new())) };
        Ok(Run(Mutex::new(State { repairer: Some(repairer), outlet, notes: Vec::new(), idle: self.idle.clone() })))
    }
}

struct Outlet {
    output: Vec<u8>,
    edits: Vec<EditFields>,
    log: Option<LogWriter<Vec<u8>>>,
}

impl Sink for Outlet {
    fn output(&mut self, bytes: &[u8]) {
        self.log.iter_mut().for_each(|log| log.output(bytes));
        self.output.extend_from_slice(bytes);
    }

    fn edit(&mut self, edit: &Edit) {
        // Writing to memory cannot fail.
        let _ = self.log.as_mut().map(|log| log.edit(edit));
        if edit.counts() {
            let (kind, grade, at) = (edit.kind.name(), edit.grade.name(), edit.position);
            let (path, fault, mend) = (edit.path.clone(), edit.fault.clone(), edit.mend.clone());
            let (rival, needs) = (edit.rival.clone(), edit.needs());
            self.edits.push((kind, grade, at.line, at.column, path, fault, mend, rival, edit.by_plan, needs));
        }
    }
}

struct State {
    /// Absent once the run has ended.
    repairer: Option<Repairer>,
    outlet: Outlet,
    notes: Vec<String>,
    idle: Arc<Mutex<Vec<Repairer>>>,
}

impl State {
    fn work(&mut self, work: impl FnOnce(&mut Repairer, &mut Outlet) -> Result<(), Error>) -> Result<(), Error> {
        self.outlet.output.clear();
        let Some(repairer) = &mut self.repairer else { return Ok(()) };
        let outcome = work(repairer, &mut self.outlet);
        self.notes.clone_from(&repairer.report().notes);
        outcome
    }

    fn give_back(&mut self) {
        let mut idle = lock(&self.idle);
        if let Some(mut repairer) = self.repairer.take().filter(|_| idle.len() < POOL) {
            repairer.reset();
            idle.push(repairer);
        }
    }
}

/// The repair of one input.
#[pyclass(frozen, module = "xmlrepair._native")]
pub(crate) struct Run(Mutex<State>);

impl Run {
    /// Does some work without the GIL, and returns the output that it has released.
    fn step<'py>(
        &self,
        py: Python<'py>,
        work: impl FnOnce(&mut State) -> Result<(), Error> + Send,
    ) -> PyResult<Bound<'py, PyBytes>> {
        // The lock is never held while the GIL is awaited.
        py.detach(|| work(&mut lock(&self.0))).map_err(|error| exception(py, &error))?;
        Ok(PyBytes::new(py, &lock(&self.0).outlet.output))
    }
}

#[pymethods]
impl Run {
    /// Takes `data[start:end]`.
    fn push<'py>(&self, py: Python<'py>, data: &[u8], start: usize, end: usize) -> PyResult<Bound<'py, PyBytes>> {
        let piece = data.get(start..end.min(data.len())).unwrap_or_default();
        self.step(py, |state| state.work(|repairer, outlet| repairer.push(piece, outlet)))
    }

    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        self.step(py, |state| state.work(|repairer, outlet| repairer.finish(outlet)).map(|()| state.give_back()))
    }

    /// The edits since the last call, as instances of the named tuple `edit_type`. Equal texts share one string.
    fn take_edits<'py>(&self, edit_type: &Bound<'py, PyType>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (py, edits) = (edit_type.py(), std::mem::take(&mut lock(&self.0).outlet.edits));
        let new = py.get_type::<PyTuple>().getattr("__new__")?;
        let mut strings: HashMap<&str, Bound<'py, PyString>> = HashMap::new();
        let mut shared = |text| strings.entry(text).or_insert_with(|| PyString::new(py, text)).clone();
        let mut objects = Vec::with_capacity(edits.len());
        for (kind, grade, line, column, path, fault, mend, rival, by_plan, needs) in &edits {
            let [kind, grade, path, fault, mend] = [*kind, *grade, path, fault, mend].map(&mut shared);
            let fields = (kind, grade, line, column, path, fault, mend, rival, by_plan, needs);
            objects.push(new.call1((edit_type, fields))?);
        }
        Ok(objects)
    }

    fn notes(&self) -> Vec<String> {
        lock(&self.0).notes.clone()
    }

    /// The sealed log of a run that has finished.
    fn take_log(&self) -> PyResult<Vec<u8>> {
        Ok(lock(&self.0).outlet.log.take().map_or(Ok(Vec::new()), LogWriter::finish)?)
    }
}
