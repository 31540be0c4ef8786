//! WIT's streams and futures, as the embedding program has them.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bindery_parcel::types::Type;
use bindery_parcel::{
    Batch, Parcel, decode_item, deserialize_handle, encode_item, serialize_handle,
};
use bytes::{Buf, Bytes};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use serde::de::{DeserializeOwned, Error as _, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::incoming::{Items, is_bytes};
use super::invoke::{Argument, HostHandle};
use super::outgoing::OutgoingStream;
use crate::model::{Error, RemoteError, Result};

/// A `stream<T>`, in an argument or a result.
///
/// Items are made only a little ahead of their reader, and a guest that writes finds out when this is
/// dropped. If it dies first, the last item is [`RemoteError::DeadObject`]. A stream does not keep its
/// service running, so keep the client or the [`Connection`](crate::Connection) while you read.
pub struct ValueStream<T>(Arc<Mutex<Source<T>>>);

/// A `future<T>`, in an argument or a result. It fails if its writer dies first.
pub struct ValueFuture<T>(pub(super) ValueStream<T>);

enum Source<T> {
    Items(BoxStream<'static, Result<T>>),
    Bytes {
        chunks: BoxStream<'static, Result<Bytes>>,
        /// What is left of the latest chunk.
        rest: Bytes,
        from_byte: fn(u8) -> Result<T>,
    },
}

impl<T> Source<T> {
    fn poll_item(&mut self, cx: &mut Context) -> Poll<Option<Result<T>>> {
        match self {
            Self::Items(items) => items.poll_next_unpin(cx),
            Self::Bytes {
                chunks,
                rest,
                from_byte,
            } => {
                while rest.is_empty() {
                    match ready!(chunks.poll_next_unpin(cx)) {
                        Some(chunk) => *rest = chunk?,
                        None => return Poll::Ready(None),
                    }
                }
                Poll::Ready(Some(from_byte(rest.get_u8())))
            }
        }
    }

    /// None if it has only single items.
    fn poll_chunk(&mut self, cx: &mut Context) -> Option<Poll<Option<Result<Bytes>>>> {
        match self {
            Self::Items(_) => None,
            Self::Bytes { chunks, rest, .. } if rest.is_empty() => Some(chunks.poll_next_unpin(cx)),
            Self::Bytes { rest, .. } => Some(Poll::Ready(Some(Ok(std::mem::take(rest))))),
        }
    }
}

impl<T: Send + 'static> ValueStream<T> {
    /// A stream to send. Its items are taken as they are read, also after the call has returned.
    pub fn new(items: impl Stream<Item = T> + Send + 'static) -> Self {
        Self::from_results(items.map(Ok))
    }

    /// The same, but an error cuts it short, as the death of a guest that writes would.
    pub fn from_results(items: impl Stream<Item = Result<T>> + Send + 'static) -> Self {
        Self::of(Source::Items(items.fuse().boxed()))
    }

    fn of(source: Source<T>) -> Self {
        Self(Arc::new(Mutex::new(source)))
    }

    pub(super) fn reading(
        mut items: Items,
        from_byte: fn(u8) -> Result<T>,
        decode: impl Fn(&Type, Parcel<HostHandle>) -> Result<T> + Send + 'static,
    ) -> Self {
        if !items.is_bytes() {
            let next = move |cx: &mut Context| {
                (items.poll_take(cx, 1))
                    .map(|it| Some(it?.and_then(|item| decode(items.ty(), item))))
            };
            return Self::of(Source::Items(stream::poll_fn(next).boxed()));
        }
        let next = move |cx: &mut Context| {
            (items.poll_take(cx, usize::MAX)).map_ok(|it| Bytes::copy_from_slice(it.as_bytes()))
        };
        let (chunks, rest) = (stream::poll_fn(next).boxed(), Bytes::new());
        Self::of(Source::Bytes {
            chunks,
            rest,
            from_byte,
        })
    }

    /// It shares its items with the argument, so that a call that never began can be sent again.
    pub(super) fn as_argument(
        &self,
        encode: fn(&Type, &T) -> Result<Parcel<Argument>>,
    ) -> Argument {
        let source = self.0.clone();
        Argument::Stream(OutgoingStream::new(move |cx, ty| {
            let mut source = source.lock();
            let batch = match is_bytes(ty).then(|| source.poll_chunk(cx)).flatten() {
                Some(chunk) => chunk.map_ok(|it| Batch::of_bytes(&it)),
                None => (source.poll_item(cx))
                    .map(|it| Some(it?.and_then(|item| Ok(Batch::new(encode(ty, &item)?, 1))))),
            };
            batch.map_err(Error::into_remote)
        }))
    }
}

impl ValueStream<u8> {
    /// Bytes to send in chunks, which is far faster than one by one.
    pub fn from_chunks(chunks: impl Stream<Item = Vec<u8>> + Send + 'static) -> Self {
        Self::of(Source::Bytes {
            chunks: chunks.map(|it| Ok(it.into())).fuse().boxed(),
            rest: Bytes::new(),
            from_byte: Ok,
        })
    }

    /// The same bytes in chunks, which is far faster than one by one.
    pub fn into_chunks(self) -> impl Stream<Item = Result<Vec<u8>>> + Send + Unpin {
        stream::poll_fn(move |cx| {
            let mut source = self.0.lock();
            match source.poll_chunk(cx) {
                Some(chunk) => chunk.map_ok(Vec::from),
                None => source.poll_item(cx).map_ok(|byte| vec![byte]),
            }
        })
    }
}

impl<T> Stream for ValueStream<T> {
    type Item = Result<T>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Result<T>>> {
        self.0.lock().poll_item(cx)
    }
}

impl<T: Send + 'static> ValueFuture<T> {
    /// A future to send. It is first polled when the guest reads it.
    pub fn new(value: impl Future<Output = T> + Send + 'static) -> Self {
        Self(ValueStream::new(stream::once(value)))
    }
}

impl<T> Future for ValueFuture<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<T>> {
        let value = ready!(self.0.poll_next_unpin(cx));
        Poll::Ready(value.unwrap_or_else(|| Err(RemoteError::DeadObject.into())))
    }
}

impl<T: Serialize + Send + 'static> Serialize for ValueStream<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let encode = |ty: &Type, item: &T| encode_item(ty, item).map_err(|it| in_item(ty, it));
        serialize_handle(self.as_argument(encode), serializer)
    }
}

impl<T: Serialize + Send + 'static> Serialize for ValueFuture<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

fn in_item(stream: &Type, why: impl fmt::Display) -> Error {
    Error::Invalid(format!("in a `{stream}`, {why}"))
}

fn deserialize<'de, T, D>(from: D, keyword: &str) -> Result<ValueStream<T>, D::Error>
where
    T: DeserializeOwned + Send + 'static,
    D: Deserializer<'de>,
{
    let items =
        Items::of(&deserialize_handle(from)?).filter(|it| it.ty().kind().keyword() == keyword);
    let items =
        items.ok_or_else(|| D::Error::custom(format_args!("this handle is not a `{keyword}`")))?;
    let from_byte = |byte: u8| {
        T::deserialize(byte.into_deserializer()).map_err(|why: serde::de::value::Error| {
            Error::Invalid(format!("in a `stream<u8>`, {why}"))
        })
    };
    let decode = |ty: &Type, item| decode_item(ty, item).map_err(|it| in_item(ty, it));
    Ok(ValueStream::reading(items, from_byte, decode))
}

impl<'de, T: DeserializeOwned + Send + 'static> Deserialize<'de> for ValueStream<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize(deserializer, "stream")
    }
}

impl<'de, T: DeserializeOwned + Send + 'static> Deserialize<'de> for ValueFuture<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize(deserializer, "future").map(Self)
    }
}

impl<T> fmt::Debug for ValueStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ValueStream").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for ValueFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ValueFuture").finish_non_exhaustive()
    }
}
