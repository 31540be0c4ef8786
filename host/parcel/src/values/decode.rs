//! Turns a parcel into Rust values, as the WIT types direct.

use std::any::Any;

use serde::de::value::SeqDeserializer;
use serde::de::{DeserializeOwned, Deserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::decode_parts::{Bytes, Case, Fields, Items, Name, Pairs};
use super::error::PathSegment;
use super::{ValueError, handle};
use crate::cursor::Cursor;
use crate::types::{Kind, Signature, Type};
use crate::{Malformed, Parcel, handle_list};

/// Reads a call's result. With `unwrap_remote`, the result must be the `ok` of a
/// `result<T, remote-error>`, and `R` stands for the `T`.
pub fn decode_result<R: DeserializeOwned, H: Any>(
    signature: &Signature,
    mut parcel: Parcel<H>,
    unwrap_remote: bool,
) -> Result<R, ValueError> {
    let mut input = Input {
        handles: parcel.handles.take().into_iter(),
        data: Cursor(&parcel.data),
    };
    let ty = match signature.remote_ok() {
        Some(ok) if unwrap_remote => match input.data.number(1)? {
            0 => ok,
            _ => return Err(ValueError::new("the call failed, and has no value")),
        },
        _ => signature.result.as_ref(),
    };
    R::deserialize(Decoder {
        input: &mut input,
        ty,
    })
    .map_err(|error| error.at(PathSegment::Result))
}

/// Reads one item of a stream, or the value of a future.
pub fn decode_item<R: DeserializeOwned, H: Any>(
    stream: &Type,
    mut parcel: Parcel<H>,
) -> Result<R, ValueError> {
    let mut input = Input {
        handles: parcel.handles.take().into_iter(),
        data: Cursor(&parcel.data),
    };
    R::deserialize(Decoder {
        input: &mut input,
        ty: stream.payload(),
    })
}

/// What is left of the parcel.
pub(super) struct Input<'p, H> {
    pub(super) data: Cursor<'p>,
    handles: handle_list::IntoIter<H>,
}

pub(super) struct Decoder<'a, 'p, H> {
    pub(super) input: &'a mut Input<'p, H>,
    /// `None` for a result or a payload that is not there.
    pub(super) ty: Option<&'a Type>,
}

impl<'a, 'p, H> Decoder<'a, 'p, H> {
    #[inline]
    pub(super) fn new(input: &'a mut Input<'p, H>, ty: &'a Type) -> Self {
        Self {
            input,
            ty: Some(ty),
        }
    }

    /// The key and the value of a map, or of a list of pairs.
    fn pair(&self) -> Option<&'a [Type; 2]> {
        match self.ty?.kind() {
            Kind::List(item) | Kind::Map(item) => item.as_pair(),
            _ => None,
        }
    }

    fn next_handle(&mut self) -> Option<Result<H, Malformed>> {
        self.ty.filter(|ty| ty.kind().is_handle())?;
        Some(self.input.handles.next().ok_or(Malformed::Handles))
    }
}

impl<'de, H: Any> Deserializer<'de> for Decoder<'_, '_, H> {
    type Error = ValueError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string option unit unit_struct
        identifier
    }

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        let Self {
            input,
            ty: Some(ty),
        } = self
        else {
            return visitor.visit_unit();
        };
        let data = &mut input.data;
        match ty.kind() {
            Kind::Bool => visitor.visit_bool(data.number(1)? != 0),
            Kind::S8 => visitor.visit_i8(data.number(1)? as i8),
            Kind::U8 => visitor.visit_u8(data.number(1)? as u8),
            Kind::S16 => visitor.visit_i16(data.number(2)? as i16),
            Kind::U16 => visitor.visit_u16(data.number(2)? as u16),
            Kind::S32 => visitor.visit_i32(data.number(4)? as i32),
            Kind::U32 => visitor.visit_u32(data.number(4)? as u32),
            Kind::S64 => visitor.visit_i64(data.number(8)?.cast_signed()),
            Kind::U64 => visitor.visit_u64(data.number(8)?),
            Kind::F32 => visitor.visit_f32(f32::from_bits(data.number(4)? as u32)),
            Kind::F64 => visitor.visit_f64(f64::from_bits(data.number(8)?)),
            Kind::Char => visitor.visit_char(data.char()?),
            Kind::String => visitor.visit_str(data.text()?),
            Kind::List(item) if matches!(item.kind(), Kind::U8) => {
                Bytes::visit(data.counted_bytes()?, visitor)
            }
            // JSON has no other keys, so other maps are given as their pairs.
            Kind::Map(entry)
                if let Some(pair) = entry.as_pair()
                    && matches!(pair[0].kind(), Kind::String) =>
            {
                Pairs::visit(input, pair, visitor)
            }
            Kind::List(item) | Kind::Map(item) => {
                let count = data.length()?;
                Items::visit(input, std::iter::repeat_n(item, count), visitor)
            }
            Kind::FixedList(item, length) if matches!(item.kind(), Kind::U8) => {
                Bytes::visit(data.bytes(*length as usize)?, visitor)
            }
            Kind::FixedList(item, length) => {
                Items::visit(input, std::iter::repeat_n(item, *length as usize), visitor)
            }
            Kind::Tuple(types) => Items::visit(input, types.iter(), visitor),
            Kind::Record(fields) => Fields::visit(input, fields, &[], visitor),
            Kind::Option(_) => match data.case(ty)? {
                (_, Some(some)) => visitor.visit_some(Decoder::new(input, some)),
                (_, None) => visitor.visit_none(),
            },
            Kind::Result { .. } => Case::read(input, ty, &[])?.visit_as_map(visitor),
            Kind::Variant(_) | Kind::Enum(_) => Case::read(input, ty, &[])?.visit_as_data(visitor),
            Kind::Flags(names) => {
                SeqDeserializer::new(data.flags(ty, names)?.map(Name)).deserialize_any(visitor)
            }
            Kind::Own(_) | Kind::Borrow(_) => Err(ValueError::new(format_args!(
                "a `{ty}` is not data: it can be read only as a binder"
            ))),
            Kind::Stream(_) | Kind::Future(_) => Err(ValueError::new(format_args!(
                "a `{ty}` is not data: it can be read only as an `IncomingStream` or an `IncomingFuture`"
            ))),
        }
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.ty.map(Type::kind) {
            Some(Kind::Map(entry)) => {
                let count = self.input.data.length()?;
                Items::visit(self.input, std::iter::repeat_n(entry, count), visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.deserialize_seq(visitor)
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        let data = &mut self.input.data;
        match self.ty.map(Type::kind) {
            Some(Kind::List(item)) if matches!(item.kind(), Kind::U8) => {
                visitor.visit_bytes(data.counted_bytes()?)
            }
            Some(Kind::FixedList(item, length)) if matches!(item.kind(), Kind::U8) => {
                visitor.visit_bytes(data.bytes(*length as usize)?)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        if name != handle::NEWTYPE {
            return visitor.visit_newtype_struct(self);
        }
        match self.next_handle() {
            Some(handle) => handle::with_handle(handle?, || visitor.visit_unit()),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.pair() {
            Some(pair) => Pairs::visit(self.input, pair, visitor),
            None => self.deserialize_any(visitor),
        }
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        rust_names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self.ty.map(Type::kind) {
            Some(Kind::Record(fields)) => Fields::visit(self.input, fields, rust_names, visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        rust_names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self.ty {
            Some(ty) if ty.named_case(0).is_some() => {
                visitor.visit_enum(Case::read(self.input, ty, rust_names)?)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(
        mut self,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self.next_handle().transpose()? {
            Some(_) => visitor.visit_unit(),
            None => self.deserialize_any(visitor),
        }
    }
}
