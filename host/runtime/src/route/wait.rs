//! A guest waiting for another process. The time is not held against it, others can see whom
//! it waits for, and a kill ends the wait.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::Call;
use crate::process::{Ended, Job, Pause, Process};
use crate::system::{Link, LinkState};

/// Stops the process's meter.
#[inline(always)]
pub(super) fn pause(process: &Process) -> Result<(), Ended> {
    process.check_alive()?;
    process.meter.ran_until(process.system.tick());
    process.meter.pause(Pause::ForProcess);
    Ok(())
}

#[inline(always)]
pub(super) fn resume(process: &Arc<Process>, was_seen_waiting: bool) {
    if was_seen_waiting {
        stop_showing(process);
    }
    process.meter.resume(process.system.tick());
}

#[inline(never)]
fn stop_showing(process: &Arc<Process>) {
    let mut state = process.lock();
    let (_call, late) = (state.waiting.take(), state.nested.take());
    drop(state);
    // It came on behalf of a call that has ended since, so it waits its turn.
    if let Some(Job::Call { request, call }) = late.and_then(|job| process.submit(job)) {
        call.return_unsent(request);
    }
}

/// Resumes its process when dropped.
pub(super) struct Waiting<'a> {
    process: &'a Arc<Process>,
}

impl<'a> Waiting<'a> {
    fn begin(process: &'a Arc<Process>, call: Option<Arc<Call>>) -> Result<Self, Ended> {
        pause(process)?;
        process.lock().waiting = call;
        Ok(Self { process })
    }

    /// For a caller that has been paused already.
    pub fn for_answer(call: &'a Arc<Call>) -> Self {
        call.show();
        Self {
            process: &call.caller,
        }
    }

    /// For a wait that no answer ends, made while `serving` a call. None if it would close a ring.
    pub fn unless_ring(
        process: &'a Arc<Process>,
        serving: Option<&Arc<Call>>,
        other: &Arc<Process>,
    ) -> Result<Option<Self>, Ended> {
        if let Some(outer) = serving {
            outer.show();
        }
        let call = Call::new(process, other, None);
        let _waits = process.system.waits.lock();
        if call.closes_ring() {
            Ok(None)
        } else {
            Self::begin(process, Some(call)).map(Some)
        }
    }

    pub async fn until<T>(self, event: impl Future<Output = T>) -> Result<T, Ended> {
        let mut event = pin!(event);
        poll_fn(|cx| match self.process.poll_death(cx) {
            Poll::Ready(()) => Poll::Ready(Err(Ended)),
            Poll::Pending => event.as_mut().poll(cx).map(Ok),
        })
        .await
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        resume(self.process, true);
    }
}

/// Waits for a request that may have to go to another host.
pub(crate) async fn wait_for_host<T>(
    process: &Arc<Process>,
    request: impl Future<Output = T>,
) -> Result<T, Ended> {
    Waiting::begin(process, None)?.until(request).await
}

/// Waits until a link is up or dead. None if its service's process is waiting for this one.
pub(crate) async fn wait_for_link(
    process: &Arc<Process>,
    serving: Option<&Arc<Call>>,
    link: &Link,
) -> Result<Option<LinkState>, Ended> {
    /// The service may move to a new process, or start to wait for this one, meanwhile.
    const LOOK_AGAIN: Duration = Duration::from_millis(250);
    loop {
        let waiting = match link.service_process(&process.system) {
            Some(provider) => Waiting::unless_ring(process, serving, &provider)?,
            None => Some(Waiting::begin(process, None)?),
        };
        let Some(waiting) = waiting else {
            return Ok(link.settled_now());
        };
        if let Ok(state) = waiting
            .until(tokio::time::timeout(LOOK_AGAIN, link.settled()))
            .await?
        {
            return Ok(Some(state));
        }
    }
}
