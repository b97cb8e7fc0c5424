//! Runs library calls without the GIL.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use robsc::{Error, Options, Progress};

use crate::errors::exception;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work` on another thread. Python handles signals only on the calling one, so that stays
/// free to look for Ctrl-C, which cancels the work and is raised once it has cleaned up.
pub fn interruptible<T: Send>(
    keywords: &Bound<PyDict>,
    work: impl FnOnce(&Options) -> robsc::Result<T> + Send,
) -> PyResult<T> {
    let mut options = crate::options::parse(keywords)?;
    let stop = Arc::new(AtomicBool::new(false));
    let stopped = Arc::clone(&stop);
    options.progress = Some(Progress::new(move |_| {
        if stopped.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }));
    keywords.py().detach(|| {
        std::thread::scope(|scope| {
            let (sender, receiver) = channel();
            std::thread::Builder::new().spawn_scoped(scope, move || sender.send(work(&options)))?;
            loop {
                match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(result) => return result.map_err(exception),
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| stop.store(true, Relaxed))?,
                    // The worker panicked, and the scope passes that on.
                    Err(RecvTimeoutError::Disconnected) => return Err(exception(Error::Cancelled)),
                }
            }
        })
    })
}
