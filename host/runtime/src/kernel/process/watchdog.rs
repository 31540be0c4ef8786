//! Ends a guest that has been killed or has passed its deadline.
//!
//! wasmtime's epoch interrupts catch a guest that is running, and a timer catches one that sleeps.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures::future::{Either, select};
use tokio::time::{Instant, Sleep};
use wasmtime::UpdateDeadline;

use super::{Ended, Guest, GuestStore, Pause, Process, time_slice};

/// On a simulated clock, running takes no time. Work that runs for this many real ticks is treated
/// as endless, and suspended until its simulated deadline.
const MAX_SIMULATED_TICKS: u32 = 400;

/// The least time that a guest has left to answer when it is warned of its deadline.
const MIN_TIME_AFTER_WARNING: Duration = Duration::from_millis(500);

/// Runs `work`, which holds the process's Store, until it ends or the process must.
#[inline(always)]
pub(super) fn supervise<'a, W>(process: &'a Process, work: Pin<&'a mut W>) -> Supervised<'a, W> {
    Supervised {
        process,
        work,
        sleeping: None,
    }
}

// Written by hand, because the compiler does not inline `async` or `poll_fn` here.
pub(super) struct Supervised<'a, W> {
    process: &'a Process,
    work: Pin<&'a mut W>,
    sleeping: Option<Box<Sleeping>>,
}

struct Sleeping {
    since: Instant,
    _alarm: Pin<Box<Sleep>>,
}

impl<T, W: Future<Output = wasmtime::Result<T>>> Future for Supervised<'_, W> {
    type Output = wasmtime::Result<T>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Self::Output> {
        let process = self.process;
        if let Some(sleeping) = self.sleeping.take() {
            wake_from(sleeping.since, process);
        }
        if let Poll::Ready(outcome) = self.work.as_mut().poll(cx) {
            return Poll::Ready(outcome);
        }
        match watch(process, cx) {
            Ok(sleeping) => self.sleeping = sleeping,
            Err(Ended) => return Poll::Ready(unwind(self.work.as_mut(), cx)),
        }
        Poll::Pending
    }
}

/// The kill may have come just after `work` paused. One more poll lets the guest see it and trap,
/// which gives a backtrace.
#[cold]
fn unwind<T>(
    work: Pin<&mut (dyn Future<Output = wasmtime::Result<T>> + '_)>,
    cx: &mut Context,
) -> wasmtime::Result<T> {
    match work.poll(cx) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => Err(Ended.into()),
    }
}

#[cold]
fn wake_from(since: Instant, process: &Process) {
    process.meter.spend(since.elapsed());
    process.meter.resume(process.system.tick());
    process.end_if_overdue();
}

/// Called when the work is pending. Arranges a wake-up for when the process is killed, or sleeps
/// past its deadline.
#[inline(never)]
fn watch(process: &Process, cx: &mut Context) -> Result<Option<Box<Sleeping>>, Ended> {
    let (meter, pause) = (&process.meter, process.meter.paused());
    // A wait for another process watches for death by itself.
    if pause != Pause::ForProcess && process.poll_death(cx).is_ready() {
        return Err(Ended);
    }
    if pause != Pause::Asleep {
        return Ok(None);
    }
    meter.ran_until(process.system.tick());
    Ok(meter.time_left().map(|left| {
        let mut alarm = Box::pin(tokio::time::sleep(warn_if_due(process, left)));
        if alarm.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Box::new(Sleeping {
            since: Instant::now(),
            _alarm: alarm,
        })
    }))
}

pub(crate) type DeadlineWarning = Pin<Box<dyn Future<Output = ()> + Send>>;

impl Guest {
    /// Ready once the guest waits in the host with little time left before its deadline.
    ///
    /// Work that a slow peer can hold up should then fail, so that the guest is not killed for it.
    pub(crate) fn deadline_warning(&self) -> DeadlineWarning {
        let warnings = self.process.deadline_warnings.get_or_init(Arc::default);
        let warned = warnings.clone().notified_owned();
        // The meter shows only the innermost frame. Those that pay for its time may have less left.
        let (mut inner, mut spent) = (&self.frame, self.process.meter.reading().spent());
        let mut soonest = None;
        for (outer, reading) in self.interrupted.iter().rev() {
            if !inner.is_call_from(&self.process) {
                break;
            }
            (inner, spent) = (outer, spent + reading.spent());
            let usable = reading.allowed() - reserve(reading.allowed());
            soonest = soonest
                .into_iter()
                .chain([usable.saturating_sub(spent)])
                .min();
        }
        match soonest {
            None => Box::pin(warned),
            Some(time) => Box::pin(tokio::time::timeout(time, warned).map(drop)),
        }
    }
}

/// The part of `allowed` that is left when a guest is warned of its deadline.
pub(super) fn reserve(allowed: Duration) -> Duration {
    (allowed / 10).max(MIN_TIME_AFTER_WARNING.min(allowed / 2))
}

/// Gives the deadline's warning if it is due. Returns how long the guest may then be left to wait.
fn warn_if_due(process: &Process, left: Duration) -> Duration {
    let Some(warnings) = process.deadline_warnings.get() else {
        return left;
    };
    let reserve = reserve(process.meter.allowed());
    if left > reserve {
        return left - reserve;
    }
    warnings.notify_waiters();
    left
}

/// Called from inside the guest, once each tick that it runs. An error here carries its backtrace.
pub(super) fn on_epoch(mut store: GuestStore) -> wasmtime::Result<UpdateDeadline> {
    let guest = store.data_mut();
    let process = &guest.process;
    process.meter.ran_until(process.system.tick());
    process.end_if_overdue();
    process.check_alive()?;
    if !process.system.is_simulated() {
        let pause = time_slice::preempt(process.clone());
        return Ok(UpdateDeadline::YieldCustom(1, Box::pin(pause)));
    }
    // Yielding on real ticks would make the order of events differ between runs.
    guest.frame.ticks_run += 1;
    if guest.frame.ticks_run < MAX_SIMULATED_TICKS {
        return Ok(UpdateDeadline::Continue(1));
    }
    Ok(UpdateDeadline::YieldCustom(
        0,
        Box::pin(until_dead(process.clone())),
    ))
}

async fn until_dead(process: Arc<Process>) {
    poll_fn(|cx| process.poll_death(cx)).await;
}

/// Awaits `work`, unless the process is killed first.
///
/// A host function that waits should use this. wasmtime records a backtrace only for a trap, and
/// a wait that is merely dropped leaves none.
pub(crate) async fn unless_killed<T>(
    process: Arc<Process>,
    work: impl Future<Output = T>,
) -> Result<T, Ended> {
    process.check_alive()?;
    match select(pin!(work), pin!(until_dead(process))).await {
        Either::Left((outcome, _)) => Ok(outcome),
        Either::Right(_) => Err(Ended),
    }
}
