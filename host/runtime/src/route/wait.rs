//! A guest waiting for another process. The time is not held against it, others can see whom
//! it waits for, and a kill ends the wait.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Sleep;

use super::Call;
use super::call::handovers;
use super::serve::serve_nested;
use crate::process::{Ended, GuestStore, Job, Pause, Process};
use crate::system::{Link, LinkState};

/// How often a chain of nested calls is polled in a row before other tasks get a turn.
const MOST_POLLS: usize = 32;

pub(super) struct Waiting<'a> {
    process: &'a Arc<Process>,
    call: Option<Arc<Call>>,
}

enum Woken<T> {
    Answer(T),
    Nested(Job),
    Killed,
}

impl<'a> Waiting<'a> {
    #[inline]
    pub fn begin(process: &'a Arc<Process>, call: Option<Arc<Call>>) -> Result<Self, Ended> {
        process.check_alive()?;
        process.meter.ran_until(process.system.tick());
        process.meter.pause(Pause::ForProcess);
        process.lock().waiting = call;
        Ok(Self {
            process,
            call: None,
        })
    }

    /// Like `begin`, for a wait that no answer ends. None if it would close a ring.
    pub fn unless_ring(
        process: &'a Arc<Process>,
        other: &Arc<Process>,
    ) -> Result<Option<Self>, Ended> {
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

    /// Waits for `answer`, and meanwhile runs the calls made back on behalf of this one.
    pub async fn serving_nested<T>(
        mut self,
        store: &mut GuestStore<'_>,
        answer: &mut (impl FnMut(&mut Context) -> Poll<T> + Send),
    ) -> wasmtime::Result<T> {
        loop {
            match poll_fn(|cx| self.poll_woken(cx, answer)).await {
                Woken::Answer(answer) => {
                    self.process.check_alive()?;
                    return Ok(answer);
                }
                Woken::Killed => return Err(Ended.into()),
                Woken::Nested(job) => {
                    if let Some(answer) = Box::pin(run_nested(store, job, answer)).await? {
                        return Ok(answer);
                    }
                    self.process.lock().waiting = self.call.take();
                }
            }
        }
    }

    #[inline]
    fn poll_woken<T>(
        &mut self,
        cx: &mut Context,
        answer: &mut impl FnMut(&mut Context) -> Poll<T>,
    ) -> Poll<Woken<T>> {
        if let Poll::Ready(answer) = answer(cx) {
            return Poll::Ready(Woken::Answer(answer));
        }
        let mut state = self.process.lock();
        if self.process.is_dead() {
            return Poll::Ready(Woken::Killed);
        }
        let Some(job) = state.nested.take() else {
            state.wake_with(cx.waker());
            return Poll::Pending;
        };
        self.call = state.waiting.take();
        Poll::Ready(Woken::Nested(job))
    }
}

impl Drop for Waiting<'_> {
    #[inline]
    fn drop(&mut self) {
        let mut state = self.process.lock();
        let (_call, late) = (state.waiting.take(), state.nested.take());
        drop(state);
        self.process.meter.resume(self.process.system.tick());
        // It came on behalf of a call that has ended since, so it waits its turn.
        if let Some(Job::Call { request, call }) = late.and_then(|job| self.process.submit(job)) {
            call.return_unsent(request);
        }
    }
}

/// Runs one nested call, and gives the outer call's answer if that came meanwhile.
///
/// The outer callee may be running on this task, and the nested call may call it again,
/// so both are polled.
async fn run_nested<T>(
    store: &mut GuestStore<'_>,
    job: Job,
    outer: &mut impl FnMut(&mut Context) -> Poll<T>,
) -> wasmtime::Result<Option<T>> {
    let Job::Call { request, call } = job else {
        return Ok(None);
    };
    // However this ends, its caller gets an answer.
    let owed = OwedAnswer(&call);
    let mut nested = pin!(serve_nested(store, request, &call));
    let mut answer = None;
    let reply = poll_fn(|cx| {
        for _ in 0..MOST_POLLS {
            if let Poll::Ready(reply) = nested.as_mut().poll(cx) {
                return Poll::Ready(reply);
            }
            let before = handovers();
            if answer.is_none()
                && let Poll::Ready(early) = outer(cx)
            {
                answer = Some(early);
            }
            if handovers() == before {
                break;
            }
        }
        Poll::Pending
    })
    .await?;
    call.answer(reply);
    std::mem::forget(owed);
    Ok(answer)
}

struct OwedAnswer<'a>(&'a Call);

impl Drop for OwedAnswer<'_> {
    fn drop(&mut self) {
        self.0.answer(Err(self.0.callee.failure_of_running_call()));
    }
}

/// Gives None once `timeout` has passed. No timer is made for an answer that comes at once.
#[inline]
pub(super) fn with_timeout<T>(
    timeout: Option<Duration>,
    mut poll: impl FnMut(&mut Context) -> Poll<T>,
) -> impl FnMut(&mut Context) -> Poll<Option<T>> {
    let mut timer: Option<Pin<Box<Sleep>>> = None;
    move |cx| {
        if let Poll::Ready(value) = poll(cx) {
            return Poll::Ready(Some(value));
        }
        let Some(timeout) = timeout else {
            return Poll::Pending;
        };
        let timer = timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
        timer.as_mut().poll(cx).map(|()| None)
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
    link: &Link,
) -> Result<Option<LinkState>, Ended> {
    /// The service may move to a new process, or start to wait for this one, meanwhile.
    const LOOK_AGAIN: Duration = Duration::from_millis(250);
    loop {
        let waiting = match link.service_process(&process.system) {
            Some(provider) => Waiting::unless_ring(process, &provider)?,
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
