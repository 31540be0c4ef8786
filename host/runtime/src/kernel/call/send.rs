//! Gets a two-way call to its process: on this task if that is idle, as a nested call if it
//! is waiting for this one, and otherwise through its queue.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use tokio::time::Sleep;

use super::hosted::being_served;
use super::{Call, Node, Outcome, Reply, Request, boxed, nested};
use crate::kernel::process::{Job, Kind, Process, run_call, was_preempted};
use crate::model::RemoteError;

/// Whether a caller gives up after `timeouts.call`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TimeLimit {
    CallTimeout,
    None,
}

impl TimeLimit {
    /// For a plain import. A sync provider on this host answers or is killed, but an async one or
    /// a system service may await for ever, and no host can detect a cycle that spans hosts.
    #[inline]
    pub fn for_provider(service: &Node) -> Self {
        match service.remote.is_some() || service.owner.is_async() || service.owner.is_hosted() {
            true => Self::CallTimeout,
            false => Self::None,
        }
    }
}

/// The callee's side of a call, while it runs on the caller's task. It must not be dropped early.
type Running = BoxFuture<'static, Reply>;

/// If the callee is idle, takes its Store and returns the future that runs the call. Otherwise
/// queues the call, and the outcome comes through `call`.
#[inline(always)]
pub(super) fn dispatch(call: &Arc<Call>, request: Request) -> Option<Running> {
    let mut state = call.callee.lock();
    state.traffic.of(&call.caller).calls += 1;
    let idle = state.take_idle_store();
    drop(state);
    let Some(store) = idle else {
        queue(call, request);
        return None;
    };
    let call = call.clone();
    Some(Box::into_pin(boxed(|| run_call(store, request, call))))
}

#[inline(never)]
fn queue(call: &Arc<Call>, request: Request) {
    call.publish_wait();
    let Some(request) = nested::try_deliver(call, request) else {
        return;
    };
    let callee = &call.callee;
    let waits = (!call.is_concurrent).then(|| callee.system.lock_wait_graph());
    if waits.is_some() && call.would_close_cycle() && !callee.is_dead() {
        drop(waits);
        callee.warn_if_blocked_while_async();
        return call.fail(RemoteError::Deadlock);
    }
    let refused = callee.submit(Job::Call {
        request,
        call: call.clone(),
    });
    drop(waits);
    if let Some(Job::Call { request, .. }) = refused {
        call.return_unsent(request);
    }
}

/// A call that has been sent. Dropping it cancels a queued call, and lets a running one finish in
/// the background.
pub(super) struct PendingCall {
    pub call: Arc<Call>,
    running: Option<Running>,
    /// `running` has just returned `Pending`. If the callee yielded, polling it again now would
    /// undo the yield.
    just_polled: bool,
    time_limit: TimeLimit,
    /// Created only once the call has had to wait.
    timer: Option<Pin<Box<Sleep>>>,
}

impl PendingCall {
    #[inline(always)]
    fn new(call: Arc<Call>, request: Request, time_limit: TimeLimit) -> Self {
        Self {
            running: dispatch(&call, request),
            call,
            just_polled: false,
            time_limit,
            timer: None,
        }
    }

    /// Sends a concurrent call. Its callee never runs on the caller's task, where it would stand
    /// still whenever another of the caller's tasks held the Store.
    pub fn queued(call: Arc<Call>, request: Request, time_limit: TimeLimit) -> Self {
        call.callee.count_call(&call.caller);
        queue(&call, request);
        Self::polled_once(call, None, time_limit)
    }

    pub fn polled_once(call: Arc<Call>, running: Option<Running>, time_limit: TimeLimit) -> Self {
        Self {
            call,
            running,
            just_polled: true,
            time_limit,
            timer: None,
        }
    }

    #[inline]
    pub fn poll(&mut self, cx: &mut Context) -> Poll<Outcome> {
        let just_polled = std::mem::take(&mut self.just_polled);
        let polled = match &mut self.running {
            Some(_) if just_polled => Poll::Pending,
            Some(running) => running.as_mut().poll(cx).map(Outcome::Answered),
            None => self.call.poll_outcome(cx),
        };
        if polled.is_ready() {
            self.running = None;
            return polled;
        }
        self.poll_timer(cx)
    }

    #[inline(never)]
    fn poll_timer(&mut self, cx: &mut Context) -> Poll<Outcome> {
        // A guest's task is the host's own. Any other is not ours to make wait for a turn.
        let is_from_guest = matches!(self.call.caller.kind, Kind::Guest(_));
        if let Some(running) = self.running.take_if(|_| !is_from_guest && was_preempted()) {
            let call = self.call.clone();
            (self.call.callee).spawn_preempted(async move { call.answer(running.await) });
            if let Poll::Ready(outcome) = self.call.poll_outcome(cx) {
                return Poll::Ready(outcome);
            }
        }
        if self.time_limit == TimeLimit::None {
            return Poll::Pending;
        }
        let timeout = self.call.caller.call_timeout(&self.call.callee);
        let timer = self
            .timer
            .get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout)));
        let timed_out = |()| Outcome::Answered(Err(RemoteError::TimedOut.into()));
        timer.as_mut().poll(cx).map(timed_out)
    }
}

impl Drop for PendingCall {
    #[inline]
    fn drop(&mut self) {
        let call = &self.call;
        if let Some(running) = self.running.take() {
            call.abandon();
            call.callee.spawn(async move { drop(running.await) });
        } else if !call.is_settled() {
            call.abandon();
            call.callee.cancel_call(call);
        }
    }
}

pub(crate) async fn call_from_operator(operator: &Arc<Process>, request: Request) -> Outcome {
    let call = Call::concurrent(operator, &request.target().owner, being_served());
    let mut pending = PendingCall::new(call, request, TimeLimit::CallTimeout);
    let outcome = poll_fn(|cx| pending.poll(cx)).await;
    pending.call.count(&outcome);
    outcome
}

/// Sends the call now, before the future is polled. The caller's own host enforces the timeout.
pub(crate) fn call_from_remote(call: Arc<Call>, request: Request) -> impl Future<Output = Outcome> {
    let mut pending = PendingCall::new(call, request, TimeLimit::None);
    async move {
        let outcome = poll_fn(|cx| pending.poll(cx)).await;
        pending.call.count(&outcome);
        outcome
    }
}
