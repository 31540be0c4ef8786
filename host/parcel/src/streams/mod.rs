//! Streams and futures of any type, into and out of a Store. A future is a stream of one item.
//!
//! wasmtime moves items only of a Rust type that is known when the host is compiled. So all but
//! bytes, and items without a value, go as [`Slot`]s, which fit any type.

mod consumer;
mod producer;
mod slot;

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use wasmtime::component::__internal::{InterfaceType, LiftContext, LowerContext};
use wasmtime::component::{FutureReader, Lift, StreamReader};
use wasmtime::{Result, StoreContextMut, ValRaw, bail};

use self::consumer::Consumer;
use self::producer::Producer;
use self::slot::Slot;
use crate::engine::lower_index;
use crate::types::{Kind, Type};
use crate::{Batch, BatchLimits, GuestHandle, Malformed, TooLarge};

/// Where the items that a guest reads come from. `data` is that of the guest's Store.
pub trait ItemSource: Any + Send {
    /// A stream or a future.
    fn ty(&self) -> &Type;

    /// The next batch, which is not empty, or `None` at the end. An error traps the guest.
    fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
        data: &mut dyn Any,
    ) -> Poll<Result<Option<Batch<GuestHandle>>>>;
}

/// Where the items that a guest writes go. It is dropped when the guest closes the stream.
pub trait ItemSink: Send {
    /// How much it will take now. `None` if the reader has gone.
    fn poll_space(&mut self, cx: &mut Context<'_>) -> Poll<Option<BatchLimits>>;

    /// Returns whether the stream goes on. `data` is that of the guest's Store.
    fn send(
        &mut self,
        data: &mut dyn Any,
        batch: Result<Batch<GuestHandle>, Box<TooLarge<GuestHandle>>>,
    ) -> Result<bool>;
}

/// A stream in a parcel that is leaving a Store or entering one. Clones share the one end.
#[derive(Clone)]
pub struct GuestStream(Arc<Mutex<Option<StreamEnd>>>);

pub enum StreamEnd {
    Outgoing(Outgoing),
    /// It becomes a stream of the Store only when it is lowered, so dropping it leaks nothing.
    Incoming(Box<dyn ItemSource>),
}

/// A stream that a guest has handed over. It stays in the Store until it is connected or closed.
pub struct Outgoing(Reader);

enum Reader {
    Bytes(StreamReader<u8>),
    Items(StreamReader<Slot>),
    Signals(StreamReader<()>),
    Value(FutureReader<Slot>),
    Signal(FutureReader<()>),
}

impl Outgoing {
    pub fn connect<T>(self, store: StoreContextMut<'_, T>, sink: Box<dyn ItemSink>) -> Result<()> {
        match self.0 {
            Reader::Bytes(reader) => reader.pipe(store, Consumer::new(sink)),
            Reader::Items(reader) => reader.pipe(store, Consumer::new(sink)),
            Reader::Signals(reader) => reader.pipe(store, Consumer::new(sink)),
            Reader::Value(reader) => reader.pipe(store, Consumer::new(sink)),
            Reader::Signal(reader) => reader.pipe(store, Consumer::new(sink)),
        }
    }

    /// Tells its writer that nobody reads it.
    pub fn close<T>(self, store: StoreContextMut<'_, T>) -> Result<()> {
        match self.0 {
            Reader::Bytes(mut reader) => reader.close(store),
            Reader::Items(mut reader) => reader.close(store),
            Reader::Signals(mut reader) => reader.close(store),
            Reader::Value(mut reader) => reader.close(store),
            Reader::Signal(mut reader) => reader.close(store),
        }
    }
}

impl GuestStream {
    pub fn new(end: StreamEnd) -> Self {
        Self(Arc::new(Mutex::new(Some(end))))
    }

    /// None if it has been taken already.
    pub fn take(&self) -> Option<StreamEnd> {
        self.0.lock().ok()?.take()
    }

    #[inline(never)]
    pub(crate) fn lift(cx: &mut LiftContext<'_>, ty: InterfaceType, index: u32) -> Result<Self> {
        let (types, index) = (cx.types, &ValRaw::u32(index));
        let reader = match ty {
            InterfaceType::Stream(table) => match types[types[table].ty].payload {
                Some(InterfaceType::U8) => {
                    Reader::Bytes(Lift::linear_lift_from_flat(cx, ty, index)?)
                }
                Some(_) => Reader::Items(Lift::linear_lift_from_flat(cx, ty, index)?),
                None => Reader::Signals(Lift::linear_lift_from_flat(cx, ty, index)?),
            },
            InterfaceType::Future(table) => match types[types[table].ty].payload {
                Some(_) => Reader::Value(Lift::linear_lift_from_flat(cx, ty, index)?),
                None => Reader::Signal(Lift::linear_lift_from_flat(cx, ty, index)?),
            },
            _ => bail!(Malformed::Handles),
        };
        Ok(Self::new(StreamEnd::Outgoing(Outgoing(reader))))
    }

    #[inline(never)]
    pub(crate) fn lower<T>(&self, cx: &mut LowerContext<'_, T>, ty: InterfaceType) -> Result<u32> {
        let Some(StreamEnd::Incoming(source)) = self.take() else {
            bail!(Malformed::Handles);
        };
        macro_rules! lower_as {
            ($reader:ident, $item:ty) => {{
                let producer = Producer::<$item>::new(source);
                let reader = $reader::<$item>::new(&mut cx.store, producer)?;
                lower_index(cx, ty, &reader)
            }};
        }
        let given = source.ty().clone();
        match (ty, given.kind(), given.payload().map(Type::kind)) {
            (InterfaceType::Stream(_), Kind::Stream(_), payload) => match payload {
                Some(Kind::U8) => lower_as!(StreamReader, u8),
                Some(_) => lower_as!(StreamReader, Slot),
                None => lower_as!(StreamReader, ()),
            },
            (InterfaceType::Future(_), Kind::Future(_), Some(_)) => lower_as!(FutureReader, Slot),
            (InterfaceType::Future(_), Kind::Future(_), None) => lower_as!(FutureReader, ()),
            _ => bail!(Malformed::Handles),
        }
    }
}

impl PartialEq for GuestStream {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for GuestStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GuestStream")
    }
}
