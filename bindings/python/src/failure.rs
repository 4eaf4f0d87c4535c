//! Failures as Python exceptions, and work that Ctrl-C can stop.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use xmlrepair::{Error, ErrorKind};

/// How long a signal waits at most.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Unrepairable => "UnrepairableError",
        ErrorKind::OverBudget => "OverBudgetError",
        ErrorKind::Usage => "UsageError",
        ErrorKind::Schema => "SchemaError",
        ErrorKind::Limit => "LimitError",
        _ => "Error",
    };
    let (line, column) = error.position().map(|position| (position.line, position.column)).unzip();
    let made =
        py.import("xmlrepair._errors").and_then(|module| module.call_method1(class, (error.message(), line, column)));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

/// Does work that cannot be cut into pieces on a thread of its own. After a signal, that thread is left to finish.
pub(crate) fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    /// As much as the main thread of the command has.
    const STACK: usize = 8 << 20;
    let (sender, mut receiver) = channel();
    std::thread::Builder::new().stack_size(STACK).spawn(move || sender.send(work()).is_ok())?;
    loop {
        let outcome;
        (outcome, receiver) = py.detach(move || (receiver.recv_timeout(SIGNAL_INTERVAL), receiver));
        match outcome {
            Ok(outcome) => return outcome.map_err(|error| exception(py, &error)),
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err("xmlrepair failed internally")),
        }
    }
}
