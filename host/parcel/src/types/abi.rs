//! What the canonical ABI needs to know of a type.

use super::{Kind, Type};

/// How a value lies in a guest's memory, and in a core function's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub size: usize,
    pub align: usize,
    /// How many core values it flattens to. Only counts up to [`Layout::MAX_FLAT`] are exact.
    pub flat: usize,
}

/// A type, with the differences that the canonical ABI ignores left out.
#[derive(Clone, Copy)]
pub enum Shape<A> {
    Bool,
    /// An integer or a float: every bit pattern is a value.
    Number {
        size: usize,
        signed: bool,
    },
    Char,
    String,
    List(A),
    /// Its items lie in place, as a tuple's fields do.
    FixedList(A, usize),
    /// The key and the value.
    Map(A, A),
    /// A record or a tuple.
    Fields,
    /// A variant, an enum, an option or a result.
    Cases {
        tag_size: usize,
        payload_offset: usize,
    },
    Flags {
        size: usize,
        mask: u64,
    },
    /// A resource, a stream or a future.
    Handle {
        own: bool,
    },
    /// A type that [`Signature`](super::Signature) refuses.
    Unsupported,
}

/// A type that values can be walked by. Wasmtime hands over its own types during a call, and
/// [`Type`] serves everywhere else.
pub trait Abi: Copy {
    fn shape(self) -> Shape<Self>;

    fn layout(self) -> Layout;

    /// The fields of a record or a tuple.
    fn fields(self) -> impl Iterator<Item = Self>;

    /// The payload of a case. `None` past the last.
    fn case(self, index: usize) -> Option<Option<Self>>;

    /// Whether this record or tuple has a single field.
    #[inline]
    fn is_wrapper(self) -> bool {
        self.fields().nth(1).is_none()
    }

    /// Each field, after its offset in memory.
    #[inline(always)]
    fn placed_fields(self) -> impl Iterator<Item = (usize, Self)> {
        place(self.fields())
    }
}

/// Gives each type after the offset that it would have as a field of a record.
#[inline(always)]
pub(crate) fn place<A: Abi>(fields: impl Iterator<Item = A>) -> impl Iterator<Item = (usize, A)> {
    PlacedFields { fields, end: 0 }
}

struct PlacedFields<I> {
    fields: I,
    end: usize,
}

impl<A: Abi, I: Iterator<Item = A>> Iterator for PlacedFields<I> {
    type Item = (usize, A);

    #[inline(always)]
    fn next(&mut self) -> Option<(usize, A)> {
        let field = self.fields.next()?;
        let Layout { size, align, .. } = field.layout();
        let offset = align_up(self.end, align);
        self.end = offset + size;
        Some((offset, field))
    }
}

impl<A> Shape<A> {
    #[inline]
    pub fn unsigned(size: usize) -> Self {
        Self::Number {
            size,
            signed: false,
        }
    }

    #[inline]
    pub fn signed(size: usize) -> Self {
        Self::Number { size, signed: true }
    }

    #[inline]
    pub fn flags(count: usize) -> Self {
        match count {
            1..=32 => Self::Flags {
                size: flags_size(count),
                mask: (1 << count) - 1,
            },
            _ => Self::Unsupported,
        }
    }
}

impl Layout {
    /// Parameters that flatten to more core values than this are passed in memory.
    pub const MAX_FLAT: usize = 16;

    /// Lays out a type from the layouts of its parts.
    pub(super) fn of(kind: &Kind) -> Self {
        let scalar = |size| Self {
            size,
            align: size,
            flat: 1,
        };
        let parts = kind.parts().map(Abi::layout);
        match kind {
            Kind::Bool | Kind::S8 | Kind::U8 => scalar(1),
            Kind::S16 | Kind::U16 => scalar(2),
            Kind::S32 | Kind::U32 | Kind::F32 | Kind::Char => scalar(4),
            Kind::Own(_) | Kind::Borrow(_) | Kind::Stream(_) | Kind::Future(_) => scalar(4),
            Kind::S64 | Kind::U64 | Kind::F64 => scalar(8),
            Kind::String | Kind::List(_) | Kind::Map(_) => Self {
                size: 8,
                align: 4,
                flat: 2,
            },
            Kind::FixedList(item, length) => {
                let (item, length) = (item.layout(), *length as usize);
                Self {
                    size: item.size.saturating_mul(length),
                    align: item.align,
                    flat: item.flat.saturating_mul(length),
                }
            }
            Kind::Flags(names) => scalar(flags_size(names.len())),
            Kind::Record(_) | Kind::Tuple(_) => Self::in_sequence(parts),
            Kind::Variant(_) | Kind::Enum(_) | Kind::Option(_) | Kind::Result { .. } => {
                let payload = parts.fold(Self::in_sequence([]), |widest, part| Self {
                    size: widest.size.max(part.size),
                    align: widest.align.max(part.align),
                    flat: widest.flat.max(part.flat),
                });
                Self::in_sequence([scalar(kind.tag_size()), payload])
            }
        }
    }

    /// The layout of a record with these fields.
    pub fn in_sequence(fields: impl IntoIterator<Item = Self>) -> Self {
        let mut whole = Self {
            size: 0,
            align: 1,
            flat: 0,
        };
        for field in fields {
            whole.size = align_up(whole.size, field.align) + field.size;
            whole.align = whole.align.max(field.align);
            whole.flat += field.flat;
        }
        whole.size = align_up(whole.size, whole.align);
        whole
    }
}

impl Kind {
    /// The size of the number that says which case a value is.
    pub fn tag_size(&self) -> usize {
        let cases = match self {
            Kind::Variant(cases) => cases.len(),
            Kind::Enum(names) => names.len(),
            _ => 2,
        };
        match cases {
            ..=0x100 => 1,
            0x101..=0x1_0000 => 2,
            _ => 4,
        }
    }
}

impl Abi for &Type {
    fn shape(self) -> Shape<Self> {
        let Layout { size, align, .. } = self.layout();
        match self.kind() {
            Kind::Bool => Shape::Bool,
            Kind::S8 | Kind::S16 | Kind::S32 | Kind::S64 => Shape::signed(size),
            Kind::U8 | Kind::U16 | Kind::U32 | Kind::U64 | Kind::F32 | Kind::F64 => {
                Shape::unsigned(size)
            }
            Kind::Char => Shape::Char,
            Kind::String => Shape::String,
            Kind::List(item) => Shape::List(item),
            Kind::FixedList(item, length) => Shape::FixedList(item, *length as usize),
            Kind::Map(entry) => match entry.as_pair() {
                Some([key, value]) => Shape::Map(key, value),
                None => Shape::Unsupported,
            },
            Kind::Record(_) | Kind::Tuple(_) => Shape::Fields,
            kind @ (Kind::Variant(_) | Kind::Enum(_) | Kind::Option(_) | Kind::Result { .. }) => {
                let tag_size = kind.tag_size();
                Shape::Cases {
                    tag_size,
                    payload_offset: align_up(tag_size, align),
                }
            }
            Kind::Flags(names) => Shape::flags(names.len()),
            Kind::Own(_) | Kind::Stream(_) | Kind::Future(_) => Shape::Handle { own: true },
            Kind::Borrow(_) => Shape::Handle { own: false },
        }
    }

    fn layout(self) -> Layout {
        self.0.layout
    }

    fn fields(self) -> impl Iterator<Item = Self> {
        (0..).map_while(|index| match self.kind() {
            Kind::Record(fields) => fields.get(index).map(|(_, ty)| ty),
            Kind::Tuple(types) => types.get(index),
            _ => None,
        })
    }

    fn case(self, index: usize) -> Option<Option<Self>> {
        self.named_case(index).map(|(_, payload)| payload)
    }
}

#[inline]
fn align_up(offset: usize, align: usize) -> usize {
    (offset + align - 1) & !(align - 1)
}

#[inline]
fn flags_size(count: usize) -> usize {
    match count {
        ..=8 => 1,
        9..=16 => 2,
        _ => 4,
    }
}
