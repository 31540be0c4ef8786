//! Encodes the Rust values that serde gives part by part: sequences, structs and maps.

use std::any::Any;

use serde::ser::{self, Serialize};

use super::encode::{Done, Encoder, Slot};
use super::error::{PathSegment, quote};
use super::scalar::Scalar;
use super::{ValueError, names};
use crate::Parcel;
use crate::types::{Abi, Kind, Type};

/// Fills a field or a parameter that was left out, which only an option may be.
pub(super) fn put_absent<H>(out: &mut Parcel<H>, ty: &Type, segment: PathSegment<'_>) -> Done {
    let Kind::Option(_) = ty.kind() else {
        return Err(ValueError::expected(Some(ty), "no value").at(segment));
    };
    out.data.put(&[0]);
    Ok(())
}

/// Checks that `count` is the length of the fixed-length list `ty`.
pub(super) fn check_length(ty: &Type, count: usize) -> Done {
    if ty.kind().fixed_length() == Some(count) {
        return Ok(());
    }
    let plural = if count == 1 { "" } else { "s" };
    Err(ValueError::expected(
        Some(ty),
        format_args!("{count} value{plural}"),
    ))
}

/// A sequence, for arguments, a list, a map's pairs, a tuple or flags.
pub(super) struct Items<'a, H> {
    out: &'a mut Parcel<H>,
    slot: Slot<'a>,
    sequence: Sequence<'a>,
    count: usize,
}

enum Sequence<'a> {
    Arguments(&'a [(String, Type)]),
    List {
        item: &'a Type,
        length_offset: usize,
    },
    FixedList {
        ty: &'a Type,
        item: &'a Type,
    },
    Tuple(&'a [Type]),
    Flags {
        names: &'a [String],
        size: usize,
        set: u64,
    },
}

impl<'a, H: Any> Items<'a, H> {
    #[inline]
    pub(super) fn new(mut encoder: Encoder<'a, H>) -> Result<Self, ValueError> {
        let ty = encoder.present();
        let Encoder { out, slot } = encoder;
        let sequence = match (slot, ty.map(Type::kind)) {
            (Slot::Arguments(params), _) => Sequence::Arguments(params),
            (_, Some(Kind::List(item) | Kind::Map(item))) => {
                out.data.put_length(0);
                Sequence::List {
                    item,
                    length_offset: out.size() - 4,
                }
            }
            (Slot::Value(ty), Some(Kind::FixedList(item, _))) => Sequence::FixedList { ty, item },
            (_, Some(Kind::Tuple(types))) => Sequence::Tuple(types),
            (Slot::Value(ty), Some(Kind::Flags(names))) => Sequence::Flags {
                names,
                size: ty.layout().size,
                set: 0,
            },
            _ => return Err(slot.mismatch("a sequence")),
        };
        Ok(Self {
            out,
            slot,
            sequence,
            count: 0,
        })
    }

    #[inline]
    fn add(&mut self, value: &(impl Serialize + ?Sized)) -> Done {
        let index = self.count;
        self.count += 1;
        let next = match &mut self.sequence {
            Sequence::Arguments(params) => params
                .get(index)
                .map(|(name, ty)| (PathSegment::Parameter(name), ty)),
            Sequence::List { item, .. } | Sequence::FixedList { item, .. } => {
                Some((PathSegment::Item(index), *item))
            }
            Sequence::Tuple(types) => types.get(index).map(|ty| (PathSegment::Item(index), ty)),
            Sequence::Flags { names, set, .. } => {
                let name = Scalar::name_of(value)?;
                let flag = names::find(names.iter().map(String::as_str), &name);
                *set |= 1 << flag.ok_or_else(|| self.slot.mismatch(quote(&name)))?;
                return Ok(());
            }
        };
        let (segment, ty) = next.ok_or_else(|| self.slot.mismatch("more values than that"))?;
        value
            .serialize(Encoder::new(self.out, ty))
            .map_err(|error| error.at(segment))
    }

    #[inline]
    fn finish(self) -> Done {
        match self.sequence {
            Sequence::Arguments(params) => {
                for (name, ty) in params.iter().skip(self.count) {
                    put_absent(self.out, ty, PathSegment::Parameter(name))?;
                }
            }
            Sequence::List { length_offset, .. } => {
                self.out.data.set_length(length_offset, self.count)
            }
            Sequence::FixedList { ty, .. } => check_length(ty, self.count)?,
            Sequence::Tuple(types) if types.len() == self.count => {}
            Sequence::Tuple(_) => return Err(self.slot.mismatch("fewer values than that")),
            Sequence::Flags { size, set, .. } => self.out.data.put_number(set, size),
        }
        Ok(())
    }
}

/// Named values, for a record or for arguments. They may come in any order.
pub(super) struct Fields<'a, H> {
    out: &'a mut Parcel<H>,
    slot: Slot<'a>,
    fields: &'a [(String, Type)],
    /// How many fields are in `out`.
    written: usize,
    /// The fields that arrived out of order, held until those before them are written.
    early: Vec<(usize, Parcel<H>)>,
}

impl<'a, H: Any> Fields<'a, H> {
    #[inline]
    pub(super) fn new(mut encoder: Encoder<'a, H>) -> Result<Self, ValueError> {
        let fields = match (encoder.present().map(Type::kind), encoder.slot) {
            (Some(Kind::Record(fields)), _) => fields,
            (_, Slot::Arguments(params)) => params,
            (_, slot) => return Err(slot.mismatch("named fields")),
        };
        Ok(Self {
            out: encoder.out,
            slot: encoder.slot,
            fields,
            written: 0,
            early: Vec::new(),
        })
    }

    fn segment(&self, index: usize) -> PathSegment<'a> {
        match self.slot {
            Slot::Arguments(_) => PathSegment::Parameter(&self.fields[index].0),
            _ => PathSegment::Field(&self.fields[index].0),
        }
    }

    #[inline]
    fn add(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Done {
        let index = match self.fields.get(self.written) {
            Some((next, _)) if self.early.is_empty() && names::same_words(next, name) => {
                self.written
            }
            _ => self.find_unwritten(name)?,
        };
        let out = if index == self.written {
            self.written += 1;
            &mut *self.out
        } else {
            &mut self.early.push_mut((index, Parcel::default())).1
        };
        value
            .serialize(Encoder::new(out, &self.fields[index].1))
            .map_err(|error| error.at(self.segment(index)))
    }

    fn find_unwritten(&self, name: &str) -> Result<usize, ValueError> {
        let index =
            names::find(self.fields.iter().map(|(name, _)| &**name), name).ok_or_else(|| {
                self.slot
                    .mismatch(format_args!("the field {}", quote(name)))
            })?;
        if index < self.written || self.early.iter().any(|(early, _)| *early == index) {
            return Err(ValueError::new("it is given twice").at(self.segment(index)));
        }
        Ok(index)
    }

    #[inline]
    fn finish(mut self) -> Done {
        for index in self.written..self.fields.len() {
            let segment = self.segment(index);
            match self.early.iter_mut().find(|(early, _)| *early == index) {
                Some((_, field)) => {
                    self.out.data.put(&field.data);
                    let handles = field.handles.take();
                    handles.into_iter().for_each(|it| self.out.handles.push(it));
                }
                None => put_absent(self.out, &self.fields[index].1, segment)?,
            }
        }
        Ok(())
    }
}

/// A map, which is also how JSON gives records and cases.
pub(super) enum Entries<'a, H> {
    Fields {
        fields: Fields<'a, H>,
        key: String,
    },
    /// The encoder is gone once the one entry has come.
    Case {
        encoder: Option<Encoder<'a, H>>,
        slot: Slot<'a>,
        key: String,
    },
    Pairs {
        list: Items<'a, H>,
        pair: &'a [Type; 2],
    },
}

impl<'a, H: Any> Entries<'a, H> {
    pub(super) fn new(mut encoder: Encoder<'a, H>) -> Result<Self, ValueError> {
        Ok(match encoder.present().map(Type::kind) {
            Some(Kind::Variant(_) | Kind::Enum(_) | Kind::Result { .. }) => Self::Case {
                slot: encoder.slot,
                encoder: Some(encoder),
                key: String::new(),
            },
            Some(Kind::List(item) | Kind::Map(item)) if let Some(pair) = item.as_pair() => {
                Self::Pairs {
                    list: Items::new(encoder)?,
                    pair,
                }
            }
            _ => Self::Fields {
                fields: Fields::new(encoder)?,
                key: String::new(),
            },
        })
    }
}

impl<H: Any> ser::SerializeMap for Entries<'_, H> {
    type Ok = ();
    type Error = ValueError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, name: &T) -> Done {
        match self {
            Self::Fields { key, .. } | Self::Case { key, .. } => *key = Scalar::name_of(name)?,
            Self::Pairs { list, pair } => {
                name.serialize(Encoder::new(list.out, &pair[0]))
                    .map_err(|error| error.at(PathSegment::Item(list.count)))?;
            }
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        match self {
            Self::Fields { fields, key } => fields.add(key, value),
            Self::Case { encoder, slot, key } => encoder
                .take()
                .ok_or_else(|| slot.mismatch("more than one case"))?
                .case_with(key, value),
            Self::Pairs { list, pair } => {
                let segment = PathSegment::Item(list.count);
                list.count += 1;
                value
                    .serialize(Encoder::new(list.out, &pair[1]))
                    .map_err(|error| error.at(segment))
            }
        }
    }

    fn end(self) -> Done {
        match self {
            Self::Fields { fields, .. } => fields.finish(),
            Self::Case { encoder: None, .. } => Ok(()),
            Self::Case { slot, .. } => Err(slot.mismatch("no case")),
            Self::Pairs { list, .. } => list.finish(),
        }
    }
}

/// Serde has a trait for each kind of compound value, and they differ only in name.
macro_rules! compound {
    ($($trait:ident::$method:ident($($name:ident)?) for $ty:ident;)*) => {$(
        impl<H: Any> ser::$trait for $ty<'_, H> {
            type Ok = ();
            type Error = ValueError;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Done {
                self.add($($name,)? value)
            }

            #[inline]
            fn end(self) -> Done {
                self.finish()
            }
        }
    )*};
}

compound! {
    SerializeSeq::serialize_element() for Items;
    SerializeTuple::serialize_element() for Items;
    SerializeTupleStruct::serialize_field() for Items;
    SerializeTupleVariant::serialize_field() for Items;
    SerializeStruct::serialize_field(name) for Fields;
    SerializeStructVariant::serialize_field(name) for Fields;
}
