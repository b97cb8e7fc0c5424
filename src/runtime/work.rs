//! What every stage of one run shares: threads, memory, the seed, progress and warnings.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::progress::{Progress, Status};
use super::scratch::Scratch;
use crate::error::{Error, Result};

/// The share of the budget that pays for one more thread's stack and working buffers.
const THREAD_BYTES: u64 = 4_000_000;

/// A run in progress.
pub struct Work {
    pub scratch: Scratch,
    /// The seed of every random choice.
    pub seed: u64,
    threads: usize,
    progress: Option<Progress>,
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

impl Work {
    /// Without `threads`, it uses every core that the budget can pay for.
    pub fn new(
        scratch: Scratch,
        threads: Option<usize>,
        seed: u64,
        progress: Option<Progress>,
    ) -> Self {
        let threads = threads.unwrap_or_else(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            cores.min((scratch.budget() / THREAD_BYTES) as usize)
        });
        Self {
            scratch,
            seed,
            threads,
            progress,
            done: AtomicU64::new(0),
            cancelled: AtomicBool::new(false),
            log: Mutex::new(Log {
                stage: "open",
                total: 0,
                since: Instant::now(),
                seconds: BTreeMap::new(),
                warnings: Vec::new(),
            }),
        }
    }

    /// The size of its pool.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `task` on a pool of its own, which unlike the global pool survives a `fork`.
    pub fn execute<T: Send>(&self, task: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads).build().map_err(|error| {
                Error::Failed(format!("cannot start worker threads: {error}; lower --threads"))
            })?;
        pool.install(task)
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
        if let Some(Progress(callback)) = &self.progress {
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

    /// A warning is given once, however often its cause is met.
    pub fn warn(&self, message: impl Into<String>) {
        let (message, warnings) = (message.into(), &mut lock(&self.log).warnings);
        if !warnings.contains(&message) {
            warnings.push(message);
        }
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
        Self::new(Scratch::new(1_000_000_000, &std::env::temp_dir()), None, 0, None)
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
