//! A parcel's bytes. They are stored inline while they are few, and in pooled memory after that.

use std::mem::{self, ManuallyDrop};
use std::ops::Deref;

use super::pool;

/// With its length, this is as large as a `Vec`.
const INLINE: usize = 23;

/// Bytes that can be added to.
pub struct Buffer(Storage);

enum Storage {
    Inline {
        length: u8,
        bytes: [u8; INLINE],
    },
    /// Returned to the pool explicitly, so that the inline case has nothing to drop.
    Pooled(ManuallyDrop<Vec<u8>>),
}

impl Buffer {
    #[inline]
    pub fn reserve(&mut self, more: usize) {
        let spare_capacity = match &self.0 {
            Storage::Inline { length, .. } => INLINE - usize::from(*length),
            Storage::Pooled(bytes) => bytes.capacity() - bytes.len(),
        };
        if spare_capacity < more {
            self.grow(more);
        }
    }

    #[inline(never)]
    fn grow(&mut self, more: usize) {
        let needed = self.len() + more;
        // The slack spares a copy when a few values follow a large one.
        let slack = if needed > pool::SMALL { pool::SMALL } else { 0 };
        let mut grown = pool::take((needed + slack).max(2 * self.len()));
        grown.extend_from_slice(self);
        *self = Self(Storage::Pooled(ManuallyDrop::new(grown)));
    }

    #[inline]
    pub fn put(&mut self, more: &[u8]) {
        self.reserve(more.len());
        match &mut self.0 {
            Storage::Inline { .. } => self.put_zeros(more.len()).copy_from_slice(more),
            Storage::Pooled(bytes) => bytes.extend_from_slice(more),
        }
    }

    #[inline]
    pub(crate) fn put_each(&mut self, more: impl Iterator<Item = u8>) {
        self.reserve(more.size_hint().0);
        match &mut self.0 {
            Storage::Inline { .. } => more.for_each(|byte| self.put_number(byte.into(), 1)),
            Storage::Pooled(bytes) => bytes.extend(more),
        }
    }

    /// Appends zeros for the caller to overwrite.
    #[inline]
    pub(crate) fn put_zeros(&mut self, count: usize) -> &mut [u8] {
        let start = self.len();
        self.reserve(count);
        match &mut self.0 {
            Storage::Inline { length, bytes } => {
                *length += count as u8;
                bytes[start..start + count].fill(0);
            }
            Storage::Pooled(bytes) => bytes.resize(start + count, 0),
        }
        &mut self.bytes_mut()[start..]
    }

    /// Adds the low `size` bytes of `bits`.
    #[inline(always)]
    pub fn put_number(&mut self, bits: u64, size: usize) {
        // A copy of a fixed size is one instruction, and any other is a call.
        match &mut self.0 {
            Storage::Inline { length, bytes } if usize::from(*length) + 8 <= INLINE => {
                bytes[usize::from(*length)..][..8].copy_from_slice(&bits.to_le_bytes());
                *length += size as u8;
            }
            Storage::Pooled(bytes) if bytes.capacity() - bytes.len() >= 8 => {
                let end = bytes.len() + size;
                bytes.extend_from_slice(&bits.to_le_bytes());
                bytes.truncate(end);
            }
            _ => self.put_number_at_the_brim(bits, size),
        }
    }

    #[inline(never)]
    fn put_number_at_the_brim(&mut self, bits: u64, size: usize) {
        self.put(&bits.to_le_bytes()[..size]);
    }

    #[inline]
    pub fn put_length(&mut self, length: usize) {
        self.put_number(length as u64, 4);
    }

    /// Corrects the length that was put at `offset`.
    pub(crate) fn set_length(&mut self, offset: usize, length: usize) {
        self.bytes_mut()[offset..offset + 4].copy_from_slice(&(length as u32).to_le_bytes());
    }

    #[inline]
    pub fn put_counted(&mut self, bytes: &[u8]) {
        self.reserve(4 + bytes.len());
        self.put_length(bytes.len());
        self.put(bytes);
    }

    pub(crate) fn truncate(&mut self, kept: usize) {
        match &mut self.0 {
            Storage::Inline { length, .. } => *length = kept.min((*length).into()) as u8,
            Storage::Pooled(bytes) => bytes.truncate(kept),
        }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.0 {
            Storage::Inline { length, bytes } => &mut bytes[..usize::from(*length)],
            Storage::Pooled(bytes) => bytes,
        }
    }
}

impl Default for Buffer {
    #[inline]
    fn default() -> Self {
        Self(Storage::Inline {
            length: 0,
            bytes: [0; INLINE],
        })
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline { length, bytes } => &bytes[..usize::from(*length)],
            Storage::Pooled(bytes) => bytes,
        }
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if let Storage::Pooled(bytes) = &mut self.0 {
            pool::give_back(mem::take(&mut **bytes));
        }
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.put(self);
        copy
    }
}

impl PartialEq for Buffer {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl std::fmt::Debug for Buffer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        (**self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_adding_keeps_the_bytes_across_each_move() {
        let bits = 0x0807_0605_0403_0201_u64;
        for start in 0..=2 * pool::SMALL {
            for size in [1, 2, 4, 8] {
                let (mut buffer, mut expected) = (Buffer::default(), vec![0xee; start]);
                buffer.put(&expected);
                buffer.put_number(bits, size);
                expected.extend(&bits.to_le_bytes()[..size]);
                buffer.put_zeros(2)[1] = 9;
                buffer.put_counted(b"a");
                buffer.put_each([5, 6].into_iter());
                expected.extend([0, 9, 1, 0, 0, 0, b'a', 5, 6]);
                assert_eq!(*buffer, expected);
            }
        }
    }
}
