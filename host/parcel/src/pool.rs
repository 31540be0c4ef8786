//! Spare memory for parcels, which each thread reuses so that a call allocates nothing.

use std::cell::RefCell;

/// The least capacity that is given out.
pub(crate) const SMALL: usize = 256;
/// The smallest large buffer that is pooled. Between `SMALL` and this, the allocator is as fast as
/// a pool. Above this, the allocator makes system calls.
const LARGE: usize = 64 << 10;
const MAX_SMALL_BUFFERS: usize = 32;
const MAX_LARGE_BUFFERS: usize = 4;
const MAX_LARGE_BYTES: usize = 32 << 20;

/// All are empty, so no parcel can show another's bytes.
struct Pool {
    small: Vec<Vec<u8>>,
    /// The oldest first.
    large: Vec<Vec<u8>>,
}

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool { small: Vec::new(), large: Vec::new() }) };
}

/// Gives at most twice the `capacity`, or a small message in a queue could hold on to a huge
/// buffer, outside every limit.
// Never inlined: a fiber can change threads, so the pool's address must not be kept.
#[inline(never)]
pub(crate) fn take(capacity: usize) -> Vec<u8> {
    let spare = POOL.try_with(|pool| {
        let pool = &mut *pool.borrow_mut();
        if capacity <= SMALL {
            return pool.small.pop();
        }
        let fits = |spare: &Vec<u8>| (capacity..=2 * capacity).contains(&spare.capacity());
        let index = pool.large.iter().rposition(fits)?;
        Some(pool.large.remove(index))
    });
    let spare = spare.ok().flatten();
    spare.unwrap_or_else(|| Vec::with_capacity(capacity.max(SMALL)))
}

#[inline(never)]
pub(crate) fn give_back(mut spare: Vec<u8>) {
    spare.clear();
    // A thread that is ending has no pool, and frees the buffer.
    let _ = POOL.try_with(|pool| {
        let Pool { small, large } = &mut *pool.borrow_mut();
        match spare.capacity() {
            SMALL if small.len() < MAX_SMALL_BUFFERS => small.push(spare),
            LARGE..=MAX_LARGE_BYTES => {
                large.push(spare);
                while large.len() > MAX_LARGE_BUFFERS
                    || large.iter().map(Vec::capacity).sum::<usize>() > MAX_LARGE_BYTES
                {
                    large.remove(0);
                }
            }
            _ => {}
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_reused_without_its_bytes() {
        for size in [SMALL, 1 << 20] {
            let used = vec![0xee; size];
            let address = used.as_ptr();
            give_back(used);
            let _decoy = Vec::<u8>::with_capacity(size);
            let next = take(size);
            assert_eq!((next.as_ptr(), next.len()), (address, 0));
        }
    }

    #[test]
    fn a_small_message_never_holds_a_large_buffer() {
        for size in [SMALL, 1000, LARGE] {
            give_back(take(1 << 20));
            assert!(take(size).capacity() <= 2 * size);
        }
    }

    #[test]
    fn the_pool_is_bounded() {
        let sizes = [8; 100].into_iter().chain([12 << 20; 5]);
        let taken: Vec<_> = sizes.map(take).collect();
        taken.into_iter().for_each(give_back);
        POOL.with_borrow(|pool| {
            assert_eq!((pool.small.len(), pool.large.len()), (MAX_SMALL_BUFFERS, 2))
        });
    }
}
