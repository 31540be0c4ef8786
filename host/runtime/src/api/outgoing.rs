//! Streams and futures that the embedding program sends to a guest.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use bindery_parcel::types::{Kind, Type};
use bindery_parcel::{Batch, Parcel, encode_item, serialize_handle};
use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use serde::{Serialize, Serializer};

use super::invoke::Argument;
use crate::kernel::call::{NodeRef, PipeWriter, pipe, too_large};
use crate::kernel::process::Process;
use crate::model::{EventKind, RemoteError};

/// Gives the next items of a stream of this type, or why they are not of that type.
type Source =
    Box<dyn FnMut(&mut Context, &Type) -> Poll<Option<Result<Batch<Argument>, String>>> + Send>;

/// An argument for a `stream<T>`, or for a `future<T>`, which takes the first item.
///
/// Items are taken only as the guest reads them, also after the call has returned. One that is not
/// a `T` cuts the stream short, with a warning. Clones share the items, and one guest may read them.
#[derive(Clone)]
pub struct OutgoingStream(Arc<Mutex<Option<Source>>>);

impl OutgoingStream {
    /// Sends each item, as an argument of a call would be sent.
    pub fn new<T: Serialize>(items: impl Stream<Item = T> + Send + 'static) -> Self {
        Self::of(items, |item, ty| {
            let item = encode_item(ty, &item).map_err(|error| error.to_string())?;
            Ok(Batch::new(item, 1))
        })
    }

    /// Sends a `stream<u8>` in chunks, which is far faster than byte by byte.
    pub fn bytes<T: AsRef<[u8]>>(chunks: impl Stream<Item = T> + Send + 'static) -> Self {
        Self::of(chunks, |chunk, ty| {
            match (ty.kind(), ty.payload().map(Type::kind)) {
                (Kind::Stream(_), Some(Kind::U8)) => Ok(Batch::of_bytes(chunk.as_ref())),
                _ => Err(format!("expected a `{ty}`, found bytes")),
            }
        })
    }

    pub(super) fn of_encoded(items: Vec<Parcel<Argument>>) -> Self {
        Self::of(futures::stream::iter(items), |it, _| Ok(Batch::new(it, 1)))
    }

    fn of<T>(
        items: impl Stream<Item = T> + Send + 'static,
        encode: impl Fn(T, &Type) -> Result<Batch<Argument>, String> + Send + 'static,
    ) -> Self {
        let mut items = Box::pin(items);
        let source: Source =
            Box::new(move |cx, ty| items.poll_next_unpin(cx).map(|it| Some(encode(it?, ty))));
        Self(Arc::new(Mutex::new(Some(source))))
    }

    /// Gives the node to send. Until that is read no item is taken, so the call can be sent again.
    pub(super) fn start(self, ty: &Type, operator: &Arc<Process>) -> NodeRef {
        let ((writer, reader), sender) = (pipe(ty.clone(), operator), operator.clone());
        operator.system.spawn(async move {
            if let Err(error) = self.write_all(&writer, &sender).await {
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
                unsent = batch.map_err(RemoteError::Failed)?;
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

impl Serialize for OutgoingStream {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_handle(Argument::Stream(self.clone()), serializer)
    }
}

impl fmt::Debug for OutgoingStream {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("OutgoingStream").finish_non_exhaustive()
    }
}
