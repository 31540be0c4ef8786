//! A guest's two-way call.
//!
//! Most calls are answered in their first poll. Only the others pay for a timer, for an edge in the
//! wait graph, and for a boxed future that can run nested calls.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;

use super::nested::{serve_nested, serve_until};
use super::send::{PendingCall, TimeLimit, dispatch};
use super::wait::Waiting;
use super::{Call, Outcome, Request, wait};
use crate::kernel::process::GuestStore;

// Written by hand, because the compiler does not inline an `async fn` into the import's future.
pub(super) struct GuestCall<'a, 's> {
    unsent: Option<(&'a mut GuestStore<'s>, Request)>,
    time_limit: TimeLimit,
    rest: Option<BoxFuture<'a, wasmtime::Result<Outcome>>>,
}

impl<'a, 's> GuestCall<'a, 's> {
    #[inline(always)]
    pub fn new(store: &'a mut GuestStore<'s>, request: Request, time_limit: TimeLimit) -> Self {
        Self {
            unsent: Some((store, request)),
            time_limit,
            rest: None,
        }
    }

    /// The first poll. Returns the outcome if the call finished, and otherwise sets `rest`.
    #[inline(always)]
    fn send(
        &mut self,
        store: &'a mut GuestStore<'s>,
        request: Request,
        cx: &mut Context,
    ) -> wasmtime::Result<Option<Outcome>> {
        let (guest, callee) = (store.data_mut(), &request.target().owner);
        let call = match guest.frame.spare_call.take() {
            Some(call) if call.try_reuse(callee) => call,
            _ => Call::new(&guest.process, callee, guest.frame.caller.call().cloned()),
        };
        if call.is_to_itself() {
            self.rest = Some(Box::pin(call_own_object(store, request, call)));
            return Ok(None);
        }
        wait::pause(&call.caller)?;
        call.defer_wait();
        let mut running = dispatch(&call, request);
        let Some(Poll::Ready(reply)) = running.as_mut().map(|it| it.as_mut().poll(cx)) else {
            let pending = PendingCall::polled_once(call, running, self.time_limit);
            self.rest = Some(Box::pin(wait_for_answer(store, pending)));
            return Ok(None);
        };
        wait::resume(&call.caller, !call.is_wait_deferred());
        call.caller.check_alive()?;
        let outcome = Outcome::Answered(reply);
        call.count(&outcome);
        guest.frame.spare_call = Some(call);
        Ok(Some(outcome))
    }
}

impl Future for GuestCall<'_, '_> {
    type Output = wasmtime::Result<Outcome>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Self::Output> {
        if let Some((store, request)) = self.unsent.take()
            && let Some(outcome) = self.send(store, request, cx)?
        {
            return Poll::Ready(Ok(outcome));
        }
        let rest = self.rest.as_mut().expect("not polled once it has ended");
        rest.as_mut().poll(cx)
    }
}

async fn wait_for_answer(
    store: &mut GuestStore<'_>,
    mut pending: PendingCall,
) -> wasmtime::Result<Outcome> {
    let call = pending.call.clone();
    let _waiting = Waiting::for_answer(&call);
    let outcome = serve_until(store, &call, |cx| pending.poll(cx)).await?;
    call.caller.check_alive()?;
    call.count(&outcome);
    Ok(outcome)
}

async fn call_own_object(
    store: &mut GuestStore<'_>,
    request: Request,
    call: Arc<Call>,
) -> wasmtime::Result<Outcome> {
    let process = &call.caller;
    process.lock().traffic.of(process).calls += 1;
    process.meter.ran_until(process.system.tick());
    let outcome = Outcome::Answered(serve_nested(store, request, &call).await?);
    call.count(&outcome);
    Ok(outcome)
}
