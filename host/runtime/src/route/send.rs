//! Gets a two-way call to its process: on this task if that is idle, as a nested call if it
//! is waiting for this one, and otherwise through its queue.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use tokio::time::Sleep;

use super::{Call, Outcome, Reply, Request, boxed, nested};
use crate::RemoteError;
use crate::process::{Job, Process, run_call};

/// Whether a caller gives up after `timeouts.call`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Patience {
    Limited,
    Endless,
}

/// The callee's side of a call, while it runs on the caller's task. It must not be dropped early.
type Running = BoxFuture<'static, Reply>;

/// Gives the callee's side if the callee was idle. Otherwise the outcome comes through `call`.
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
    call.show();
    let Some(request) = nested::offer(call, request) else {
        return;
    };
    let callee = &call.callee;
    let waits = callee.system.waits.lock();
    if call.closes_ring() && !callee.is_dead() {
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

/// A call on its way. Dropping it leaves the callee to finish unharmed.
pub(super) struct Sent {
    pub call: Arc<Call>,
    running: Option<Running>,
    /// A second poll at once would undo a callee's yield.
    just_polled: bool,
    patience: Patience,
    /// Not made for an answer that comes at once.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Sent {
    #[inline(always)]
    fn new(call: Arc<Call>, request: Request, patience: Patience) -> Self {
        Self {
            running: dispatch(&call, request),
            call,
            just_polled: false,
            patience,
            timer: None,
        }
    }

    pub fn polled_once(call: Arc<Call>, running: Option<Running>, patience: Patience) -> Self {
        Self {
            call,
            running,
            just_polled: true,
            patience,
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
        if self.patience == Patience::Endless {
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

impl Drop for Sent {
    #[inline]
    fn drop(&mut self) {
        let call = &self.call;
        if let Some(running) = self.running.take() {
            call.abandon();
            call.callee.system.spawn(async move { drop(running.await) });
        } else if !call.is_settled() {
            call.abandon();
            call.callee.withdraw(call);
        }
    }
}

pub(crate) async fn call_from_operator(operator: &Arc<Process>, request: Request) -> Outcome {
    let call = Call::new(operator, &request.target().owner, None);
    let mut sent = Sent::new(call, request, Patience::Limited);
    let outcome = poll_fn(|cx| sent.poll(cx)).await;
    sent.call.count(&outcome);
    outcome
}

/// Sends the call at once. The caller's own host keeps the time.
pub(crate) fn call_from_peer(call: Arc<Call>, request: Request) -> impl Future<Output = Outcome> {
    let mut sent = Sent::new(call, request, Patience::Endless);
    async move {
        let outcome = poll_fn(|cx| sent.poll(cx)).await;
        sent.call.count(&outcome);
        outcome
    }
}
