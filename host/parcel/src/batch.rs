//! Some of a stream's items, on their way together.

use crate::types::Type;
use crate::validate::size_of_items;
use crate::{Malformed, Parcel};

/// Items one after another in a parcel. An item that holds handles is alone in its batch, so that
/// no handle enters a process before its item does.
#[derive(Debug)]
pub struct Batch<H> {
    parcel: Parcel<H>,
    /// How many of the parcel's bytes belong to items that have been taken.
    taken: usize,
    len: usize,
}

/// How much of a guest's write goes into one batch.
#[derive(Clone, Copy, Debug)]
pub struct BatchLimits {
    pub items: usize,
    /// The batch ends with the item that reaches this size.
    pub bytes: usize,
    /// It never passes this size.
    pub message: usize,
}

impl<H> Batch<H> {
    /// `parcel` must hold `len` items.
    pub fn new(parcel: Parcel<H>, len: usize) -> Self {
        Self {
            parcel,
            taken: 0,
            len,
        }
    }

    /// Items of a `stream<u8>`.
    pub fn of_bytes(bytes: &[u8]) -> Self {
        let mut parcel = Parcel::default();
        parcel.data.put(bytes);
        Self::new(parcel, bytes.len())
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn bytes(&self) -> &[u8] {
        &self.parcel.data[self.taken..]
    }

    pub fn handles(&self) -> &[H] {
        &self.parcel.handles
    }

    pub fn into_parcel(self) -> Parcel<H> {
        match self.taken {
            0 => self.parcel,
            _ => Self::of_bytes(self.bytes()).parcel,
        }
    }

    /// Takes at most `count` items from the front. `item` is their type, if they carry a value.
    pub fn take(&mut self, item: Option<&Type>, count: usize) -> Result<Self, Malformed> {
        if count >= self.len {
            return Ok(std::mem::replace(self, Self::of_bytes(&[])));
        }
        let size = item.map_or(Ok(0), |item| size_of_items(item, count, self.bytes()))?;
        let front = Self::of_bytes(&self.bytes()[..size]).parcel;
        (self.taken, self.len) = (self.taken + size, self.len - count);
        Ok(Self::new(front, count))
    }

    /// Moves items of a `stream<u8>` into `buffer`, and returns how many.
    pub fn take_bytes(&mut self, buffer: &mut [u8]) -> usize {
        let count = buffer.len().min(self.bytes().len());
        buffer[..count].copy_from_slice(&self.bytes()[..count]);
        (self.taken, self.len) = (self.taken + count, self.len.saturating_sub(count));
        count
    }
}
