//! Walks a parcel by its types: to check one from another host, and to find its handles' types.

use super::cursor::Cursor;
use super::item::Item;
use super::lift::{HANDLE_COST, MAX_MESSAGE};
use super::plan::Plan;
use super::{Malformed, Parcel};
use crate::types::{Abi, Shape, Type};

impl Parcel<Type> {
    /// Checks that `bytes` are values of `types` with `handle_count` handles, and that they take at
    /// most `limit` bytes in a guest. The parcel's handles are placeholders that give the expected
    /// types. Once real handles replace them, any guest of those types can receive the parcel.
    pub fn validate<'t>(
        types: impl IntoIterator<Item = &'t Type>,
        bytes: &[u8],
        handle_count: usize,
        limit: usize,
    ) -> Result<Self, Malformed> {
        let mut walk = Walk {
            data: Cursor(bytes),
            space_left: limit.min(MAX_MESSAGE),
            handle_count,
            found: Vec::new(),
        };
        for ty in types {
            walk.charge(ty.layout().size)?;
            walk.value(ty)?;
        }
        walk.data.finish()?;
        if walk.found.len() != handle_count {
            return Err(Malformed::Handles);
        }
        let mut parcel = Self::default();
        parcel.handles = walk.found.into_iter().collect();
        parcel.data.put(bytes);
        Ok(parcel)
    }
}

impl<H> Parcel<H> {
    /// The type of each handle, in order. Fewer, if the parcel is not of these types.
    pub fn handle_types<'t>(&self, types: impl IntoIterator<Item = &'t Type>) -> Vec<Type> {
        let handle_count = self.handles.len();
        let mut walk = Walk {
            data: Cursor(&self.data),
            space_left: usize::MAX,
            handle_count,
            found: Vec::new(),
        };
        for ty in types {
            if walk.found.len() == handle_count || walk.value(ty).is_err() {
                break;
            }
        }
        walk.found
    }
}

/// How many of `bytes` the first `count` items take. They must hold no handles.
pub(crate) fn size_of_items(item: &Type, count: usize, bytes: &[u8]) -> Result<usize, Malformed> {
    let mut walk = Walk {
        data: Cursor(bytes),
        space_left: usize::MAX,
        handle_count: 0,
        found: Vec::new(),
    };
    walk.items(Item([item]), count)?;
    Ok(bytes.len() - walk.data.0.len())
}

struct Walk<'a> {
    data: Cursor<'a>,
    space_left: usize,
    handle_count: usize,
    found: Vec<Type>,
}

impl Walk<'_> {
    fn charge(&mut self, bytes: usize) -> Result<(), Malformed> {
        self.space_left = self
            .space_left
            .checked_sub(bytes)
            .ok_or(Malformed::TooLarge)?;
        Ok(())
    }

    fn value(&mut self, ty: &Type) -> Result<(), Malformed> {
        match ty.shape() {
            Shape::Bool => self.bits_within(1, 1),
            Shape::Flags { size, mask } => self.bits_within(size, mask),
            Shape::Number { size, .. } => self.data.bytes(size).map(drop),
            Shape::Char => self.data.char().map(drop),
            Shape::String => {
                let text = self.data.text()?;
                self.charge(text.len())
            }
            Shape::List(item) => self.list(Item([item])),
            Shape::Map(key, value) => self.list(Item([key, value])),
            // Its size was charged for with that of the value that it lies in.
            Shape::FixedList(item, count) => self.items(Item([item]), count),
            Shape::Fields => ty.fields().try_for_each(|field| self.value(field)),
            Shape::Cases { .. } => self
                .data
                .case(ty)?
                .1
                .map_or(Ok(()), |payload| self.value(payload)),
            Shape::Handle { .. } => self.handle(ty),
            Shape::Unsupported => Err(Malformed::Unsupported),
        }
    }

    fn bits_within(&mut self, size: usize, mask: u64) -> Result<(), Malformed> {
        if self.data.number(size)? & !mask == 0 {
            Ok(())
        } else {
            Err(Malformed::SpareBits)
        }
    }

    fn list<const PARTS: usize>(&mut self, item: Item<&Type, PARTS>) -> Result<(), Malformed> {
        let count = self.data.length()?;
        // A `none` is one byte here, but takes its whole type's size in the receiver.
        self.charge(count.saturating_mul(item.layout().size))?;
        self.items(item, count)
    }

    fn items<const PARTS: usize>(
        &mut self,
        item: Item<&Type, PARTS>,
        count: usize,
    ) -> Result<(), Malformed> {
        let item_size = item.layout().size;
        if count > 0 && Plan::new(item).is_plain(item_size) {
            return self.data.bytes(count.saturating_mul(item_size)).map(drop);
        }
        (0..count).try_for_each(|_| item.0.into_iter().try_for_each(|part| self.value(part)))
    }

    fn handle(&mut self, ty: &Type) -> Result<(), Malformed> {
        if self.found.len() == self.handle_count {
            return Err(Malformed::Handles);
        }
        self.found.push(ty.clone());
        self.charge(HANDLE_COST)
    }
}
