//! What every stage of one run shares: options, threads, memory, progress and warnings.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::error::{Error, Result};
use crate::options::Options;
use crate::scratch::Scratch;

/// The share of the budget that pays for one more thread's stack and working buffers.
const THREAD_BYTES: u64 = 4_000_000;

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
pub struct Progress(Arc<dyn Fn(Status) -> ControlFlow<()> + Send + Sync>);

impl Progress {
    /// Wraps `callback`. When it returns `Break`, the run ends with [`Error::Cancelled`].
    pub fn new(callback: impl Fn(Status) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Arc::new(callback))
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Progress(..)")
    }
}

/// A run in progress. It exists only for options that passed their checks.
pub struct Run {
    pub options: Options,
    pub scratch: Scratch,
    done: AtomicU64,
    cancelled: AtomicBool,
    log: Mutex<Log>,
}

struct Log {
    stage: &'static str,
    total: u64,
    since: Instant,
    seconds: BTreeMap<String, f64>,
    warnings: Vec<String>,
}

impl Run {
    /// `default_scratch` serves when the options name no scratch folder.
    pub fn new(options: &Options, default_scratch: &Path) -> Result<Self> {
        options.check()?;
        if let Some(folder) = options.scratch.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(Error::InvalidOption(format!(
                "--scratch is '{}', but must be a folder that exists",
                folder.display()
            )));
        }
        let folder = options.scratch.as_deref().unwrap_or(default_scratch);
        Ok(Self {
            options: options.clone(),
            scratch: Scratch::new(options.memory, folder),
            done: AtomicU64::new(0),
            cancelled: AtomicBool::new(false),
            log: Mutex::new(Log {
                stage: "open",
                total: 0,
                since: Instant::now(),
                seconds: BTreeMap::new(),
                warnings: Vec::new(),
            }),
        })
    }

    /// Runs `work` on a pool of its own, which unlike the global pool survives a `fork`.
    pub fn execute<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let affordable = (self.options.memory / THREAD_BYTES) as usize;
        let threads = self.options.threads.unwrap_or(cores.min(affordable));
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
                Error::Failed(format!("cannot start worker threads: {error}; lower --threads"))
            })?;
        pool.install(work)
    }

    /// Ends the current stage and starts one that will go through `total` rows.
    pub fn begin(&self, stage: &'static str, total: u64) -> Result<()> {
        let mut log = lock(&self.log);
        log.close_stage();
        (log.stage, log.total) = (stage, total);
        drop(log);
        self.done.store(0, Relaxed);
        self.check()
    }

    /// Counts finished rows and fails if the run was cancelled.
    pub fn advance(&self, rows: usize) -> Result<()> {
        let done = self.done.fetch_add(rows as u64, Relaxed) + rows as u64;
        if let Some(Progress(callback)) = &self.options.progress {
            let log = lock(&self.log);
            let status = Status { stage: log.stage, done: done.min(log.total), total: log.total };
            drop(log);
            if self.cancelled.load(Relaxed) || callback(status).is_break() {
                self.cancelled.store(true, Relaxed);
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }

    /// Fails if the run was cancelled.
    pub fn check(&self) -> Result<()> {
        self.advance(0)
    }

    pub fn warn(&self, message: impl Into<String>) {
        lock(&self.log).warnings.push(message.into());
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.log).warnings.clone()
    }

    /// Seconds spent in each stage so far, and their `total`.
    pub fn seconds(&self) -> BTreeMap<String, f64> {
        let mut log = lock(&self.log);
        log.close_stage();
        let mut seconds = log.seconds.clone();
        seconds.insert("total".to_owned(), log.seconds.values().sum());
        seconds
    }

    #[cfg(test)]
    pub fn for_tests() -> Self {
        Self::new(&Options::default(), &std::env::temp_dir()).unwrap()
    }
}

impl Log {
    fn close_stage(&mut self) {
        let since = std::mem::replace(&mut self.since, Instant::now());
        *self.seconds.entry(self.stage.to_owned()).or_default() += since.elapsed().as_secs_f64();
    }
}

/// Locks without regard to poisoning: the panic that caused it is already on its way up.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
