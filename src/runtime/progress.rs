//! The callback through which a caller watches a run, and stops it.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

/// Where a run stands.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The stage, named as in the summary's `seconds`.
    pub stage: &'static str,
    /// Rows that the stage has finished.
    pub done: u64,
    /// Rows that the stage has to do; 0 for a stage that does not count rows.
    pub total: u64,
}

/// A progress callback. Worker threads call it many times a second, so keep it cheap.
#[derive(Clone)]
pub struct Progress(pub(super) Arc<dyn Fn(Status) -> ControlFlow<()> + Send + Sync>);

impl Progress {
    /// Wraps `callback`. When it returns `Break`, the run ends with `Error::Cancelled`.
    pub fn new(callback: impl Fn(Status) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Arc::new(callback))
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Progress(..)")
    }
}
