//! A guest's two-way call. Most are answered in their first poll, and only the rest pay for a
//! timer, for being seen to wait, and for a future that can run nested calls.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;

use super::nested::{serve_nested, serve_until};
use super::send::{Patience, Sent, dispatch};
use super::wait::{self, Waiting};
use super::{Call, Outcome, Request};
use crate::process::GuestStore;

// Not `async`, whose steps cannot be made to inline into the import's.
pub(super) struct GuestCall<'a, 's> {
    unsent: Option<(&'a mut GuestStore<'s>, Request)>,
    patience: Patience,
    rest: Option<BoxFuture<'a, wasmtime::Result<Outcome>>>,
}

impl<'a, 's> GuestCall<'a, 's> {
    #[inline(always)]
    pub fn new(store: &'a mut GuestStore<'s>, request: Request, patience: Patience) -> Self {
        Self {
            unsent: Some((store, request)),
            patience,
            rest: None,
        }
    }

    /// Gives the outcome, or sets `rest`.
    #[inline(always)]
    fn send(
        &mut self,
        store: &'a mut GuestStore<'s>,
        request: Request,
        cx: &mut Context,
    ) -> wasmtime::Result<Option<Outcome>> {
        let (guest, callee) = (store.data_mut(), &request.target().owner);
        let call = match guest.frame.spare_call.take() {
            Some(call) if call.reopen(callee) => call,
            _ => Call::new(&guest.process, callee, guest.frame.caller.call().cloned()),
        };
        if call.is_to_itself() {
            self.rest = Some(Box::pin(call_own_object(store, request, call)));
            return Ok(None);
        }
        wait::pause(&call.caller)?;
        call.hide();
        let mut running = dispatch(&call, request);
        let Some(Poll::Ready(reply)) = running.as_mut().map(|it| it.as_mut().poll(cx)) else {
            let sent = Sent::polled_once(call, running, self.patience);
            self.rest = Some(Box::pin(wait_for_answer(store, sent)));
            return Ok(None);
        };
        wait::resume(&call.caller, !call.is_hidden());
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

async fn wait_for_answer(store: &mut GuestStore<'_>, mut sent: Sent) -> wasmtime::Result<Outcome> {
    let call = sent.call.clone();
    let _waiting = Waiting::for_answer(&call);
    let outcome = serve_until(store, &call, |cx| sent.poll(cx)).await?;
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
