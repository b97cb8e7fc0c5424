//! The library's errors as Python exceptions.

use std::io;

use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use robsc::Error;

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Io { source, .. } => io::Error::new(source.kind(), message).into(),
        Error::Unreadable { .. } | Error::InputChanged { .. } => PyOSError::new_err(message),
        Error::Failed(_) | Error::Cancelled => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
