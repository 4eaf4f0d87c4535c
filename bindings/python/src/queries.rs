//! `distance`, `undo` and `infer`.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use xmlrepair::query::{self, Inference, SchemaLanguage};

use crate::failure::{exception, interruptibly};
use crate::job::Job;

/// The lower and the upper bound, and the number of elements.
#[pyfunction]
pub(crate) fn distance(py: Python<'_>, job: &Job, data: PyBackedBytes) -> PyResult<(u64, u64, u64)> {
    let (schema, options) = (job.schema.clone(), job.options.clone());
    interruptibly(py, move || query::distance(&schema, &options, &data))
        .map(|found| (found.lower, found.upper, found.nodes))
}

#[pyfunction]
pub(crate) fn undo(py: Python<'_>, output: PyBackedBytes, log: PyBackedBytes) -> PyResult<Vec<u8>> {
    interruptibly(py, move || {
        let mut input: Vec<u8> = Vec::new();
        xmlrepair::undo(&output[..], &log[..], &mut input).map(|()| input)
    })
}

/// A binary file of Python's. An exception, such as that of Ctrl-C, is kept for the caller.
struct File {
    file: Py<PyAny>,
    raised: Arc<Mutex<Option<PyErr>>>,
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = Python::attach(|py| -> PyResult<PyBackedBytes> {
            py.check_signals()?;
            Ok(self.file.bind(py).call_method1("read", (buffer.len(),))?.extract()?)
        });
        match read {
            Ok(bytes) if bytes.len() <= buffer.len() => (&bytes[..]).read(buffer),
            Ok(_) => Err(io::Error::other("the file gave more than was asked for")),
            Err(error) => {
                *self.raised.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
                Err(io::Error::other("the file raised an exception"))
            }
        }
    }
}

/// The name and the text of each file of a schema called `name`. A sample is a binary file and the job to read it by.
#[pyfunction]
pub(crate) fn infer(py: Python<'_>, samples: &Bound<'_, PyAny>, name: &str) -> PyResult<Vec<(String, String)>> {
    let unknown = || PyValueError::new_err(format!("`{name}` does not end in .rng, .rnc, .xsd or .dtd"));
    let mut inference = Inference::new(SchemaLanguage::of_file(name).ok_or_else(unknown)?);
    for sample in samples.try_iter()? {
        let (file, job): (Py<PyAny>, Py<Job>) = sample?.extract()?;
        let raised = Arc::default();
        let file = File { file, raised: Arc::clone(&raised) };
        let outcome = py.detach(|| inference.add(&job.get().options, file));
        let raised = raised.lock().unwrap_or_else(PoisonError::into_inner).take();
        outcome.map_err(|error| raised.unwrap_or_else(|| exception(py, &error)))?;
    }
    let files = py.detach(|| inference.schema(name)).map_err(|error| exception(py, &error))?;
    Ok(files.into_iter().map(|file| (file.location, file.text)).collect())
}
