//! The extension module under the Python package, which has the public functions.

mod failure;
mod job;
mod queries;
mod schema;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `xmlrepair` command, and returns its exit code.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| xmlrepair::cli::run(arguments))
}

#[pymodule]
#[pyo3(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<schema::LoadedSchema>()?;
    module.add_class::<job::Job>()?;
    module.add_class::<job::Run>()?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(queries::distance, module)?)?;
    module.add_function(wrap_pyfunction!(queries::infer, module)?)?;
    module.add_function(wrap_pyfunction!(queries::undo, module)?)
}
