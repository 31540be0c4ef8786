//! How to copy each item of a list, decided once for the whole list.

use smallvec::SmallVec;

use crate::types::{Abi, Shape};

/// What to do at an offset in an item.
#[derive(Clone, Copy)]
pub(crate) enum Step<A> {
    /// This many bytes are the same in memory and in a parcel.
    Copy(usize),
    Text,
    /// Anything else is walked by its type.
    Value(A),
}

/// An item's fields, with nested records flattened and adjacent numbers merged. No step covers
/// padding, so padding is never copied.
pub(crate) struct Plan<A> {
    steps: SmallVec<[(usize, Step<A>); 8]>,
    /// How many of the flattened records have a single field.
    pub(crate) wrappers: usize,
}

impl<A: Abi> Plan<A> {
    pub(crate) fn new(item: A) -> Self {
        let mut plan = Self {
            steps: SmallVec::new(),
            wrappers: 0,
        };
        plan.add(0, item);
        plan
    }

    fn add(&mut self, offset: usize, ty: A) {
        match ty.shape() {
            Shape::Number { size, .. } => match self.steps.last_mut() {
                Some((start, Step::Copy(length))) if *start + *length == offset => *length += size,
                _ => self.steps.push((offset, Step::Copy(size))),
            },
            Shape::String => self.steps.push((offset, Step::Text)),
            Shape::Fields => {
                self.wrappers += usize::from(ty.is_wrapper());
                ty.placed_fields()
                    .for_each(|(inner, field)| self.add(offset + inner, field));
            }
            _ => self.steps.push((offset, Step::Value(ty))),
        }
    }
}

impl<A> Plan<A> {
    /// Whether an item holds only numbers and strings.
    pub(crate) fn is_simple(&self) -> bool {
        !self
            .steps
            .iter()
            .any(|(_, step)| matches!(step, Step::Value(_)))
    }

    #[inline]
    pub(crate) fn steps(&self) -> &[(usize, Step<A>)] {
        &self.steps
    }

    /// Whether items of this size are numbers alone, so that one copy moves the whole list.
    #[inline]
    pub(crate) fn is_plain(&self, item_size: usize) -> bool {
        matches!(self.steps(), [(0, Step::Copy(length))] if *length == item_size)
    }
}
