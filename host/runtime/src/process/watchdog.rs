//! Ends a guest that is killed or overdue. Epochs catch one that spins; a timer, one that sleeps.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::time::{Instant, Sleep};
use wasmtime::UpdateDeadline;

use super::{Ended, GuestStore, Pause, Process};

/// On a made-up clock, running takes no time. Work that runs this long is taken to be endless.
const TICKS_OF_A_SPINNER: u32 = 400;

/// Runs `work`, which holds the process's Store, until it ends or the process must.
#[inline(always)]
pub(super) fn supervise<'a, W>(process: &'a Process, work: Pin<&'a mut W>) -> Supervised<'a, W> {
    Supervised {
        process,
        work,
        nap: None,
    }
}

// Not `async` or `poll_fn`, which could not be made to inline.
pub(super) struct Supervised<'a, W> {
    process: &'a Process,
    work: Pin<&'a mut W>,
    nap: Option<Box<Nap>>,
}

struct Nap {
    since: Instant,
    _alarm: Pin<Box<Sleep>>,
}

impl<T, W: Future<Output = wasmtime::Result<T>>> Future for Supervised<'_, W> {
    type Output = wasmtime::Result<T>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Self::Output> {
        let process = self.process;
        if let Some(nap) = self.nap.take() {
            wake_from(nap.since, process);
        }
        if let Poll::Ready(outcome) = self.work.as_mut().poll(cx) {
            return Poll::Ready(outcome);
        }
        match watch(process, cx) {
            Ok(nap) => self.nap = nap,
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

/// Has the task woken if its paused process is killed, or sleeps past its deadline.
#[inline(never)]
fn watch(process: &Process, cx: &mut Context) -> Result<Option<Box<Nap>>, Ended> {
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
        let mut alarm = Box::pin(tokio::time::sleep(left));
        if alarm.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Box::new(Nap {
            since: Instant::now(),
            _alarm: alarm,
        })
    }))
}

/// Called from inside the guest, once each tick that it runs. An error here carries its backtrace.
pub(super) fn on_epoch(mut store: GuestStore) -> wasmtime::Result<UpdateDeadline> {
    let guest = store.data_mut();
    let process = &guest.process;
    process.meter.ran_until(process.system.tick());
    process.end_if_overdue();
    process.check_alive()?;
    if !process.system.simulated {
        let pause = wait_for_core(process.clone());
        return Ok(UpdateDeadline::YieldCustom(1, Box::pin(pause)));
    }
    // Yielding on real ticks would make the order of events differ between runs.
    guest.frame.ticks_run += 1;
    if guest.frame.ticks_run < TICKS_OF_A_SPINNER {
        return Ok(UpdateDeadline::Continue(1));
    }
    Ok(UpdateDeadline::YieldCustom(
        0,
        Box::pin(until_dead(process.clone())),
    ))
}

/// The meter must run again before the guest does: its very next step may be a sleep.
async fn wait_for_core(process: Arc<Process>) {
    process.meter.pause(Pause::ForCore);
    tokio::task::yield_now().await;
    process.meter.resume(process.system.tick());
}

pub(super) async fn until_dead(process: Arc<Process>) {
    poll_fn(|cx| process.poll_death(cx)).await;
}
