//! Writes a parcel's values into a guest.
//!
//! The walk follows the guest's own types, and every access is checked. A parcel of other types
//! gives an error or wrong values, never a panic.

use super::cursor::{Cursor, sign_extend};
use super::item::Item;
use super::plan::{Plan, Step};
use super::simple_list::write_simple_list;
use super::text::{Encoding, Text};
use super::{Batch, Malformed, Parcel};
use crate::types::{Abi, Layout, Shape};

/// The guest that values go to.
pub(crate) trait Receiver {
    type Type: Abi;
    type Handle;
    type Value;
    type Error: From<Malformed>;

    fn encoding(&self) -> Encoding;

    fn memory(&mut self) -> &mut [u8];

    /// Runs the guest's allocator, which may move its memory.
    fn allocate(&mut self, size: usize, align: usize) -> Result<usize, Self::Error>;

    /// Puts a handle in the guest's table, and gives its index.
    fn lower_handle(&mut self, ty: Self::Type, handle: &Self::Handle) -> Result<u32, Self::Error>;

    fn core_value(bits: u64) -> Self::Value;
}

/// Where a tuple of arguments or results goes.
pub(crate) enum Destination<'a, V> {
    /// Core values, all zero to begin with. A tuple that needs more goes to new memory, and the
    /// first of them points to it.
    Flat(&'a mut [V]),
    Memory(usize),
}

#[inline(always)]
pub(crate) fn lower<R: Receiver>(
    mut receiver: R,
    parcel: &Parcel<R::Handle>,
    tuple: R::Type,
    destination: Destination<'_, R::Value>,
) -> Result<(), R::Error> {
    let mut unread = Unread::<R> {
        data: Cursor(&parcel.data),
        handles: &parcel.handles,
    };
    let guest = &mut receiver;
    match destination {
        // The outermost fields are walked inline, which saves most messages their only function
        // call.
        Destination::Memory(pointer) => {
            for (offset, field) in tuple.placed_fields() {
                unread.store(guest, field, pointer + offset)?;
            }
        }
        Destination::Flat(mut values) => match tuple.layout() {
            Layout { flat, .. } if flat <= values.len() => {
                for field in tuple.fields() {
                    unread.flat(guest, field, &mut values)?;
                }
            }
            Layout { size, align, .. } => {
                let pointer = guest.allocate(size, align)?;
                unread.store_fields(guest, tuple, pointer)?;
                push::<R>(&mut values, pointer as u64)?;
            }
        },
    }
    if !unread.handles.is_empty() {
        return Err(Malformed::Handles.into());
    }
    Ok(unread.data.finish()?)
}

/// Writes a batch of a stream's items into the guest's buffer at `pointer`.
pub(crate) fn lower_items<R: Receiver>(
    mut receiver: R,
    batch: &Batch<R::Handle>,
    item: R::Type,
    pointer: usize,
) -> Result<(), R::Error> {
    let mut unread = Unread::<R> {
        data: Cursor(batch.bytes()),
        handles: batch.handles(),
    };
    let Layout { size, align, .. } = unread.item_layout(Item([item]), batch.len())?;
    if !pointer.is_multiple_of(align) {
        return Err(Malformed::Misaligned.into());
    }
    unread.items(&mut receiver, Item([item]), size, batch.len(), pointer)?;
    Ok(unread.data.finish()?)
}

/// What is left of the parcel.
struct Unread<'p, R: Receiver> {
    data: Cursor<'p>,
    handles: &'p [R::Handle],
}

impl<A: Abi, R: Receiver<Type = A>> Unread<'_, R> {
    // Only compound values take a function call. Fields that are numbers are handled inline.
    #[inline(never)]
    fn flat_fields(
        &mut self,
        guest: &mut R,
        ty: A,
        values: &mut &mut [R::Value],
    ) -> Result<(), R::Error> {
        for field in ty.fields() {
            self.flat(guest, field, values)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn flat_items(
        &mut self,
        guest: &mut R,
        item: A,
        count: usize,
        values: &mut &mut [R::Value],
    ) -> Result<(), R::Error> {
        (0..count).try_for_each(|_| self.flat(guest, item, values))
    }

    #[inline(never)]
    fn flat_case(
        &mut self,
        guest: &mut R,
        ty: A,
        tag_size: usize,
        values: &mut &mut [R::Value],
    ) -> Result<(), R::Error> {
        let mut own = values
            .split_off_mut(..ty.layout().flat)
            .ok_or(Malformed::Trailing)?;
        let (tag, payload) = self.tag(ty, tag_size)?;
        push::<R>(&mut own, tag)?;
        match payload {
            Some(payload) => self.flat(guest, payload, &mut own),
            None => Ok(()),
        }
    }

    #[inline(always)]
    fn flat(&mut self, guest: &mut R, ty: A, values: &mut &mut [R::Value]) -> Result<(), R::Error> {
        let bits = match ty.shape() {
            // A small integer fills an `i32`, and an `i32` in a wider slot has zeros above it.
            Shape::Number {
                size: size @ (1 | 2),
                signed: true,
            } => (sign_extend(self.data.number(size)?, size) as u32).into(),
            Shape::Number { size, .. } | Shape::Flags { size, .. } => self.data.number(size)?,
            Shape::Bool => self.data.number(1)?,
            Shape::Char => self.data.number(4)?,
            Shape::Handle { .. } => self.handle(guest, ty)?,
            Shape::String => {
                return Ok(push_pair::<R>(values, self.text(guest)?)?);
            }
            Shape::List(item) => {
                return Ok(push_pair::<R>(values, self.list(guest, Item([item]))?)?);
            }
            Shape::Map(key, value) => {
                return Ok(push_pair::<R>(
                    values,
                    self.list(guest, Item([key, value]))?,
                )?);
            }
            Shape::FixedList(item, count) => return self.flat_items(guest, item, count, values),
            Shape::Fields => return self.flat_fields(guest, ty, values),
            Shape::Cases { tag_size, .. } => return self.flat_case(guest, ty, tag_size, values),
            Shape::Unsupported => return Err(Malformed::Unsupported.into()),
        };
        Ok(push::<R>(values, bits)?)
    }

    #[inline(never)]
    fn store_fields(&mut self, guest: &mut R, ty: A, pointer: usize) -> Result<(), R::Error> {
        for (offset, field) in ty.placed_fields() {
            self.store(guest, field, pointer + offset)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn store_part(&mut self, guest: &mut R, ty: A, pointer: usize) -> Result<(), R::Error> {
        self.store(guest, ty, pointer)
    }

    #[inline(always)]
    fn store(&mut self, guest: &mut R, ty: A, pointer: usize) -> Result<(), R::Error> {
        let (bits, size) = match ty.shape() {
            Shape::Number { size, .. } | Shape::Flags { size, .. } => {
                (self.data.number(size)?, size)
            }
            Shape::Bool => (self.data.number(1)?, 1),
            Shape::Char => (self.data.number(4)?, 4),
            Shape::Handle { .. } => (self.handle(guest, ty)?, 4),
            Shape::String => (self.text(guest)?, 8),
            Shape::List(item) => (self.list(guest, Item([item]))?, 8),
            Shape::Map(key, value) => (self.list(guest, Item([key, value]))?, 8),
            Shape::FixedList(item, count) => {
                return self.fixed_list(guest, Item([item]), count, pointer);
            }
            Shape::Fields => return self.store_fields(guest, ty, pointer),
            Shape::Cases {
                tag_size,
                payload_offset,
            } => {
                let (tag, payload) = self.tag(ty, tag_size)?;
                if let Some(payload) = payload {
                    self.store_part(guest, payload, pointer + payload_offset)?;
                }
                (tag, tag_size)
            }
            Shape::Unsupported => return Err(Malformed::Unsupported.into()),
        };
        Ok(write_number(guest.memory(), pointer, bits, size)?)
    }

    #[inline(always)]
    fn tag(&mut self, ty: A, size: usize) -> Result<(u64, Option<A>), Malformed> {
        let tag = self.data.number(size)?;
        Ok((tag, ty.case(tag as usize).ok_or(Malformed::Discriminant)?))
    }

    #[inline(always)]
    fn handle(&mut self, guest: &mut R, ty: A) -> Result<u64, R::Error> {
        let handle = self.handles.split_off_first().ok_or(Malformed::Handles)?;
        Ok(guest.lower_handle(ty, handle)?.into())
    }

    /// Gives the string's [`pair`].
    #[inline(never)]
    fn text(&mut self, guest: &mut R) -> Result<u64, R::Error> {
        let utf8 = self.data.counted_bytes()?;
        let text = Text::measure(guest.encoding(), utf8)?;
        let pointer = guest.allocate(text.size, text.align)?;
        text.write(utf8, region_mut(guest.memory(), pointer, text.size)?)?;
        Ok(pair(pointer, text.length))
    }

    /// Gives the [`pair`] of a list or a map.
    #[inline(never)]
    fn list<const PARTS: usize>(
        &mut self,
        guest: &mut R,
        item: Item<A, PARTS>,
    ) -> Result<u64, R::Error> {
        let count = self.data.length()?;
        let Layout { size, align, .. } = self.item_layout(item, count)?;
        let start = guest.allocate(count.saturating_mul(size), align)?;
        if count > 0 {
            self.items(guest, item, size, count, start)?;
        }
        Ok(pair(start, count))
    }

    #[inline(never)]
    fn fixed_list(
        &mut self,
        guest: &mut R,
        item: Item<A, 1>,
        count: usize,
        start: usize,
    ) -> Result<(), R::Error> {
        let item_size = self.item_layout(item, count)?.size;
        self.items(guest, item, item_size, count, start)
    }

    /// The layout of each item, if the parcel may hold `count` of them.
    #[inline(always)]
    fn item_layout<const PARTS: usize>(
        &self,
        item: Item<A, PARTS>,
        count: usize,
    ) -> Result<Layout, Malformed> {
        // Each item takes a byte or a handle, so a false count never reaches the allocator.
        if count > self.data.0.len() + self.handles.len() {
            return Err(Malformed::Truncated);
        }
        match item.layout() {
            Layout { size: 0, .. } => Err(Malformed::Unsupported),
            layout => Ok(layout),
        }
    }

    #[inline(always)]
    fn items<const PARTS: usize>(
        &mut self,
        guest: &mut R,
        item: Item<A, PARTS>,
        item_size: usize,
        count: usize,
        start: usize,
    ) -> Result<(), R::Error> {
        let size = count.saturating_mul(item_size);
        let plan = Plan::new(item);
        if plan.is_plain(item_size) {
            region_mut(guest.memory(), start, size)?.copy_from_slice(self.data.bytes(size)?);
        } else if plan.is_simple() && guest.encoding() == Encoding::Utf8 {
            self.data = write_simple_list(guest, self.data, &plan, start..start + size, item_size)?;
        } else {
            for item in (start..start + size).step_by(item_size) {
                for &(offset, step) in plan.steps() {
                    let pointer = item + offset;
                    match step {
                        Step::Copy(size) => region_mut(guest.memory(), pointer, size)?
                            .copy_from_slice(self.data.bytes(size)?),
                        Step::Text => {
                            let text = self.text(guest)?;
                            write_number(guest.memory(), pointer, text, 8)?;
                        }
                        Step::Value(ty) => self.store_part(guest, ty, pointer)?,
                    }
                }
            }
        }
        Ok(())
    }
}

/// A pointer and a length, as they lie in memory.
#[inline]
pub(crate) fn pair(pointer: usize, length: usize) -> u64 {
    pointer as u64 | (length as u64) << 32
}

#[inline]
fn push<R: Receiver>(values: &mut &mut [R::Value], bits: u64) -> Result<(), Malformed> {
    *values.split_off_first_mut().ok_or(Malformed::Trailing)? = R::core_value(bits);
    Ok(())
}

fn push_pair<R: Receiver>(values: &mut &mut [R::Value], pair: u64) -> Result<(), Malformed> {
    push::<R>(values, (pair as u32).into())?;
    push::<R>(values, pair >> 32)
}

#[inline]
pub(crate) fn region_mut(
    memory: &mut [u8],
    pointer: usize,
    size: usize,
) -> Result<&mut [u8], Malformed> {
    memory
        .get_mut(pointer..)
        .and_then(|rest| rest.get_mut(..size))
        .ok_or(Malformed::OutOfBounds)
}

#[inline]
fn write_number(
    memory: &mut [u8],
    pointer: usize,
    bits: u64,
    size: usize,
) -> Result<(), Malformed> {
    let bytes = bits.to_le_bytes();
    // Each arm is a copy of a fixed size, which is one instruction.
    match size {
        1 => region_mut(memory, pointer, 1)?.copy_from_slice(&bytes[..1]),
        2 => region_mut(memory, pointer, 2)?.copy_from_slice(&bytes[..2]),
        4 => region_mut(memory, pointer, 4)?.copy_from_slice(&bytes[..4]),
        _ => region_mut(memory, pointer, 8)?.copy_from_slice(&bytes),
    }
    Ok(())
}
