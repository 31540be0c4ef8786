//! What a list or a map repeats.

use crate::types::{Abi, Layout, place};

/// One type for a list, or the key and the value for a map. A map lies in memory as a list of
/// pairs, but wasmtime has no type for the pair.
#[derive(Clone, Copy)]
pub(crate) struct Item<A, const PARTS: usize>(pub(crate) [A; PARTS]);

impl<A: Abi, const PARTS: usize> Item<A, PARTS> {
    #[inline(always)]
    pub(crate) fn layout(self) -> Layout {
        match self.0[..] {
            [only] => only.layout(),
            _ => Layout::in_sequence(self.0.map(A::layout)),
        }
    }

    /// Each part, after its offset in memory.
    #[inline(always)]
    pub(crate) fn placed_parts(self) -> impl Iterator<Item = (usize, A)> {
        place(self.0.into_iter())
    }
}
