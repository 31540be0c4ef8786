//! Ends a guest that is killed or overdue. Epochs catch one that spins; a timer, one that sleeps.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::time::{Instant, Sleep};
use wasmtime::UpdateDeadline;

use super::{Ended, GuestStore, Pause, Process};

/// On a made-up clock, running takes no time. Work that runs this long is taken to be endless.
const TICKS_OF_A_SPINNER: u32 = 400;

/// Runs `work`, which holds the process's Store, until it ends or the process must.
// Not `async`, which would keep a second copy of `work` in every call's future.
#[inline]
pub(super) fn supervise<T>(
    process: &Process,
    mut work: Pin<&mut impl Future<Output = wasmtime::Result<T>>>,
) -> impl Future<Output = wasmtime::Result<T>> {
    let mut nap: Option<(Instant, Pin<Box<Sleep>>)> = None;
    let meter = &process.meter;
    poll_fn(move |cx| {
        if let Some((since, _alarm)) = nap.take() {
            meter.spend(since.elapsed());
            meter.resume(process.system.tick());
            process.end_if_overdue();
        }
        if let Poll::Ready(outcome) = work.as_mut().poll(cx) {
            return Poll::Ready(outcome);
        }
        let pause = meter.paused();
        // A wait for another process watches for death by itself.
        if pause != Pause::ForProcess && process.poll_death(cx).is_ready() {
            return Poll::Ready(Err(Ended.into()));
        }
        if pause == Pause::Asleep {
            meter.ran_until(process.system.tick());
            if let Some(left) = meter.time_left() {
                let mut alarm = Box::pin(tokio::time::sleep(left));
                if alarm.as_mut().poll(cx).is_ready() {
                    cx.waker().wake_by_ref();
                }
                nap = Some((Instant::now(), alarm));
            }
        }
        Poll::Pending
    })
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
