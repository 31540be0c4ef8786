//! A parcel's bytes, in memory that each thread reuses so that a call allocates nothing.

use std::cell::RefCell;
use std::ops::Deref;

/// The capacity of a buffer when it is first written to.
const SMALL: usize = 256;
/// Between this and `SMALL`, the allocator is as quick as a pool. Above, it goes to the kernel.
const LARGE: usize = 64 << 10;
const SMALL_KEPT: usize = 32;
const LARGE_KEPT: usize = 4;
const LARGE_BYTES_KEPT: usize = 32 << 20;

/// Spare buffers. All are empty, so no parcel can show another's bytes.
struct Pool {
    small: Vec<Vec<u8>>,
    /// The oldest first.
    large: Vec<Vec<u8>>,
}

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool { small: Vec::new(), large: Vec::new() }) };
}

impl Pool {
    /// Gives at most twice the `capacity`, or a small message in a queue could hold on to a huge
    /// buffer, outside every limit.
    fn take_large(&mut self, capacity: usize) -> Option<Vec<u8>> {
        let fits = |spare: &Vec<u8>| (capacity..=2 * capacity).contains(&spare.capacity());
        let index = self.large.iter().rposition(fits)?;
        Some(self.large.remove(index))
    }

    #[inline]
    fn keep(&mut self, mut spare: Vec<u8>) {
        spare.clear();
        match spare.capacity() {
            SMALL if self.small.len() < SMALL_KEPT => self.small.push(spare),
            LARGE..=LARGE_BYTES_KEPT => self.keep_large(spare),
            _ => {}
        }
    }

    #[inline(never)]
    fn keep_large(&mut self, spare: Vec<u8>) {
        self.large.push(spare);
        while self.large.len() > LARGE_KEPT
            || self.large.iter().map(Vec::capacity).sum::<usize>() > LARGE_BYTES_KEPT
        {
            self.large.remove(0);
        }
    }
}

/// Bytes that can be added to.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Buffer(Vec<u8>);

impl Buffer {
    #[inline]
    pub(super) fn reserve(&mut self, more: usize) {
        if self.0.capacity() - self.0.len() < more {
            self.grow(more);
        }
    }

    #[inline(never)]
    fn grow(&mut self, more: usize) {
        if self.0.capacity() == 0 && more <= SMALL {
            let spare = POOL.try_with(|pool| pool.borrow_mut().small.pop());
            self.0 = spare
                .ok()
                .flatten()
                .unwrap_or_else(|| Vec::with_capacity(SMALL));
        } else {
            self.outgrow(more);
        }
    }

    #[inline(never)]
    fn outgrow(&mut self, more: usize) {
        // The slack spares a copy when a few values follow a large one.
        let capacity = (self.0.len() + more + SMALL).max(2 * self.0.len());
        let spare = POOL.try_with(|pool| pool.borrow_mut().take_large(capacity));
        let mut grown = Self(
            spare
                .ok()
                .flatten()
                .unwrap_or_else(|| Vec::with_capacity(capacity)),
        );
        grown.0.extend_from_slice(&self.0);
        *self = grown;
    }

    #[inline]
    pub(super) fn put(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    #[inline]
    pub(super) fn put_each(&mut self, bytes: impl Iterator<Item = u8>) {
        self.reserve(bytes.size_hint().0);
        self.0.extend(bytes);
    }

    /// Adds room for the caller to fill.
    pub(super) fn put_zeros(&mut self, count: usize) -> &mut [u8] {
        let start = self.0.len();
        self.reserve(count);
        self.0.resize(start + count, 0);
        &mut self.0[start..]
    }

    /// Adds the low `size` bytes of `bits`.
    #[inline(always)]
    pub(super) fn put_number(&mut self, bits: u64, size: usize) {
        // A copy of a fixed size is one instruction, and any other is a call. The loop runs once at
        // most, and proves to the compiler that there is room.
        while self.0.capacity() - self.0.len() < 8 {
            self.grow(8);
        }
        let end = self.0.len() + size;
        self.0.extend_from_slice(&bits.to_le_bytes());
        self.0.truncate(end);
    }

    #[inline]
    pub(super) fn put_length(&mut self, length: usize) {
        self.put(&(length as u32).to_le_bytes());
    }

    /// Corrects the length that was put at `offset`.
    pub(super) fn set_length(&mut self, offset: usize, length: usize) {
        self.0[offset..offset + 4].copy_from_slice(&(length as u32).to_le_bytes());
    }

    #[inline]
    pub(super) fn put_counted(&mut self, bytes: &[u8]) {
        self.reserve(4 + bytes.len());
        self.put_length(bytes.len());
        self.put(bytes);
    }

    pub(super) fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if self.0.capacity() > 0 {
            let spare = std::mem::take(&mut self.0);
            // A thread that is ending has no pool, and frees the buffer.
            let _ = POOL.try_with(|pool| pool.borrow_mut().keep(spare));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holding(size: usize) -> Buffer {
        let mut buffer = Buffer::default();
        buffer.put(&vec![0xee; size]);
        buffer
    }

    #[test]
    fn memory_is_reused_without_its_bytes() {
        for size in [8, 1 << 20] {
            let address = holding(size).as_ptr();
            let _decoy = Vec::<u8>::with_capacity(size.max(SMALL));
            let mut next = Buffer::default();
            next.reserve(size);
            assert_eq!((next.as_ptr(), next.len()), (address, 0));
        }
    }

    #[test]
    fn a_small_message_never_holds_a_large_buffer() {
        for size in [8, 1000, LARGE] {
            drop(holding(1 << 20));
            assert!(holding(size).0.capacity() <= 2 * (size + SMALL));
        }
    }

    #[test]
    fn the_pool_is_bounded() {
        let sizes = [8; 100].into_iter().chain([12 << 20; 5]);
        drop(sizes.map(holding).collect::<Vec<_>>());
        POOL.with_borrow(|pool| assert_eq!((pool.small.len(), pool.large.len()), (SMALL_KEPT, 2)));
    }
}
