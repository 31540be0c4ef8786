//! How to copy each item of a list, decided once for the whole list.

use smallvec::SmallVec;

use crate::types::{Abi, Shape};

/// What to do at an offset in an item.
#[derive(Clone, Copy)]
pub(super) enum Step<A> {
    /// This many bytes are the same in memory and in a parcel.
    Copy(usize),
    Text,
    /// Anything else is walked by its type.
    Value(A),
}

/// An item's fields, with nested records opened and neighbouring numbers joined. Padding is in no
/// step, so it is never copied.
pub(super) struct Plan<A>(SmallVec<[(usize, Step<A>); 8]>);

impl<A: Abi> Plan<A> {
    pub(super) fn new(item: A) -> Self {
        let mut plan = Self(SmallVec::new());
        plan.add(0, item);
        plan
    }

    fn add(&mut self, offset: usize, ty: A) {
        match ty.shape() {
            Shape::Number { size, .. } => match self.0.last_mut() {
                Some((start, Step::Copy(length))) if *start + *length == offset => *length += size,
                _ => self.0.push((offset, Step::Copy(size))),
            },
            Shape::String => self.0.push((offset, Step::Text)),
            Shape::Fields => ty
                .placed_fields()
                .for_each(|(inner, field)| self.add(offset + inner, field)),
            _ => self.0.push((offset, Step::Value(ty))),
        }
    }

    #[inline]
    pub(super) fn steps(&self) -> &[(usize, Step<A>)] {
        &self.0
    }

    /// Whether items of this size are numbers alone, so that one copy moves the whole list.
    #[inline]
    pub(super) fn is_plain(&self, item_size: usize) -> bool {
        matches!(self.steps(), [(0, Step::Copy(length))] if *length == item_size)
    }
}
