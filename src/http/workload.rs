//! Work too heavy for the threads that serve requests: how much is admitted, and when it stops.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use super::Service;
use crate::error::{Class, Code, Error, Result};
use crate::parallel::Watch;
use crate::parallel::blocking;

/// Work estimated below this runs where it is, in seconds.
pub const LIGHT_SECONDS: f64 = 0.001;

pub fn overloaded() -> Error {
    Error::new(
        Class::Unavailable,
        Code::Overloaded,
        "the service is at its limit; try again after the time in Retry-After",
    )
}

/// The processor time that a request may ask for. It grows with the bytes sent, so a small request buys little.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    seconds: f64,
}

impl Allowance {
    pub fn for_body(sent_bytes: u64) -> Self {
        Self { seconds: (3.0 + 10e-6 * sent_bytes as f64).min(1800.0) }
    }

    pub fn check(self, estimated_seconds: f64) -> Result<()> {
        if estimated_seconds <= self.seconds {
            return Ok(());
        }
        Err(Error::new(
            Class::TooLarge,
            Code::TooMuchWork,
            format!(
                "this would take about {estimated_seconds:.0} s of processor time, and a request of its size may take {:.0} s; send fewer accounts at a time, ask for fewer months or outputs, or use the command line",
                self.seconds
            ),
        ))
    }
}

/// One of the places that `--max-jobs` allows.
pub struct Task {
    place: Option<OwnedSemaphorePermit>,
    memory: Option<OwnedSemaphorePermit>,
}

struct SetOnDrop(Arc<AtomicBool>);

impl Drop for SetOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Task {
    pub fn admit(service: &Service) -> Result<Self> {
        service
            .jobs
            .clone()
            .try_acquire_owned()
            .map(|place| Self { place: Some(place), memory: None })
            .map_err(|_| overloaded())
    }

    /// Work of a few milliseconds needs no place, so small batches are not shed behind large ones.
    pub fn light() -> Self {
        Self { place: None, memory: None }
    }

    /// Waits until `--max-memory-mib` has room for so many bytes. A job that needs more than all of it runs alone.
    pub async fn reserve(mut self, service: &Service, bytes: u64) -> Result<Self> {
        if self.place.is_some() && self.memory.is_none() {
            let mib = (bytes >> 20).min(service.settings.max_memory_mib.into()) as u32;
            self.memory = Some(service.memory.clone().acquire_many_owned(mib).await.map_err(Error::internal)?);
        }
        Ok(self)
    }

    /// Runs `work` on a thread that may block. Its watch fails once the caller has gone, or once the work has far
    /// outrun its estimate, as extreme rates can make it.
    pub async fn run<T: Send + 'static>(
        self,
        allowance: Allowance,
        work: impl FnOnce(Watch) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.run_until(allowance, |deadline| work(&|| deadline.check())).await
    }

    /// The same, for work that passes its deadline to other threads.
    pub async fn run_until<T: Send + 'static>(
        self,
        allowance: Allowance,
        work: impl FnOnce(Deadline) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let deadline = Deadline {
            caller_has_gone: Arc::default(),
            at: Instant::now() + Duration::from_secs_f64(10.0 + 3.0 * allowance.seconds),
        };
        let _caller = SetOnDrop(deadline.caller_has_gone.clone());
        let run = move || {
            let _job = self;
            work(deadline)
        };
        blocking(run).await?
    }
}

#[derive(Clone)]
pub struct Deadline {
    caller_has_gone: Arc<AtomicBool>,
    at: Instant,
}

impl Deadline {
    pub fn check(&self) -> Result<()> {
        if self.caller_has_gone.load(Ordering::Relaxed) || Instant::now() > self.at {
            return Err(Error::new(
                Class::TooLarge,
                Code::TooMuchWork,
                "the work ran out of time; send fewer accounts at a time, or use the command line",
            ));
        }
        Ok(())
    }
}
