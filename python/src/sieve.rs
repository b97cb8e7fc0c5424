//! The filter with which Spark's executors find the rows of rare clusters.

use arrow_pyarrow::PyArrowType;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use robsc::arrow::array::{Array, ArrayData};
use robsc::bindings;

use crate::errors::exception;
use crate::model::batches;
use crate::run::interruptible;

#[pyclass(frozen, module = "robsc._native")]
pub struct Sieve(bindings::Sieve);

#[pymethods]
impl Sieve {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        bindings::Sieve::from_json(text).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn fit(sample: &Bound<PyAny>, options: &Bound<PyDict>) -> PyResult<Option<Self>> {
        let sample = batches(sample)?;
        interruptible(options, |options| Ok(bindings::Sieve::fit(&sample, options)?.map(Self)))
    }

    fn keeps(
        &self,
        rows: &Bound<PyAny>,
        options: &Bound<PyDict>,
    ) -> PyResult<PyArrowType<ArrayData>> {
        let rows = batches(rows)?;
        interruptible(options, |options| Ok(PyArrowType(self.0.keeps(&rows, options)?.to_data())))
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((self.0.to_json().map_err(exception)?,))
    }

    #[getter]
    fn rate(&self) -> f64 {
        self.0.rate()
    }
}
