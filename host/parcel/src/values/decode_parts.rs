//! Decodes the values that serde takes part by part: sequences, maps and cases.
//!
//! A parcel is read in order, so whatever a visitor leaves of a value must be skipped or refused.

use std::any::Any;

use serde::de::value::StrDeserializer;
use serde::de::{
    self, Deserialize, DeserializeSeed, Deserializer, IgnoredAny, IntoDeserializer, Visitor,
};
use serde::forward_to_deserialize_any;

use super::decode::{Decoder, Input};
use super::error::PathSegment;
use super::{ValueError, names};
use crate::types::Type;

type Decoded<T> = Result<T, ValueError>;

fn skip<H: Any>(input: &mut Input<'_, H>, ty: Option<&Type>) -> Decoded<()> {
    IgnoredAny::deserialize(Decoder { input, ty }).map(drop)
}

/// The items of a list or a tuple.
pub(super) struct Items<'a, 'p, H, I> {
    input: &'a mut Input<'p, H>,
    types: std::iter::Enumerate<I>,
}

impl<'a, 'p, H: Any, I: ExactSizeIterator<Item = &'a Type>> Items<'a, 'p, H, I> {
    pub(super) fn visit<'de, V: Visitor<'de>>(
        input: &'a mut Input<'p, H>,
        types: I,
        visitor: V,
    ) -> Decoded<V::Value> {
        let count = types.len();
        let mut items = Self {
            input,
            types: types.enumerate(),
        };
        let value = visitor.visit_seq(&mut items)?;
        all_taken(count, items.types.len()).map(|()| value)
    }
}

impl<'de, 'a, H: Any, I: ExactSizeIterator<Item = &'a Type>> de::SeqAccess<'de>
    for Items<'a, '_, H, I>
{
    type Error = ValueError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<Option<S::Value>> {
        let Some((index, ty)) = self.types.next() else {
            return Ok(None);
        };
        seed.deserialize(Decoder::new(self.input, ty))
            .map(Some)
            .map_err(|error| error.at(PathSegment::Item(index)))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.types.len())
    }
}

/// The items of a `list<u8>`. Serde takes a `Vec<u8>` byte by byte, so each must cost very little.
pub(super) struct Bytes<'p>(std::slice::Iter<'p, u8>);

impl<'p> Bytes<'p> {
    #[inline]
    pub(super) fn visit<'de, V: Visitor<'de>>(bytes: &'p [u8], visitor: V) -> Decoded<V::Value> {
        let mut items = Self(bytes.iter());
        let value = visitor.visit_seq(&mut items)?;
        all_taken(bytes.len(), items.0.len()).map(|()| value)
    }
}

impl<'de> de::SeqAccess<'de> for Bytes<'_> {
    type Error = ValueError;

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<Option<S::Value>> {
        match self.0.next() {
            Some(byte) => seed.deserialize(byte.into_deserializer()).map(Some),
            None => Ok(None),
        }
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

fn all_taken(count: usize, left: usize) -> Decoded<()> {
    match left {
        0 => Ok(()),
        _ => Err(ValueError::new(format_args!(
            "expected {} values, found {count}",
            count - left
        ))),
    }
}

/// The fields of a record.
pub(super) struct Fields<'a, 'p, H> {
    input: &'a mut Input<'p, H>,
    fields: &'a [(String, Type)],
    rust_names: &'a [&'a str],
    next: usize,
}

impl<'a, 'p, H: Any> Fields<'a, 'p, H> {
    #[inline]
    pub(super) fn visit<'de, V: Visitor<'de>>(
        input: &'a mut Input<'p, H>,
        fields: &'a [(String, Type)],
        rust_names: &'a [&'a str],
        visitor: V,
    ) -> Decoded<V::Value> {
        let mut record = Self {
            input,
            fields,
            rust_names,
            next: 0,
        };
        let value = visitor.visit_map(&mut record)?;
        fields
            .iter()
            .skip(record.next)
            .try_for_each(|(_, ty)| skip(record.input, Some(ty)))?;
        Ok(value)
    }
}

impl<'de, H: Any> de::MapAccess<'de> for Fields<'_, '_, H> {
    type Error = ValueError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<Option<S::Value>> {
        let Some((name, _)) = self.fields.get(self.next) else {
            return Ok(None);
        };
        let name = match self.rust_names.get(self.next) {
            Some(rust_name) if names::same_words(rust_name, name) => rust_name,
            _ => names::in_rust(self.rust_names, name),
        };
        seed.deserialize(Name(name)).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<S::Value> {
        let (name, ty) = self
            .fields
            .get(self.next)
            .ok_or_else(|| ValueError::new("no field is left"))?;
        self.next += 1;
        seed.deserialize(Decoder::new(self.input, ty))
            .map_err(|error| error.at(PathSegment::Field(name)))
    }
}

/// The entries of a map, or of a list of pairs.
pub(super) struct Pairs<'a, 'p, H, I>(Items<'a, 'p, H, I>);

impl<'a, 'p, H: Any> Pairs<'a, 'p, H, ()> {
    pub(super) fn visit<'de, V: Visitor<'de>>(
        input: &'a mut Input<'p, H>,
        pair: &'a [Type; 2],
        visitor: V,
    ) -> Decoded<V::Value> {
        let count = input.data.length()?;
        let types = (0..2 * count).map(|index| &pair[index % 2]).enumerate();
        let mut pairs = Pairs(Items { input, types });
        let value = visitor.visit_map(&mut pairs)?;
        let Items { input, mut types } = pairs.0;
        types.try_for_each(|(_, ty)| skip(input, Some(ty)))?;
        Ok(value)
    }
}

impl<'de, 'a, H: Any, I: Iterator<Item = &'a Type>> de::MapAccess<'de> for Pairs<'a, '_, H, I> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<Option<S::Value>> {
        let Some((index, ty)) = self.0.types.next() else {
            return Ok(None);
        };
        let half = seed.deserialize(Decoder::new(self.0.input, ty));
        half.map(Some)
            .map_err(|error| error.at(PathSegment::Item(index / 2)))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<S::Value> {
        self.next_key_seed(seed)?
            .ok_or_else(|| ValueError::new("no pair is left"))
    }
}

/// The case of a variant, an enum or a result, with its payload yet to be read.
pub(super) struct Case<'a, 'p, H> {
    input: &'a mut Input<'p, H>,
    name: &'a str,
    rust_name: &'a str,
    payload: Option<&'a Type>,
    /// Whether it has given its one entry as a map.
    is_read: bool,
}

impl<'a, 'p, H: Any> Case<'a, 'p, H> {
    pub(super) fn read(
        input: &'a mut Input<'p, H>,
        ty: &'a Type,
        rust_names: &[&'a str],
    ) -> Decoded<Self> {
        let (name, payload) = input.data.case(ty)?;
        Ok(Self {
            input,
            name,
            rust_name: names::in_rust(rust_names, name),
            payload,
            is_read: false,
        })
    }

    /// Gives `"name"`, or `{"name": payload}`.
    pub(super) fn visit_as_data<'de, V: Visitor<'de>>(self, visitor: V) -> Decoded<V::Value> {
        match self.payload {
            Some(_) => self.visit_as_map(visitor),
            None => visitor.visit_str(self.name),
        }
    }

    pub(super) fn visit_as_map<'de, V: Visitor<'de>>(mut self, visitor: V) -> Decoded<V::Value> {
        let value = visitor.visit_map(&mut self)?;
        skip(self.input, self.payload)?;
        Ok(value)
    }

    fn payload<T>(&mut self, read: impl FnOnce(Decoder<'_, 'p, H>) -> Decoded<T>) -> Decoded<T> {
        self.is_read = true;
        read(Decoder {
            input: self.input,
            ty: self.payload.take(),
        })
        .map_err(|error| error.at(PathSegment::Case(self.name)))
    }
}

impl<'de, H: Any> de::MapAccess<'de> for Case<'_, '_, H> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<Option<S::Value>> {
        (!self.is_read)
            .then(|| seed.deserialize(Name(self.name)))
            .transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Decoded<S::Value> {
        self.payload(|payload| seed.deserialize(payload))
    }
}

impl<'de, H: Any> de::EnumAccess<'de> for Case<'_, '_, H> {
    type Error = ValueError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Decoded<(S::Value, Self)> {
        Ok((seed.deserialize(Name(self.rust_name))?, self))
    }
}

impl<'de, H: Any> de::VariantAccess<'de> for Case<'_, '_, H> {
    type Error = ValueError;

    /// Like a struct that leaves out a field, a case may leave out its payload.
    fn unit_variant(self) -> Decoded<()> {
        skip(self.input, self.payload)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(mut self, seed: S) -> Decoded<S::Value> {
        self.payload(|payload| seed.deserialize(payload))
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, _: usize, visitor: V) -> Decoded<V::Value> {
        self.payload(|payload| payload.deserialize_any(visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        mut self,
        rust_names: &'static [&'static str],
        visitor: V,
    ) -> Decoded<V::Value> {
        self.payload(|payload| payload.deserialize_struct("", rust_names, visitor))
    }
}

/// The name of a field, a case or a flag: a string, or the case of an enum.
pub(super) struct Name<'a>(pub(super) &'a str);

impl<'de> Deserializer<'de> for Name<'_> {
    type Error = ValueError;

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct identifier ignored_any
    }

    #[inline]
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Decoded<V::Value> {
        visitor.visit_str(self.0)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        rust_names: &'static [&'static str],
        visitor: V,
    ) -> Decoded<V::Value> {
        visitor.visit_enum(StrDeserializer::new(names::in_rust(rust_names, self.0)))
    }
}

impl IntoDeserializer<'_, ValueError> for Name<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
