//! Writes a parcel's values into a guest.
//!
//! The walk follows the guest's own types, and every access is checked. A parcel of other types
//! gives an error or wrong values, never a panic.

use super::cursor::{Cursor, sign_extend};
use super::plan::{Plan, Step};
use super::text::{Encoding, Text};
use super::{Malformed, Parcel};
use crate::types::{Abi, Layout, Shape};

/// The guest that values go to.
pub(super) trait Receiver {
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
pub(super) enum Destination<'a, V> {
    /// Core values, all zero to begin with. A tuple that needs more goes to new memory, and the
    /// first of them points to it.
    Flat(&'a mut [V]),
    Memory(usize),
}

#[inline]
pub(super) fn lower<R: Receiver>(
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
        Destination::Memory(pointer) => unread.store_fields(guest, tuple, pointer)?,
        Destination::Flat(mut values) => match tuple.layout() {
            Layout { flat, .. } if flat <= values.len() => {
                unread.flat_fields(guest, tuple, &mut values)?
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

/// What is left of the parcel.
struct Unread<'p, R: Receiver> {
    data: Cursor<'p>,
    handles: &'p [R::Handle],
}

impl<A: Abi, R: Receiver<Type = A>> Unread<'_, R> {
    #[inline]
    fn flat_fields(
        &mut self,
        guest: &mut R,
        ty: A,
        values: &mut &mut [R::Value],
    ) -> Result<(), R::Error> {
        ty.fields()
            .try_for_each(|field| self.flat(guest, field, values))
    }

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
                return Ok(push_pair::<R>(
                    values,
                    self.text(guest, guest.encoding())?.0,
                )?);
            }
            Shape::List(item) => return Ok(push_pair::<R>(values, self.list(guest, item)?)?),
            Shape::Fields => return self.flat_fields(guest, ty, values),
            Shape::Cases { tag_size, .. } => {
                let (tag, payload) = self.tag(ty, tag_size)?;
                push::<R>(values, tag)?;
                let mut shared = values
                    .split_off_mut(..ty.layout().flat - 1)
                    .ok_or(Malformed::Trailing)?;
                return payload.map_or(Ok(()), |payload| self.flat(guest, payload, &mut shared));
            }
            Shape::Unsupported => return Err(Malformed::Unsupported.into()),
        };
        Ok(push::<R>(values, bits)?)
    }

    #[inline]
    fn store_fields(&mut self, guest: &mut R, ty: A, pointer: usize) -> Result<(), R::Error> {
        ty.placed_fields()
            .try_for_each(|(offset, field)| self.store(guest, field, pointer + offset))
    }

    fn store(&mut self, guest: &mut R, ty: A, pointer: usize) -> Result<(), R::Error> {
        let (bits, size) = match ty.shape() {
            Shape::Number { size, .. } | Shape::Flags { size, .. } => {
                (self.data.number(size)?, size)
            }
            Shape::Bool => (self.data.number(1)?, 1),
            Shape::Char => (self.data.number(4)?, 4),
            Shape::Handle { .. } => (self.handle(guest, ty)?, 4),
            Shape::String => (self.text(guest, guest.encoding())?.0, 8),
            Shape::List(item) => (self.list(guest, item)?, 8),
            Shape::Fields => return self.store_fields(guest, ty, pointer),
            Shape::Cases {
                tag_size,
                payload_offset,
            } => {
                let (tag, payload) = self.tag(ty, tag_size)?;
                if let Some(payload) = payload {
                    self.store(guest, payload, pointer + payload_offset)?;
                }
                (tag, tag_size)
            }
            Shape::Unsupported => return Err(Malformed::Unsupported.into()),
        };
        Ok(write_number(guest.memory(), pointer, bits, size)?)
    }

    #[inline]
    fn tag(&mut self, ty: A, size: usize) -> Result<(u64, Option<A>), Malformed> {
        let tag = self.data.number(size)?;
        Ok((tag, ty.case(tag as usize).ok_or(Malformed::Discriminant)?))
    }

    #[inline]
    fn handle(&mut self, guest: &mut R, ty: A) -> Result<u64, R::Error> {
        let handle = self.handles.split_off_first().ok_or(Malformed::Handles)?;
        Ok(guest.lower_handle(ty, handle)?.into())
    }

    /// Gives the string's [`pair`], and the memory, to save looking it up again.
    #[inline]
    fn text<'g>(
        &mut self,
        guest: &'g mut R,
        encoding: Encoding,
    ) -> Result<(u64, &'g mut [u8]), R::Error> {
        let utf8 = self.data.counted_bytes()?;
        let text = Text::measure(encoding, utf8)?;
        let pointer = guest.allocate(text.size, text.align)?;
        let memory = guest.memory();
        text.write(utf8, place(memory, pointer, text.size)?)?;
        Ok((pair(pointer, text.length), memory))
    }

    /// Gives the list's [`pair`].
    #[inline(never)]
    fn list(&mut self, guest: &mut R, item: A) -> Result<u64, R::Error> {
        let count = self.data.length()?;
        // Each item takes a byte or a handle, so a false count never reaches the allocator.
        if count > self.data.0.len() + self.handles.len() {
            return Err(Malformed::Truncated.into());
        }
        let Layout {
            size: item_size,
            align,
            ..
        } = item.layout();
        let size = count.saturating_mul(item_size);
        let start = guest.allocate(size, align)?;
        if count == 0 {
            return Ok(pair(start, 0));
        }
        let plan = Plan::new(item);
        let (steps, encoding) = (plan.steps(), guest.encoding());
        let mut memory = guest.memory();
        if plan.is_plain(item_size) {
            place(memory, start, size)?.copy_from_slice(self.data.bytes(size)?);
            return Ok(pair(start, count));
        }
        for index in 0..count {
            for &(offset, step) in steps {
                let pointer = start + index * item_size + offset;
                match step {
                    Step::Copy(size @ (1 | 2 | 4 | 8)) => {
                        write_number(memory, pointer, self.data.number(size)?, size)?
                    }
                    Step::Copy(size) => {
                        place(memory, pointer, size)?.copy_from_slice(self.data.bytes(size)?)
                    }
                    Step::Text => {
                        let text;
                        (text, memory) = self.text(guest, encoding)?;
                        write_number(memory, pointer, text, 8)?;
                    }
                    Step::Value(ty) => {
                        self.store(guest, ty, pointer)?;
                        memory = guest.memory();
                    }
                }
            }
        }
        Ok(pair(start, count))
    }
}

/// A pointer and a length, as they lie in memory.
#[inline]
fn pair(pointer: usize, length: usize) -> u64 {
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
fn place(memory: &mut [u8], pointer: usize, size: usize) -> Result<&mut [u8], Malformed> {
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
        1 => place(memory, pointer, 1)?.copy_from_slice(&bytes[..1]),
        2 => place(memory, pointer, 2)?.copy_from_slice(&bytes[..2]),
        4 => place(memory, pointer, 4)?.copy_from_slice(&bytes[..4]),
        _ => place(memory, pointer, 8)?.copy_from_slice(&bytes),
    }
    Ok(())
}
