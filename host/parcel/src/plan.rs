//! How to copy each item of a list, decided once for the whole list.

use smallvec::SmallVec;

use crate::item::Item;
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
    /// How many of the flattened records and fixed-length lists have a single part.
    pub(crate) wrappers: usize,
}

impl<A: Abi> Plan<A> {
    pub(crate) fn new<const PARTS: usize>(item: Item<A, PARTS>) -> Self {
        let mut plan = Self {
            steps: SmallVec::new(),
            wrappers: 0,
        };
        match item.0[..] {
            [only] => plan.add(0, only),
            _ => item
                .placed_parts()
                .for_each(|(offset, part)| plan.add(offset, part)),
        }
        plan
    }

    fn add(&mut self, offset: usize, ty: A) {
        match ty.shape() {
            Shape::Number { size, .. } => self.add_copy(offset, size),
            Shape::String => self.steps.push((offset, Step::Text)),
            Shape::Fields => {
                self.wrappers += usize::from(ty.is_wrapper());
                ty.placed_fields()
                    .for_each(|(inner, field)| self.add(offset + inner, field));
            }
            Shape::FixedList(item, 1) => {
                self.wrappers += 1;
                self.add(offset, item);
            }
            Shape::FixedList(item, _) => self.add_fixed_list(offset, ty, item),
            _ => self.steps.push((offset, Step::Value(ty))),
        }
    }

    #[inline(always)]
    fn add_copy(&mut self, offset: usize, size: usize) {
        match self.steps.last_mut() {
            Some((start, Step::Copy(length))) if *start + *length == offset => *length += size,
            _ => self.steps.push((offset, Step::Copy(size))),
        }
    }

    /// Takes one step however long the list is, so that a plan is never larger than its type.
    #[inline(never)]
    fn add_fixed_list(&mut self, offset: usize, ty: A, item: A) {
        let inner = Self::new(Item([item]));
        self.wrappers += inner.wrappers;
        if inner.is_plain(item.layout().size) {
            self.add_copy(offset, ty.layout().size);
        } else {
            self.steps.push((offset, Step::Value(ty)));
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
