//! Writes the streams and futures that the embedding program sends to a guest.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll};

use bindery_parcel::types::Type;
use bindery_parcel::{Batch, Parcel};
use futures::FutureExt;
use parking_lot::Mutex;

use super::invoke::Argument;
use crate::kernel::call::{NodeRef, PipeWriter, pipe, too_large};
use crate::kernel::process::Process;
use crate::model::{EventKind, RemoteError};

pub(super) type NextBatch = Poll<Option<Result<Batch<Argument>, RemoteError>>>;

/// Gives the next items of a stream of this type.
type Source = Box<dyn FnMut(&mut Context, &Type) -> NextBatch + Send>;

/// Clones share the items, and only one of them may be read.
#[derive(Clone)]
pub(super) struct OutgoingStream(Arc<Mutex<Option<Source>>>);

impl OutgoingStream {
    pub fn new(source: impl FnMut(&mut Context, &Type) -> NextBatch + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(source)))))
    }

    pub fn of_encoded(items: Vec<Parcel<Argument>>) -> Self {
        let mut items = items.into_iter();
        Self::new(move |_, _| Poll::Ready(items.next().map(|it| Ok(Batch::new(it, 1)))))
    }

    /// Gives the node to send. Until that is read no item is taken, so the call can be sent again.
    pub fn start(self, ty: &Type, operator: &Arc<Process>) -> NodeRef {
        let ((writer, reader), sender) = (pipe(ty.clone(), operator), operator.clone());
        operator.system.spawn(async move {
            let written = AssertUnwindSafe(self.write_all(&writer, &sender)).catch_unwind();
            let panicked = |_| Err(RemoteError::Failed("the host's writer panicked".into()));
            if let Err(error) = written.await.unwrap_or_else(panicked) {
                sender.emit(|| EventKind::Warning {
                    message: format!("a `{}` that it sent was cut short: {error}", writer.ty()),
                });
                writer.end(Err(error));
            }
        });
        NodeRef::stream(operator, reader)
    }

    async fn write_all(self, pipe: &PipeWriter, sender: &Arc<Process>) -> Result<(), RemoteError> {
        let (ty, space) = (pipe.ty(), || poll_fn(|cx| pipe.poll_space(cx)));
        if space().await.is_none() {
            return Ok(());
        }
        let taken = || RemoteError::Failed("another call has read its items".into());
        let mut source = self.0.lock().take().ok_or_else(taken)?;
        let mut unsent = Batch::of_bytes(&[]);
        while let Some(limits) = space().await {
            while unsent.is_empty() {
                let next = poll_fn(|cx| match pipe.poll_closed(cx) {
                    Poll::Ready(()) => Poll::Ready(None),
                    Poll::Pending => source(cx, ty),
                });
                let Some(batch) = next.await else {
                    return Ok(());
                };
                unsent = batch?;
                tokio::task::consume_budget().await;
            }
            let batch = unsent.take(ty.payload(), limits.bytes.min(limits.message));
            let batch = batch.map_err(|error| RemoteError::Failed(error.to_string()))?;
            if batch.bytes().len() > limits.message {
                return Err(*too_large("item", limits.message));
            }
            let count = batch.len();
            let items = Argument::check_all(batch.into_parcel(), ty.payload(), sender);
            pipe.send(Batch::new(items.map_err(RemoteError::Failed)?, count));
        }
        Ok(())
    }
}
