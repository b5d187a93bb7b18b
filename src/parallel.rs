//! Work on other threads, with results in order.
//!
//! Tasks are boxed, so that rayon, tokio and the channels are not compiled again for each caller. Give each task at
//! least some microseconds of work.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::mpsc;

use rayon::prelude::*;

use crate::error::{Error, Result};

type Task<'a, T> = Box<dyn FnOnce() -> T + Send + 'a>;
type Output = Box<dyn Any + Send>;

/// Runs `work` on a thread that may block, away from those that serve requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let task: Task<T> = Box::new(work);
    tokio::task::spawn_blocking(task).await.map_err(Error::internal)
}

/// The result of `work` on each job, using all cores.
pub fn map<J: Send, T: Send>(jobs: impl IntoIterator<Item = J>, work: impl Fn(J) -> T + Sync) -> Vec<T> {
    let work = &work;
    let jobs: Vec<J> = jobs.into_iter().collect();
    let mut results: Vec<Option<T>> = jobs.iter().map(|_| None).collect();
    let tasks = jobs.into_iter().zip(&mut results);
    run_all(tasks.map(|(job, result)| Box::new(move || *result = Some(work(job))) as Task<()>).collect());
    results.into_iter().flatten().collect()
}

fn run_all(tasks: Vec<Task<()>>) {
    tasks.into_par_iter().with_max_len(1).for_each(|task| task());
}

/// Runs `work` on the thread pool, a few jobs ahead of `consume`, so memory is bounded. Jobs are drawn and results
/// consumed on the calling thread, so slow input or output never holds a core. Jobs drawn before a failing one are
/// still consumed.
pub fn in_order<J: Send, T: Send + 'static>(
    mut next_job: impl FnMut() -> Result<Option<J>>,
    work: impl Fn(J) -> Result<T> + Sync,
    mut consume: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let work = &work;
    let as_task = |job| Box::new(move || Ok(Box::new(work(job)?) as Output)) as Task<Result<Output>>;
    run_in_order(&mut || Ok(next_job()?.map(as_task)), &mut |output| {
        consume(*output.downcast().map_err(|_| Error::internal("a task gave a result of another type"))?)
    })
}

fn run_in_order<'a>(
    next_task: &mut dyn FnMut() -> Result<Option<Task<'a, Result<Output>>>>,
    consume: &mut dyn FnMut(Output) -> Result<()>,
) -> Result<()> {
    let ahead = (2 * rayon::current_num_threads()).min(32);
    rayon::in_place_scope(|scope| {
        let mut running = VecDeque::new();
        let mut ending = None;
        loop {
            while ending.is_none() && running.len() < ahead {
                match next_task() {
                    Ok(Some(task)) => {
                        let (sender, receiver) = mpsc::sync_channel(1);
                        // The receiver is gone only after an earlier task has failed.
                        scope.spawn(move |_| drop(sender.send(task())));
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
