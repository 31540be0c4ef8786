//! A fast path for simple lists, whose items hold only numbers and UTF-8 strings. Most lists of
//! records are simple.
//!
//! Reading and writing each take two passes. The first does everything that involves the guest or
//! the size limit, so that the second is a tight loop of copies.

use std::ops::Range;

use super::Malformed;
use super::buffer::Buffer;
use super::copy::{copy, is_utf8};
use super::cursor::{Cursor, pair_at, region};
use super::lower::{Receiver, pair, region_mut};
use super::plan::{Plan, Step};

/// A list in a guest's memory, whose plan has no [`Step::Value`].
pub(crate) struct SimpleList<'a, A> {
    pub(crate) memory: &'a [u8],
    pub(crate) items: &'a [u8],
    pub(crate) item_size: usize,
    pub(crate) plan: &'a Plan<A>,
}

impl<A> SimpleList<'_, A> {
    /// The length of all the strings together.
    pub(crate) fn text_size(&self) -> Result<usize, Malformed> {
        let mut total: usize = 0;
        for (offset, _) in self
            .plan
            .steps()
            .iter()
            .filter(|(_, step)| matches!(step, Step::Text))
        {
            for item in self.items.chunks_exact(self.item_size) {
                let (pointer, length) = pair_at(item, *offset)?;
                total = total.saturating_add(region(self.memory, pointer, length, 1)?.len());
            }
        }
        Ok(total)
    }

    pub(crate) fn read(&self, text_size: usize, out: &mut Buffer) -> Result<(), Malformed> {
        let steps = self.plan.steps();
        let packed = steps.iter().map(|(_, step)| {
            if let Step::Copy(size) = step {
                *size
            } else {
                4
            }
        });
        let mut out =
            out.put_zeros(self.items.len() / self.item_size * packed.sum::<usize>() + text_size);
        let mut put = |bytes: &[u8]| {
            out.split_off_mut(..bytes.len())
                .map(|target| copy(bytes, target))
                .ok_or(Malformed::Trailing)
        };
        for item in self.items.chunks_exact(self.item_size) {
            for (offset, step) in steps {
                let bytes = if let Step::Copy(size) = step {
                    region(item, *offset, *size, 1)?
                } else {
                    let (pointer, length) = pair_at(item, *offset)?;
                    put(&(length as u32).to_le_bytes())?;
                    Some(region(self.memory, pointer, length, 1)?)
                        .filter(|text| is_utf8(text))
                        .ok_or(Malformed::Utf8)?
                };
                put(bytes)?;
            }
        }
        Ok(())
    }
}

/// Writes the items that `data` begins with to the addresses `items`, and gives the rest of `data`.
#[inline(never)]
pub(crate) fn write_simple_list<'p, R: Receiver>(
    guest: &mut R,
    mut data: Cursor<'p>,
    plan: &Plan<R::Type>,
    items: Range<usize>,
    item_size: usize,
) -> Result<Cursor<'p>, R::Error> {
    let (steps, starts) = (plan.steps(), items.step_by(item_size));
    let (mut ahead, mut pointers) = (data, Buffer::default());
    pointers.reserve(4 * starts.len() + 8);
    for _ in starts.clone() {
        for (_, step) in steps {
            if let Step::Copy(size) = step {
                ahead.bytes(*size)?;
            } else {
                pointers.put_number(guest.allocate(ahead.counted_bytes()?.len(), 1)? as u64, 4);
            }
        }
    }
    let (memory, mut pointers) = (guest.memory(), Cursor(&pointers));
    for start in starts {
        for (offset, step) in steps {
            if let Step::Copy(size) = step {
                copy(
                    data.bytes(*size)?,
                    region_mut(memory, start + offset, *size)?,
                );
            } else {
                let (text, pointer) = (data.counted_bytes()?, pointers.number(4)? as usize);
                copy(text, region_mut(memory, pointer, text.len())?);
                copy(
                    &pair(pointer, text.len()).to_le_bytes(),
                    region_mut(memory, start + offset, 8)?,
                );
            }
        }
    }
    Ok(data)
}
