//! Turns Rust values into a parcel, as the WIT types direct.

use std::any::Any;
use std::fmt::Display;

use serde::ser::{Serialize, SerializeSeq, Serializer};

use super::encode_parts::{Entries, Fields, Items, check_length};
use super::error::{PathSegment, quote};
use super::scalar::{Scalar, put_float, put_integer};
use super::{ValueError, handle, names};
use crate::Parcel;
use crate::types::{Kind, Signature, Type};

pub(super) type Done = Result<(), ValueError>;

/// Makes a call's arguments from a tuple, a JSON array, or a struct of named arguments.
///
/// `target` fills the first parameter. Arguments of `option` types may be left off the end.
pub fn encode_args<H: Any>(
    signature: &Signature,
    target: Option<H>,
    arguments: &(impl Serialize + ?Sized),
) -> Result<Parcel<H>, ValueError> {
    let mut parcel = Parcel::default();
    let params = put_target(&mut parcel, signature, target)?;
    arguments.serialize(Encoder {
        out: &mut parcel,
        slot: Slot::Arguments(params),
    })?;
    Ok(parcel)
}

/// Makes one item of a stream, or the value of a future.
pub fn encode_item<H: Any>(
    stream: &Type,
    item: &(impl Serialize + ?Sized),
) -> Result<Parcel<H>, ValueError> {
    let mut parcel = Parcel::default();
    item.serialize(Encoder {
        out: &mut parcel,
        slot: stream.payload().map_or(Slot::Nothing, Slot::Value),
    })?;
    Ok(parcel)
}

/// Adds a call's target to the parcel, and returns the remaining parameters.
pub(super) fn put_target<'s, H>(
    parcel: &mut Parcel<H>,
    signature: &'s Signature,
    target: Option<H>,
) -> Result<&'s [(String, Type)], ValueError> {
    match (target, signature.params.as_slice()) {
        (None, params) => Ok(params),
        (Some(target), [(_, first), params @ ..]) if first.kind().resource().is_some() => {
            parcel.handles.push(target);
            Ok(params)
        }
        _ => Err(ValueError::new(format_args!(
            "`{signature}` does not take a target first"
        ))),
    }
}

/// The destination of the value being encoded.
#[derive(Clone, Copy)]
pub(super) enum Slot<'a> {
    Arguments(&'a [(String, Type)]),
    Value(&'a Type),
    /// The payload of a case that has none.
    Nothing,
}

impl Slot<'_> {
    #[cold]
    pub(super) fn mismatch(self, found: impl Display) -> ValueError {
        match self {
            Self::Arguments(params) => {
                let names: Vec<&str> = params.iter().map(|(name, _)| &**name).collect();
                let comma = if names.len() == 1 { "," } else { "" };
                ValueError::new(format_args!(
                    "expected the arguments `({}{comma})`, found {found}",
                    names.join(", ")
                ))
            }
            Self::Value(ty) => ValueError::expected(Some(ty), found),
            Self::Nothing => ValueError::expected(None, found),
        }
    }
}

pub(super) struct Encoder<'a, H> {
    pub(super) out: &'a mut Parcel<H>,
    pub(super) slot: Slot<'a>,
}

impl<'a, H: Any> Encoder<'a, H> {
    #[inline]
    pub(super) fn new(out: &'a mut Parcel<H>, ty: &'a Type) -> Self {
        Self {
            out,
            slot: Slot::Value(ty),
        }
    }

    /// The type to encode a present value as. Where an option is expected, the value stands for
    /// `some`.
    #[inline]
    pub(super) fn present(&mut self) -> Option<&'a Type> {
        loop {
            let Slot::Value(ty) = self.slot else {
                return None;
            };
            let Kind::Option(some) = ty.kind() else {
                return Some(ty);
            };
            self.out.data.put(&[1]);
            self.slot = Slot::Value(some);
        }
    }

    #[inline]
    fn integer(mut self, value: i128) -> Done {
        match self.present() {
            Some(ty) if put_integer(&mut self.out.data, ty, value) => Ok(()),
            _ => Err(self.slot.mismatch(value)),
        }
    }

    /// Adds the tag of the case `name`, and gives the encoder of its payload.
    pub(super) fn case(mut self, name: &str) -> Result<(PathSegment<'a>, Self), ValueError> {
        let found = self.present().and_then(|ty| {
            let tag = names::find(ty.named_cases().map(|(name, _)| name), name)?;
            self.out.data.put_number(tag as u64, ty.kind().tag_size());
            ty.named_case(tag)
        });
        let (name, payload) = found.ok_or_else(|| self.slot.mismatch(quote(name)))?;
        Ok((
            PathSegment::Case(name),
            Self {
                out: self.out,
                slot: payload.map_or(Slot::Nothing, Slot::Value),
            },
        ))
    }

    pub(super) fn case_with(self, name: &str, payload: &(impl Serialize + ?Sized)) -> Done {
        let (segment, encoder) = self.case(name)?;
        payload
            .serialize(encoder)
            .map_err(|error| error.at(segment))
    }

    fn takes_bytes(&mut self) -> bool {
        matches!(self.present().map(Type::kind), Some(Kind::List(item) | Kind::FixedList(item, _)) if matches!(item.kind(), Kind::U8))
    }

    /// The type that is expected, if it is a list of fixed length.
    #[inline]
    fn fixed_list(&self) -> Option<&'a Type> {
        match self.slot {
            Slot::Value(ty) if matches!(ty.kind(), Kind::FixedList(..)) => Some(ty),
            _ => None,
        }
    }

    /// Serde gives a `Vec<u8>` byte by byte. With no early exit, this loop compiles to one copy.
    #[inline]
    fn each_byte(self, bytes: impl Iterator<Item: Serialize>) -> Done {
        let fixed_list = self.fixed_list();
        let data = &mut self.out.data;
        if fixed_list.is_none() {
            data.put_length(0);
        }
        let start = data.len();
        let mut first_misfit = None;
        data.put_each(
            bytes
                .enumerate()
                .map(|(index, byte)| match Scalar::of(&byte) {
                    Some(Scalar::Integer(byte @ 0..=255)) => byte as u8,
                    _ => {
                        first_misfit.get_or_insert(index);
                        0
                    }
                }),
        );
        let count = data.len() - start;
        match fixed_list {
            Some(ty) => check_length(ty, count)?,
            None => data.set_length(start - 4, count),
        }
        first_misfit.map_or(Ok(()), |index| {
            Err(
                ValueError::new("expected `u8`, a whole number from 0 to 255")
                    .at(PathSegment::Item(index)),
            )
        })
    }
}

macro_rules! integers {
    ($($method:ident($ty:ty))*) => {$(
        #[inline]
        fn $method(self, value: $ty) -> Done {
            self.integer(value.into())
        }
    )*};
}

impl<'a, H: Any> Serializer for Encoder<'a, H> {
    type Ok = ();
    type Error = ValueError;
    type SerializeSeq = Items<'a, H>;
    type SerializeTuple = Items<'a, H>;
    type SerializeTupleStruct = Items<'a, H>;
    type SerializeTupleVariant = Items<'a, H>;
    type SerializeMap = Entries<'a, H>;
    type SerializeStruct = Fields<'a, H>;
    type SerializeStructVariant = Fields<'a, H>;

    integers! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
    }

    fn serialize_u128(self, value: u128) -> Done {
        let value = i128::try_from(value).map_err(|_| self.slot.mismatch(value))?;
        self.integer(value)
    }

    fn serialize_bool(mut self, value: bool) -> Done {
        let Some(Kind::Bool) = self.present().map(Type::kind) else {
            return Err(self.slot.mismatch(value));
        };
        self.out.data.put(&[value.into()]);
        Ok(())
    }

    fn serialize_f32(self, value: f32) -> Done {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(mut self, value: f64) -> Done {
        match self.present() {
            Some(ty) if put_float(&mut self.out.data, ty, value) => Ok(()),
            _ => Err(self.slot.mismatch(format!("{value:?}"))),
        }
    }

    fn serialize_char(self, value: char) -> Done {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline]
    fn serialize_str(mut self, text: &str) -> Done {
        match self.present().map(Type::kind) {
            Some(Kind::String) => self.out.data.put_counted(text.as_bytes()),
            Some(Kind::Char) if let Ok(char) = text.parse::<char>() => {
                self.out.data.put_number(char.into(), 4)
            }
            Some(Kind::Variant(_) | Kind::Enum(_) | Kind::Result { .. }) => {
                self.case_with(text, &())?
            }
            _ => {
                return Err(self
                    .slot
                    .mismatch(format_args!("the string {}", quote(text))));
            }
        }
        Ok(())
    }

    fn serialize_bytes(mut self, bytes: &[u8]) -> Done {
        if !self.takes_bytes() {
            return Err(self.slot.mismatch("bytes"));
        }
        match self.fixed_list() {
            Some(ty) => {
                check_length(ty, bytes.len())?;
                self.out.data.put(bytes);
            }
            None => self.out.data.put_counted(bytes),
        }
        Ok(())
    }

    fn serialize_none(self) -> Done {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        match self.slot {
            Slot::Value(ty) if let Kind::Option(some) = ty.kind() => {
                self.out.data.put(&[1]);
                value.serialize(Encoder::new(self.out, some))
            }
            slot => Err(slot.mismatch("an `Option`")),
        }
    }

    fn serialize_unit(self) -> Done {
        match self.slot {
            Slot::Arguments(_) => Items::new(self)?.end()?,
            Slot::Value(ty) if matches!(ty.kind(), Kind::Option(_)) => self.out.data.put(&[0]),
            Slot::Value(_) => return Err(self.slot.mismatch("no value")),
            Slot::Nothing => {}
        }
        Ok(())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, case: &'static str) -> Done {
        self.case_with(case, &())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        mut self,
        name: &'static str,
        inner: &T,
    ) -> Done {
        if name != handle::NEWTYPE {
            return inner.serialize(self);
        }
        if !self.present().is_some_and(|ty| ty.kind().is_handle()) {
            return Err(self.slot.mismatch("a binder or a stream"));
        }
        self.out.handles.push(handle::accept()?);
        Ok(())
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        case: &'static str,
        payload: &T,
    ) -> Done {
        self.case_with(case, payload)
    }

    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(mut self, items: I) -> Done {
        if self.takes_bytes() {
            return self.each_byte(items.into_iter());
        }
        let mut sequence = Items::new(self)?;
        items
            .into_iter()
            .try_for_each(|item| sequence.serialize_element(&item))?;
        sequence.end()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Items<'a, H>, ValueError> {
        Items::new(self)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Items<'a, H>, ValueError> {
        Items::new(self)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Items<'a, H>, ValueError> {
        Items::new(self)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        case: &'static str,
        _: usize,
    ) -> Result<Items<'a, H>, ValueError> {
        let (segment, payload) = self.case(case)?;
        Items::new(payload).map_err(|error| error.at(segment))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Entries<'a, H>, ValueError> {
        Entries::new(self)
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Fields<'a, H>, ValueError> {
        Fields::new(self)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        case: &'static str,
        _: usize,
    ) -> Result<Fields<'a, H>, ValueError> {
        let (segment, payload) = self.case(case)?;
        Fields::new(payload).map_err(|error| error.at(segment))
    }
}
