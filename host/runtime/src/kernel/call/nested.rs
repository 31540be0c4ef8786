//! Nested calls. If A calls B and B calls A back, the second call runs on top of A's waiting frame.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::{Call, Outcome, Reply, Request, serve};
use crate::kernel::Ended;
use crate::kernel::process::{Caller, GuestStore, Job};
use crate::model::RemoteError;

/// How often a chain of nested calls is polled in a row before other tasks get a turn.
const MAX_POLLS: usize = 32;

thread_local! {
    static HANDOVERS: Cell<u64> = const { Cell::new(0) };
}

/// Counts the nested calls and answers that this thread has handed over. If the count has changed,
/// the other side can now make progress, and polling it at once is much cheaper than a trip through
/// the scheduler.
// Never inlined: a fiber can change threads, so the cell's address must not be kept.
#[inline(never)]
fn handovers() -> u64 {
    HANDOVERS.get()
}

#[inline(never)]
pub(super) fn hand_over(waker: Option<Waker>) {
    HANDOVERS.set(HANDOVERS.get() + 1);
    if let Some(waker) = waker {
        waker.wake();
    }
}

/// Delivers the call as a nested one, if the callee's innermost frame waits for one of its
/// ancestors. Otherwise returns the request, to be queued.
pub(super) fn try_deliver(call: &Arc<Call>, request: Request) -> Option<Request> {
    // wasmtime cannot enter an async guest while one of its tasks holds the Store.
    let outer = (!call.callee.is_async()).then(|| call.ancestor_made_by_callee());
    let Some(outer) = outer.flatten() else {
        return Some(request);
    };
    let mut state = call.callee.lock();
    let innermost = state
        .waiting
        .as_ref()
        .is_some_and(|it| Arc::ptr_eq(it, &outer));
    let is_free = innermost && state.nested.is_none();
    // An async process may make several calls back at once. The later ones wait their turn.
    let must_wait = !is_free && call.is_concurrent && !outer.is_settled();
    if !(is_free || must_wait) || call.callee.is_dead() {
        return Some(request);
    }
    let job = Job::Call {
        request,
        call: call.clone(),
    };
    if must_wait {
        state.has_queued_calls_back = true;
        call.callee.submit_locked(state, job);
        state = call.callee.lock();
    } else {
        state.nested = Some(job);
    }
    let waker = state.take_waker();
    drop(state);
    hand_over(waker);
    None
}

enum Woken {
    Answer(Outcome),
    Nested(Job),
    Killed,
}

/// Waits for the `answer` to `call`, and meanwhile runs the nested calls that it causes.
pub(super) async fn serve_until(
    store: &mut GuestStore<'_>,
    call: &Arc<Call>,
    mut answer: impl FnMut(&mut Context) -> Poll<Outcome> + Send,
) -> wasmtime::Result<Outcome> {
    let process = &call.caller;
    loop {
        let woken = poll_fn(|cx| match answer(cx) {
            Poll::Ready(outcome) => Poll::Ready(Woken::Answer(outcome)),
            Poll::Pending => poll_interruption(call, cx),
        });
        match woken.await {
            Woken::Answer(outcome) => return Ok(outcome),
            Woken::Killed => return Err(Ended.into()),
            Woken::Nested(job) => {
                if let Some(outcome) = run_nested(store, job, &mut answer).await? {
                    return Ok(outcome);
                }
                process.lock().waiting = Some(call.clone());
            }
        }
    }
}

fn poll_interruption(call: &Arc<Call>, cx: &Context) -> Poll<Woken> {
    let process = &call.caller;
    let mut state = process.lock();
    if process.is_dead() {
        return Poll::Ready(Woken::Killed);
    }
    let is_for_this = |it: &Arc<Call>| {
        (it.ancestor_made_by_callee()).is_some_and(|outer| Arc::ptr_eq(&outer, call))
    };
    let Some(job) = (state.nested.take()).or_else(|| state.take_call_back(is_for_this)) else {
        state.wake_with(cx.waker());
        return Poll::Pending;
    };
    state.waiting = None;
    Poll::Ready(Woken::Nested(job))
}

/// Runs one nested call, and gives the outer call's answer if that came meanwhile.
///
/// The outer callee may be running on this task, and the nested call may call it again,
/// so both are polled.
async fn run_nested(
    store: &mut GuestStore<'_>,
    job: Job,
    outer: &mut impl FnMut(&mut Context) -> Poll<Outcome>,
) -> wasmtime::Result<Option<Outcome>> {
    let Job::Call { request, call } = job else {
        return Ok(None);
    };
    // If this future fails or is dropped, the guard still answers the nested call's caller.
    let owed = OwedAnswer(&call);
    let mut nested = pin!(serve_nested(store, request, &call));
    let mut answer = None;
    let reply = poll_fn(|cx| {
        for _ in 0..MAX_POLLS {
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
        self.0.fail(self.0.callee.failure_of_running_call());
    }
}

/// Runs a call on top of the frames that the process already has.
pub(super) async fn serve_nested(
    store: &mut GuestStore<'_>,
    request: Request,
    call: &Arc<Call>,
) -> wasmtime::Result<Reply> {
    let (process, component) = (&call.callee, request.target().component);
    let guest = store.data();
    let is_reentrant = process.package().components[component].reentrant;
    if process.is_async() || (guest.instances[component].frames > 0 && !is_reentrant) {
        process.warn_if_blocked_while_async();
        return Ok(Err(RemoteError::Deadlock.into()));
    }
    let limit = process.limits.call_depth;
    if guest.depth > limit {
        let why = format!("calls are nested more than {limit} deep; raise `limits.call-depth`");
        return Ok(Err(RemoteError::TooLarge(why).into()));
    }
    // The frames below will unwind with errors of their own, so the real cause is recorded here.
    serve(store, process, request, Caller::Waiting(call.clone()))
        .await
        .inspect_err(|error| process.fail(error))
}
