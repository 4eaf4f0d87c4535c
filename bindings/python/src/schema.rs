//! A schema or a plan, loaded once.

use std::path::PathBuf;

use pyo3::prelude::*;
use xmlrepair::{Options, Plan, Schema};

use crate::failure::interruptibly;

#[pyclass(frozen, module = "xmlrepair._native")]
pub(crate) struct LoadedSchema {
    pub(crate) schema: Schema,
    /// What a plan file brings.
    pub(crate) options: Options,
}

#[pymethods]
impl LoadedSchema {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, catalogs: Vec<PathBuf>) -> PyResult<Self> {
        interruptibly(py, move || Schema::load(path, &catalogs))
            .map(|schema| Self { schema, options: Options::default() })
    }

    /// From the content of a plan file.
    #[staticmethod]
    fn restore(py: Python<'_>, plan: Vec<u8>) -> PyResult<Self> {
        interruptibly(py, move || Plan::restore(&plan)).map(|(schema, options)| Self { schema, options })
    }

    /// The content of a plan file that has every file of the schema, and no conversion.
    fn store(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        let schema = self.schema.clone();
        interruptibly(py, move || Plan::store(None, &schema, &Options::default()))
    }
}
