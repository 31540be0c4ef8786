//! Gets a two-way call to its process: on this task if that is idle, as a nested call if it
//! is waiting for this one, and otherwise through its queue.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::call::{Outcome, hand_over};
use super::serve::serve_nested;
use super::wait::{Waiting, with_timeout};
use super::{Call, Reply, Request};
use crate::RemoteError;
use crate::process::{GuestStore, Job, Process, run_call};

/// A call on its way. Dropping it leaves the callee to finish unharmed.
struct Sent {
    call: Arc<Call>,
    /// The callee's side, while it runs on the caller's task.
    callee: Option<Pin<Box<dyn Future<Output = Reply> + Send>>>,
}

impl Sent {
    #[inline]
    fn new(call: Arc<Call>, request: Request) -> Self {
        let mut state = call.callee.lock();
        state.traffic.of(&call.caller).calls += 1;
        let idle = state.take_idle_store();
        drop(state);
        match idle {
            Some(store) => Self {
                callee: Some(Box::pin(run_call(store, request, call.clone()))),
                call,
            },
            None => {
                queue(&call, request);
                Self { call, callee: None }
            }
        }
    }

    #[inline]
    fn poll(&mut self, cx: &mut Context) -> Poll<Outcome> {
        let Some(callee) = &mut self.callee else {
            return self.call.poll_outcome(cx);
        };
        let reply = std::task::ready!(callee.as_mut().poll(cx));
        self.callee = None;
        Poll::Ready(Outcome::Answered(reply))
    }
}

impl Drop for Sent {
    #[inline]
    fn drop(&mut self) {
        if let Some(callee) = self.callee.take() {
            self.call.abandon();
            self.call
                .callee
                .system
                .spawn(async move { drop(callee.await) });
        } else if !self.call.is_settled() {
            self.call.abandon();
            self.call.callee.withdraw(&self.call);
        }
    }
}

/// For a callee that is busy.
fn queue(call: &Arc<Call>, request: Request) {
    let callee = &call.callee;
    if let Some(outer) = call.made_on_behalf_of_callee() {
        let mut state = callee.lock();
        let innermost = state
            .waiting
            .as_ref()
            .is_some_and(|it| Arc::ptr_eq(it, &outer));
        if innermost && state.nested.is_none() && !callee.is_dead() {
            state.nested = Some(Job::Call {
                request,
                call: call.clone(),
            });
            let waker = state.take_waker();
            drop(state);
            return hand_over(waker);
        }
    }
    let waits = callee.system.waits.lock();
    if call.closes_ring() && !callee.is_dead() {
        return call.answer(Err(RemoteError::Deadlock));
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

/// Sends a guest's call, and runs the calls made back to the guest until the answer comes.
pub(super) async fn call_from_guest(
    mut store: GuestStore<'_>,
    caller: &Arc<Process>,
    request: Request,
    timeout: Option<Duration>,
) -> wasmtime::Result<Outcome> {
    let call = Call::new(
        caller,
        &request.target.owner,
        store.data().frame.call.clone(),
    );
    let outcome = if Arc::ptr_eq(caller, &call.callee) {
        caller.lock().traffic.of(caller).calls += 1;
        caller.meter.ran_until(caller.system.tick());
        Outcome::Answered(Box::pin(serve_nested(&mut store, request, &call)).await?)
    } else {
        let waiting = Waiting::begin(caller, Some(call.clone()))?;
        let mut sent = Sent::new(call.clone(), request);
        let mut answer = with_timeout(timeout, |cx| sent.poll(cx));
        let answer = waiting.serving_nested(&mut store, &mut answer).await?;
        answer.unwrap_or(Outcome::Answered(Err(RemoteError::TimedOut)))
    };
    call.count(&outcome);
    Ok(outcome)
}

pub(crate) async fn call_from_operator(operator: &Arc<Process>, request: Request) -> Reply {
    let call = Call::new(operator, &request.target.owner, None);
    let mut sent = Sent::new(call.clone(), request);
    let timeout = operator.system.config.timeouts.call;
    let outcome = poll_fn(with_timeout(Some(timeout), |cx| sent.poll(cx))).await;
    let outcome = outcome.unwrap_or(Outcome::Answered(Err(RemoteError::TimedOut)));
    call.count(&outcome);
    outcome.into_reply()
}

/// Sends the call at once. The caller's own host keeps the time.
pub(crate) fn call_from_peer(call: Arc<Call>, request: Request) -> impl Future<Output = Outcome> {
    let mut sent = Sent::new(call, request);
    async move {
        let outcome = poll_fn(|cx| sent.poll(cx)).await;
        sent.call.count(&outcome);
        outcome
    }
}

impl Call {
    #[inline]
    fn count(&self, outcome: &Outcome) {
        if !matches!(outcome, Outcome::Answered(Ok(_))) {
            self.callee.count_error(&self.caller);
        }
    }
}

impl Outcome {
    #[inline]
    pub fn into_reply(self) -> Reply {
        match self {
            Self::Answered(reply) => reply,
            Self::Unsent(_) => Err(RemoteError::DeadObject),
        }
    }
}
