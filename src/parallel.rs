//! Work on other threads, with results in order.

use std::collections::VecDeque;
use std::sync::mpsc;

use rayon::prelude::*;

use crate::error::{Error, Result};

/// Called between pieces of work; an error stops it.
pub type Watch<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// Runs `work` on a thread that may block, away from those that serve requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)
}

/// The result of `work` on each job, using all cores. Give each job at least some microseconds of work.
pub fn map<J: Send, T: Send>(jobs: impl IntoIterator<Item = J>, work: impl Fn(J) -> T + Sync) -> Vec<T> {
    let jobs: Vec<J> = jobs.into_iter().collect();
    jobs.into_par_iter().with_max_len(1).map(&work).collect()
}

/// Runs `work` on the thread pool, a few jobs ahead of `consume`, so memory is bounded. Jobs are drawn and results
/// consumed on the calling thread, so slow input or output never holds a core. Jobs drawn before a failing one are
/// still consumed.
pub fn in_order<J: Send, T: Send>(
    mut next_job: impl FnMut() -> Result<Option<J>>,
    work: impl Fn(J) -> Result<T> + Sync,
    mut consume: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let work = &work;
    let ahead = (2 * rayon::current_num_threads()).min(32);
    rayon::in_place_scope(|scope| {
        let mut running = VecDeque::new();
        let mut ending = None;
        loop {
            while ending.is_none() && running.len() < ahead {
                match next_job() {
                    Ok(Some(job)) => {
                        let (sender, receiver) = mpsc::sync_channel(1);
                        // The receiver is gone only after an earlier job has failed.
                        scope.spawn(move |_| drop(sender.send(work(job))));
                        running.push_back(receiver);
                    }
                    other => ending = Some(other.map(drop)),
                }
            }
            match running.pop_front() {
                Some(receiver) => consume(receiver.recv().map_err(Error::internal)??)?,
                None => return ending.unwrap_or(Ok(())),
            }
        }
    })
}
