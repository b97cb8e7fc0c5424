//! Runs library calls without the GIL.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use robsc::{Error, Options, Progress, Status};

use crate::errors::exception;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work` on another thread. Python handles signals only on the calling one, so that stays
/// free to look for Ctrl-C, which cancels the work and is raised once it has cleaned up. It also
/// calls the keyword `progress`, whose exceptions stop the work in the same way.
pub fn interruptible<T: Send>(
    keywords: &Bound<PyDict>,
    work: impl FnOnce(&Options) -> robsc::Result<T> + Send,
) -> PyResult<T> {
    let keywords = keywords.copy()?;
    let watcher = keywords.call_method1("pop", ("progress", keywords.py().None()))?;
    let watcher = (!watcher.is_none()).then(|| watcher.unbind());
    let mut options = crate::options::parse(&keywords)?;
    let latest = Arc::new(Mutex::new(None));
    let reported = Arc::clone(&latest);
    let stop = Arc::new(AtomicBool::new(false));
    let stopped = Arc::clone(&stop);
    options.progress = Some(Progress::new(move |status| {
        *reported.lock().unwrap_or_else(PoisonError::into_inner) = Some(status);
        if stopped.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }));
    let attend = |py: Python| {
        py.check_signals()?;
        let status = *latest.lock().unwrap_or_else(PoisonError::into_inner);
        let call = |(watcher, Status { stage, done, total, .. }): (&Py<PyAny>, _)| {
            watcher.call1(py, (stage, done, total))
        };
        watcher.as_ref().zip(status).map(call).transpose().map(drop)
    };
    keywords.py().detach(|| {
        std::thread::scope(|scope| {
            let (sender, receiver) = channel();
            std::thread::Builder::new().spawn_scoped(scope, move || sender.send(work(&options)))?;
            loop {
                match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(result) => return result.map_err(exception),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(attend).inspect_err(|_| stop.store(true, Relaxed))?
                    }
                    // The worker panicked, and the scope passes that on.
                    Err(RecvTimeoutError::Disconnected) => return Err(exception(Error::Cancelled)),
                }
            }
        })
    })
}
