//! Single values: checking numbers against their types, and catching a name or a byte from serde.

use serde::ser::{Impossible, Serialize, Serializer};

use super::ValueError;
use crate::buffer::Buffer;
use crate::types::{Kind, Type};

/// Adds a whole number, if it is one of the type's values.
#[inline]
pub(super) fn put_integer(out: &mut Buffer, ty: &Type, value: i128) -> bool {
    let (fits, size) = match ty.kind() {
        Kind::S8 => (i8::try_from(value).is_ok(), 1),
        Kind::U8 => (u8::try_from(value).is_ok(), 1),
        Kind::S16 => (i16::try_from(value).is_ok(), 2),
        Kind::U16 => (u16::try_from(value).is_ok(), 2),
        Kind::S32 => (i32::try_from(value).is_ok(), 4),
        Kind::U32 => (u32::try_from(value).is_ok(), 4),
        Kind::S64 => (i64::try_from(value).is_ok(), 8),
        Kind::U64 => (u64::try_from(value).is_ok(), 8),
        _ => return put_float(out, ty, value as f64),
    };
    out.put_number(value as u64, size);
    fits
}

/// Adds a float, if it is in the type's range. It may be rounded.
#[inline]
pub(super) fn put_float(out: &mut Buffer, ty: &Type, value: f64) -> bool {
    match ty.kind() {
        Kind::F64 => out.put(&value.to_le_bytes()),
        Kind::F32 if (value as f32).is_finite() == value.is_finite() => {
            out.put(&(value as f32).to_le_bytes())
        }
        _ => return false,
    }
    true
}

/// What [`Scalar::of`] catches.
pub(super) enum Scalar {
    Integer(i128),
    Name(String),
}

impl Scalar {
    #[inline]
    pub(super) fn of(value: &(impl Serialize + ?Sized)) -> Option<Self> {
        value.serialize(Catcher).ok()
    }

    pub(super) fn name_of(value: &(impl Serialize + ?Sized)) -> Result<String, ValueError> {
        match Self::of(value) {
            Some(Self::Name(name)) => Ok(name),
            _ => Err(ValueError::new(
                "expected a name, as a string or an enum's case",
            )),
        }
    }
}

struct Catcher;

/// An error that costs nothing to make, so that a loop over bytes compiles to a copy.
type Other = std::fmt::Error;

macro_rules! integers {
    ($($method:ident($ty:ty))*) => {$(
        #[inline]
        fn $method(self, value: $ty) -> Result<Scalar, Other> {
            Ok(Scalar::Integer(value.into()))
        }
    )*};
}

macro_rules! others {
    ($($method:ident($($ty:ty),*) -> $ok:ident)*) => {$(
        fn $method(self, $(_: $ty),*) -> Result<Self::$ok, Other> {
            Err(Other {})
        }
    )*};
}

impl Serializer for Catcher {
    type Ok = Scalar;
    type Error = Other;
    type SerializeSeq = Impossible<Scalar, Other>;
    type SerializeTuple = Self::SerializeSeq;
    type SerializeTupleStruct = Self::SerializeSeq;
    type SerializeTupleVariant = Self::SerializeSeq;
    type SerializeMap = Self::SerializeSeq;
    type SerializeStruct = Self::SerializeSeq;
    type SerializeStructVariant = Self::SerializeSeq;

    integers! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
    }

    others! {
        serialize_bool(bool) -> Ok
        serialize_f32(f32) -> Ok
        serialize_f64(f64) -> Ok
        serialize_char(char) -> Ok
        serialize_bytes(&[u8]) -> Ok
        serialize_none() -> Ok
        serialize_unit() -> Ok
        serialize_unit_struct(&'static str) -> Ok
        serialize_seq(Option<usize>) -> SerializeSeq
        serialize_tuple(usize) -> SerializeSeq
        serialize_tuple_struct(&'static str, usize) -> SerializeSeq
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> SerializeSeq
        serialize_map(Option<usize>) -> SerializeSeq
        serialize_struct(&'static str, usize) -> SerializeSeq
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> SerializeSeq
    }

    fn serialize_str(self, name: &str) -> Result<Scalar, Other> {
        Ok(Scalar::Name(name.to_owned()))
    }

    fn serialize_unit_variant(
        self,
        _: &'static str,
        _: u32,
        name: &'static str,
    ) -> Result<Scalar, Other> {
        self.serialize_str(name)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, _: &T) -> Result<Scalar, Other> {
        Err(Other {})
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        inner: &T,
    ) -> Result<Scalar, Other> {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        _: &T,
    ) -> Result<Scalar, Other> {
        Err(Other {})
    }
}
