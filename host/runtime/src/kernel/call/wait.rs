//! A guest waits for another process. Meanwhile its deadline is paused, it has an edge in the wait
//! graph, and a kill ends the wait.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::Call;
use crate::kernel::Ended;
use crate::kernel::process::{Job, Pause, Process};
use crate::kernel::system::{DirectConnection, DirectConnectionState};

/// Stops counting time towards the process's deadline.
#[inline(always)]
pub(super) fn pause(process: &Process) -> Result<(), Ended> {
    process.check_alive()?;
    process.meter.ran_until(process.system.tick());
    process.meter.pause(Pause::ForProcess);
    Ok(())
}

#[inline(always)]
pub(super) fn resume(process: &Arc<Process>, wait_was_published: bool) {
    if wait_was_published {
        remove_wait_edge(process);
    }
    process.meter.resume(process.system.tick());
}

#[inline(never)]
fn remove_wait_edge(process: &Arc<Process>) {
    let mut state = process.lock();
    let (_call, late) = (state.waiting.take(), state.nested.take());
    drop(state);
    // This call back arrived too late to nest, since the wait has ended. It joins the ordinary
    // queue.
    if let Some(Job::Call { request, call }) = late.and_then(|job| process.submit(job)) {
        call.return_unsent(request);
    }
}

/// How a guest waits in one of its imports.
#[derive(Clone, Copy)]
pub(crate) enum Wait<'a> {
    /// It holds the Store, so its whole process waits. This is the call that it is serving.
    Blocking(Option<&'a Arc<Call>>),
    /// Its other tasks go on, and nothing in this file applies.
    Concurrent,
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
        call.publish_wait();
        Self {
            process: &call.caller,
        }
    }

    /// Begins a wait for `other` that is not a call, such as for queue space. `serving` is the call
    /// that `process` is running. None if the wait would close a cycle.
    pub fn unless_cycle(
        process: &'a Arc<Process>,
        serving: Option<&Arc<Call>>,
        other: &Arc<Process>,
    ) -> Result<Option<Self>, Ended> {
        if let Some(outer) = serving {
            outer.publish_wait();
        }
        let call = Call::new(process, other, None);
        let _waits = process.system.lock_wait_graph();
        if call.closes_cycle() {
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

/// Waits for a bind, start, stop or query, which takes time only if it goes to another host.
pub(crate) async fn wait_for_request<T>(
    process: &Arc<Process>,
    request: impl Future<Output = T>,
) -> Result<T, Ended> {
    Waiting::begin(process, None)?.until(request).await
}

impl Wait<'_> {
    /// See [`wait_for_request`].
    pub async fn for_request<T>(
        self,
        process: &Arc<Process>,
        request: impl Future<Output = T>,
    ) -> Result<T, Ended> {
        match self {
            Self::Blocking(_) => wait_for_request(process, request).await,
            Self::Concurrent => Ok(request.await),
        }
    }

    /// See [`wait_for_service`].
    pub async fn for_service(
        self,
        process: &Arc<Process>,
        connection: &DirectConnection,
    ) -> Result<Option<DirectConnectionState>, Ended> {
        match self {
            Self::Blocking(serving) => wait_for_service(process, serving, connection).await,
            Self::Concurrent => Ok(Some(connection.until_up_or_dead().await)),
        }
    }
}

/// Waits until a connection is up or dead. None if that would deadlock, because the service's
/// process is waiting for this one.
async fn wait_for_service(
    process: &Arc<Process>,
    serving: Option<&Arc<Call>>,
    connection: &DirectConnection,
) -> Result<Option<DirectConnectionState>, Ended> {
    /// Meanwhile the service may move to a new process, or begin to wait for this one, so the check
    /// for a cycle is repeated.
    const RECHECK_INTERVAL: Duration = Duration::from_millis(250);
    loop {
        // A pool answers a bind without its workers.
        let provider = connection.service_process(&process.system);
        let waiting = match provider.filter(|it| !it.is_pool()) {
            Some(provider) => Waiting::unless_cycle(process, serving, &provider)?,
            None => Some(Waiting::begin(process, None)?),
        };
        let Some(waiting) = waiting else {
            return Ok(connection.up_or_dead());
        };
        if let Ok(state) = waiting
            .until(tokio::time::timeout(
                RECHECK_INTERVAL,
                connection.until_up_or_dead(),
            ))
            .await?
        {
            return Ok(Some(state));
        }
    }
}
