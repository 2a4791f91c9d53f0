//! Threads and interruption.
//!
//! Threads are scoped to one call: a global pool would hang in a forked child.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::simd::Level;
use crate::{Error, Result, limits};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The resources of one call into the engine.
pub struct Runtime<'a> {
    pub level: Level,
    threads: usize,
    should_stop: &'a (dyn Fn() -> bool + Sync),
    caller: ThreadId,
    last_poll: Mutex<Instant>,
    stopped: AtomicBool,
}

impl Default for Runtime<'static> {
    fn default() -> Self {
        Runtime::new(Level::best(), 1, &|| false)
    }
}

impl<'a> Runtime<'a> {
    /// `should_stop` is only ever called on the thread that calls this.
    pub fn new(level: Level, threads: usize, should_stop: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self {
            level,
            threads: threads.clamp(1, limits::THREADS),
            should_stop,
            caller: thread::current().id(),
            last_poll: Mutex::new(Instant::now()),
            stopped: AtomicBool::new(false),
        }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The same, on the calling thread only.
    pub fn alone(&self) -> Self {
        Self::new(self.level, 1, self.should_stop)
    }

    /// Fails once the caller has asked to stop. Cheap enough to call every few microseconds.
    pub fn checkpoint(&self) -> Result<()> {
        if thread::current().id() == self.caller {
            let mut last_poll = self.last_poll.lock().unwrap_or_else(PoisonError::into_inner);
            if last_poll.elapsed() >= POLL_INTERVAL {
                self.stopped.fetch_or((self.should_stop)(), Ordering::Relaxed);
                *last_poll = Instant::now();
            }
        }
        match self.stopped.load(Ordering::Relaxed) {
            true => Err(Error::Interrupted),
            false => Ok(()),
        }
    }

    /// Runs `work` on every task, each thread with its own `scratch()`.
    ///
    /// Of several failures the earliest task's is returned, whatever the number of threads.
    pub fn for_each<T, S>(
        &self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, T) -> Result<()> + Sync,
    ) -> Result<()> {
        let helpers = self.threads.min(tasks.len()).saturating_sub(1);
        let queue = Mutex::new(tasks.enumerate());
        let failed = AtomicBool::new(false);
        let drain = || {
            let mut scratch = scratch();
            while !failed.load(Ordering::Relaxed) {
                let (index, task) = queue.lock().unwrap_or_else(PoisonError::into_inner).next()?;
                if let Err(error) = self.checkpoint().and_then(|()| work(&mut scratch, task)) {
                    failed.store(true, Ordering::Relaxed);
                    return Some((index, error));
                }
            }
            None
        };
        let mut failures = thread::scope(|scope| {
            // Where the system refuses a thread, the others do its share.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, drain).ok();
            let handles: Vec<_> = (0..helpers).filter_map(spawn).collect();
            let mut failures = Vec::from_iter(drain());
            for handle in handles {
                while !handle.is_finished() {
                    // A helper's last task may be long; it sees the stop at its own checkpoints.
                    let _ = self.checkpoint();
                    thread::sleep(Duration::from_micros(20));
                }
                failures.extend(handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            failures
        });
        if self.stopped.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        }
        failures.sort_by_key(|(index, _)| *index);
        failures.into_iter().next().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Like [`Self::for_each`] over `0..count`, collecting the results in order.
    pub fn map<S, R: Send>(
        &self,
        count: usize,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let mut results: Vec<Option<R>> = (0..count).map(|_| None).collect();
        self.for_each(results.iter_mut().enumerate(), scratch, |scratch, (index, result)| {
            *result = Some(work(scratch, index)?);
            Ok(())
        })?;
        Ok(results.into_iter().flatten().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_earliest_failure_wins() {
        for threads in [1, 2, 5] {
            let runtime = Runtime::new(Level::best(), threads, &|| false);
            assert_eq!(runtime.map(100, || (), |_, i| Ok(i)), Ok((0..100).collect()));
            let fail = |_: &mut (), i: usize| if i < 40 { Ok(i) } else { Err(Error::Input(i.to_string())) };
            assert_eq!(runtime.map(100, || (), fail), Err(Error::Input("40".into())));
        }
    }

    #[test]
    fn a_stop_request_ends_endless_work() {
        let runtime = Runtime::new(Level::best(), 3, &|| true);
        let endless = |_: &mut (), _| -> Result<()> {
            loop {
                runtime.checkpoint()?;
            }
        };
        assert_eq!(runtime.map(3, || (), endless), Err(Error::Interrupted));
    }
}
