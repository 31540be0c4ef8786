//! Streams and futures that the embedding program gets from a guest.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bindery_parcel::types::{Kind, Type};
use bindery_parcel::{Batch, Parcel, decode_item, deserialize_handle};
use futures::Stream;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};

use super::invoke::HostHandle;
use crate::kernel::call::{Handle, PipeReader};
use crate::kernel::process::Process;
use crate::model::{Error, RemoteError, Result};

/// Reads a pipe for the operator.
pub(super) struct Items {
    reader: PipeReader,
    unread: Batch<Handle>,
    operator: Arc<Process>,
}

impl Items {
    /// None if the handle is not a stream or a future.
    pub fn of(handle: &HostHandle) -> Option<Self> {
        Some(Self {
            reader: handle.node.take_stream()?,
            unread: Batch::of_bytes(&[]),
            operator: handle.operator.clone(),
        })
    }

    pub fn ty(&self) -> &Type {
        self.reader.ty()
    }

    pub fn is_bytes(&self) -> bool {
        let (kind, payload) = (self.ty().kind(), self.ty().payload().map(Type::kind));
        matches!((kind, payload), (Kind::Stream(_), Some(Kind::U8)))
    }

    /// Gives at most `count` items, one after another.
    pub fn poll_take(
        &mut self,
        cx: &mut Context,
        count: usize,
    ) -> Poll<Option<Result<Parcel<HostHandle>>>> {
        // A writer on another thread may never let the pipe run dry.
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        if self.unread.is_empty() {
            match ready!(self.reader.poll_next(cx, &self.operator)) {
                Some(batch) => self.unread = batch?,
                None => return Poll::Ready(None),
            }
        }
        budget.made_progress();
        let batch = self.unread.take(self.reader.ty().payload(), count);
        let parcel = batch
            .map_err(|it| Error::Invalid(it.to_string()))?
            .into_parcel();
        Poll::Ready(Some(Ok(HostHandle::all_in(parcel, &self.operator))))
    }

    fn poll_item<T: DeserializeOwned>(&mut self, cx: &mut Context) -> Poll<Option<Result<T>>> {
        let item = ready!(self.poll_take(cx, 1));
        Poll::Ready(item.map(|item| {
            let ty = self.ty();
            decode_item(ty, item?).map_err(|why| Error::Invalid(format!("in a `{ty}`, {why}")))
        }))
    }

    fn deserialize<'de, D: Deserializer<'de>>(from: D, keyword: &str) -> Result<Self, D::Error> {
        let items = Self::of(&deserialize_handle(from)?);
        (items.filter(|it| it.ty().kind().keyword() == keyword))
            .ok_or_else(|| D::Error::custom(format_args!("this handle is not a `{keyword}`")))
    }
}

/// A `stream<T>` in a call's result. Its items are read as the results of calls are.
///
/// The guest writes only as fast as this is read, and finds out when it is dropped. If the guest
/// dies first, the last item is [`RemoteError::DeadObject`]. Keep the [`Connection`](crate::Connection)
/// meanwhile, since a stream does not keep its service running.
pub struct IncomingStream<T>(Items, PhantomData<fn() -> T>);

impl IncomingStream<u8> {
    /// The same bytes in chunks, which is far faster than one by one.
    pub fn into_chunks(self) -> impl Stream<Item = Result<Vec<u8>>> + Send + Unpin {
        let mut items = self.0;
        futures::stream::poll_fn(move |cx| match items.is_bytes() {
            true => (items.poll_take(cx, usize::MAX)).map_ok(|chunk| chunk.as_bytes().to_vec()),
            false => items.poll_item(cx).map_ok(|byte| vec![byte]),
        })
    }
}

impl<T: DeserializeOwned> Stream for IncomingStream<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Result<T>>> {
        self.0.poll_item(cx)
    }
}

/// A `future<T>` in a call's result. It fails with [`RemoteError::DeadObject`] if the guest dies first.
pub struct IncomingFuture<T>(Items, PhantomData<fn() -> T>);

impl<T: DeserializeOwned> Future for IncomingFuture<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<T>> {
        let value = ready!(self.0.poll_item(cx));
        Poll::Ready(value.unwrap_or_else(|| Err(RemoteError::DeadObject.into())))
    }
}

macro_rules! incoming {
    ($name:ident, $keyword:literal) => {
        impl<'de, T> Deserialize<'de> for $name<T> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Ok(Self(
                    Items::deserialize(deserializer, $keyword)?,
                    PhantomData,
                ))
            }
        }

        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(self.0.ty()).finish()
            }
        }
    };
}

incoming!(IncomingStream, "stream");
incoming!(IncomingFuture, "future");
