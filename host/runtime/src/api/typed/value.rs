//! Rust values straight into a parcel and out of one. The types have been compared already, so
//! nothing here looks at a WIT type.

use std::sync::Arc;

use bindery_parcel::{Cursor, Malformed, Parcel};

use crate::api::incoming::Items;
use crate::api::invoke::{Argument, HostHandle};
use crate::api::{Binder, ValueFuture, ValueStream};
use crate::kernel::call::{Handle, NodeRef};
use crate::kernel::process::Process;
use crate::model::{Error, RemoteError, Result};

pub trait Encode {
    fn encode(&self, to: &mut Writer);

    fn encode_all(items: &[Self], to: &mut Writer)
    where
        Self: Sized,
    {
        items.iter().for_each(|it| it.encode(to));
    }
}

pub trait Value: Encode + Sized + Send + 'static {
    fn decode(from: &mut Reader<'_>) -> Result<Self>;

    fn decode_many(count: usize, from: &mut Reader<'_>) -> Result<Vec<Self>> {
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(Self::decode(from)?);
        }
        Ok(items)
    }

    /// For the items of a `stream<u8>`, which come in chunks.
    fn from_byte(_: u8) -> Result<Self> {
        Err(malformed(Malformed::Unsupported))
    }
}

#[derive(Default)]
pub struct Writer(pub(in crate::api) Parcel<Argument>);

impl Writer {
    #[inline]
    pub fn write(&mut self, value: &impl Encode) {
        value.encode(self);
    }

    /// Writes the number of one of so many `cases`.
    #[inline]
    pub fn tag(&mut self, tag: u64, cases: usize) {
        self.0.data.put_number(tag, tag_size(cases));
    }
}

#[inline]
fn tag_size(cases: usize) -> usize {
    match cases {
        ..=0x100 => 1,
        0x101..=0x1_0000 => 2,
        _ => 4,
    }
}

pub struct Reader<'a> {
    data: Cursor<'a>,
    handles: &'a mut dyn Iterator<Item = &'a NodeRef>,
    operator: &'a Arc<Process>,
    /// The service that gave the values, and so has the methods of their resources.
    pub(super) service: Option<&'a NodeRef>,
}

impl Reader<'_> {
    #[inline]
    pub(super) fn with<T>(
        parcel: &Parcel<Handle>,
        operator: &Arc<Process>,
        service: Option<&NodeRef>,
        read: impl FnOnce(&mut Reader<'_>) -> Result<T>,
    ) -> Result<T> {
        let handles = &mut parcel.handles.iter().map(|it| &it.node);
        read(&mut Reader {
            data: Cursor(parcel.as_bytes()),
            handles,
            operator,
            service,
        })
    }

    #[inline]
    pub fn read<T: Value>(&mut self) -> Result<T> {
        T::decode(self)
    }

    #[inline]
    pub fn tag(&mut self, cases: usize) -> Result<u64> {
        self.data.number(tag_size(cases)).map_err(malformed)
    }

    pub fn unexpected(&self) -> Error {
        malformed(Malformed::Discriminant)
    }

    pub(super) fn handle(&mut self) -> Result<HostHandle> {
        let node = self
            .handles
            .next()
            .ok_or_else(|| malformed(Malformed::Handles))?
            .clone();
        Ok(HostHandle {
            node,
            operator: self.operator.clone(),
        })
    }
}

#[cold]
fn malformed(why: Malformed) -> Error {
    Error::Invalid(format!("a value does not fit its type: {why}"))
}

macro_rules! number {
    ($($ty:ty, $to_bits:expr, $from_bits:expr;)*) => {$(
        impl Encode for $ty {
            #[inline]
            fn encode(&self, to: &mut Writer) {
                to.0.data.put_number($to_bits(*self), size_of::<Self>());
            }
        }

        impl Value for $ty {
            #[inline]
            fn decode(from: &mut Reader<'_>) -> Result<Self> {
                from.data.number(size_of::<Self>()).map($from_bits).map_err(malformed)
            }
        }
    )*};
    ($($ty:ty)*) => { number!($($ty, |it| it as u64, |it| it as $ty;)*); };
}

number!(i8 u16 i16 u32 i32 i64);
number! {
    u64, u64::from, u64::from;
    bool, u64::from, |it| it != 0;
    f32, |it: f32| it.to_bits().into(), |it| f32::from_bits(it as u32);
    f64, f64::to_bits, f64::from_bits;
}

impl Encode for u8 {
    #[inline]
    fn encode(&self, to: &mut Writer) {
        to.0.data.put_number((*self).into(), 1);
    }

    fn encode_all(items: &[u8], to: &mut Writer) {
        to.0.data.put(items);
    }
}

impl Value for u8 {
    #[inline]
    fn decode(from: &mut Reader<'_>) -> Result<Self> {
        from.data.number(1).map(|it| it as u8).map_err(malformed)
    }

    fn decode_many(count: usize, from: &mut Reader<'_>) -> Result<Vec<u8>> {
        from.data
            .bytes(count)
            .map(<[u8]>::to_vec)
            .map_err(malformed)
    }

    fn from_byte(byte: u8) -> Result<Self> {
        Ok(byte)
    }
}

/// Implements both traits with the body of each method.
macro_rules! value {
    ($([$($generic:tt)*] $ty:ty, |$it:ident, $to:pat_param| $encode:expr, |$from:pat_param| $decode:expr;)*) => {$(
        impl<$($generic)*> Encode for $ty {
            #[inline]
            fn encode(&self, $to: &mut Writer) {
                let $it = self;
                $encode
            }
        }

        impl<$($generic)*> Value for $ty {
            #[inline]
            fn decode($from: &mut Reader<'_>) -> Result<Self> {
                $decode
            }
        }
    )*};
}

value! {
    [] (), |_unit, _| (), |_| Ok(());
    [] char, |it, to| to.write(&u32::from(*it)), |from| from.data.char().map_err(malformed);
    [] String, |it, to| to.write(&it.as_str()), |from| from.data.text().map(Into::into).map_err(malformed);
    [] RemoteError, |it, to| it.write(&mut to.0), |from| Self::read(&mut from.data).map_err(malformed);
    [] Binder, |it, to| to.0.handles.push(Argument::Held(it.0.clone())), |from| from.handle().map(Self);
    [T: Value] Vec<T>, |it, to| to.write(&it.as_slice()), |from| {
        let count = from.data.length().map_err(malformed)?;
        T::decode_many(count, from)
    };
    [T: Value, const N: usize] [T; N], |it, to| T::encode_all(it, to), |from| {
        (T::decode_many(N, from)?.try_into()).map_err(|_| malformed(Malformed::Truncated))
    };
    [T: Value] Option<T>, |it, to| {
        to.write(&it.is_some());
        it.iter().for_each(|some| to.write(some));
    }, |from| from.read::<bool>()?.then(|| from.read()).transpose();
    [T: Value, E: Value] Result<T, E>, |it, to| {
        to.write(&it.is_err());
        match it {
            Ok(ok) => to.write(ok),
            Err(err) => to.write(err),
        }
    }, |from| if from.read()? { from.read().map(Err) } else { from.read().map(Ok) };
    [T: Value] ValueFuture<T>, |it, to| to.write(&it.0), |from| from.read().map(Self);
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        #[allow(non_snake_case)]
        impl<$first: Encode, $($rest: Encode),*> Encode for ($first, $($rest),*) {
            fn encode(&self, to: &mut Writer) {
                let ($first, $($rest),*) = self;
                to.write($first);
                $(to.write($rest);)*
            }
        }

        impl<$first: Value, $($rest: Value),*> Value for ($first, $($rest),*) {
            fn decode(from: &mut Reader<'_>) -> Result<Self> {
                Ok((from.read()?, $(from.read::<$rest>()?),*))
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L M N O P);

impl Encode for str {
    #[inline]
    fn encode(&self, to: &mut Writer) {
        to.0.data.put_counted(self.as_bytes());
    }
}

impl<T: Encode> Encode for [T] {
    fn encode(&self, to: &mut Writer) {
        to.0.data.put_length(self.len());
        T::encode_all(self, to);
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    #[inline]
    fn encode(&self, to: &mut Writer) {
        (**self).encode(to);
    }
}

impl<T: Value> Encode for ValueStream<T> {
    fn encode(&self, to: &mut Writer) {
        to.0.handles.push(self.as_argument(|_, item| {
            let mut writer = Writer::default();
            writer.write(item);
            Ok(writer.0)
        }));
    }
}

impl<T: Value> Value for ValueStream<T> {
    fn decode(from: &mut Reader<'_>) -> Result<Self> {
        let (handle, service) = (from.handle()?, from.service.cloned());
        let items = Items::of(&handle).ok_or_else(|| malformed(Malformed::Handles))?;
        Ok(Self::reading(items, T::from_byte, move |_, item| {
            let handles = &mut item.handles.iter().map(|it| &it.node);
            let (data, operator) = (Cursor(item.as_bytes()), &handle.operator);
            T::decode(&mut Reader {
                data,
                handles,
                operator,
                service: service.as_ref(),
            })
        }))
    }
}
