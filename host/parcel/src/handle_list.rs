//! A parcel's handles. Most calls hold one, their target, and most results none.

use std::ops::Deref;

/// Unlike a `SmallVec`, this is no larger than one handle, and maps a single handle without a loop.
#[derive(Clone, Debug, PartialEq)]
pub enum HandleList<H> {
    None,
    One(H),
    #[expect(clippy::box_collection, reason = "it keeps the list small")]
    Many(Box<Vec<H>>),
}

impl<H> HandleList<H> {
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::None)
    }

    #[inline(always)]
    pub fn push(&mut self, handle: H) {
        match self {
            // The old value is known to be `None`, so skip the call to its destructor.
            Self::None => std::mem::forget(std::mem::replace(self, Self::One(handle))),
            _ => self.push_another(handle),
        }
    }

    #[inline(never)]
    pub(crate) fn try_extend<E>(
        &mut self,
        mut handles: impl Iterator<Item = Result<H, E>>,
    ) -> Result<(), E> {
        handles.try_for_each(|handle| handle.map(|handle| self.push(handle)))
    }

    #[inline(never)]
    fn push_another(&mut self, handle: H) {
        if let Self::Many(handles) = self {
            return handles.push(handle);
        }
        let first = self.take();
        *self = Self::Many(Box::new(first.into_iter().chain([handle]).collect()));
    }
}

impl<H> Deref for HandleList<H> {
    type Target = [H];

    #[inline]
    fn deref(&self) -> &[H] {
        match self {
            Self::None => &[],
            Self::One(handle) => std::slice::from_ref(handle),
            Self::Many(handles) => handles,
        }
    }
}

pub(crate) type IntoIter<H> = std::iter::Chain<std::option::IntoIter<H>, std::vec::IntoIter<H>>;

impl<H> IntoIterator for HandleList<H> {
    type Item = H;
    type IntoIter = IntoIter<H>;

    #[inline]
    fn into_iter(self) -> IntoIter<H> {
        let (one, many) = match self {
            Self::None => (None, Vec::new()),
            Self::One(handle) => (Some(handle), Vec::new()),
            Self::Many(handles) => (None, *handles),
        };
        one.into_iter().chain(many)
    }
}

impl<H> FromIterator<H> for HandleList<H> {
    fn from_iter<I: IntoIterator<Item = H>>(handles: I) -> Self {
        let mut list = Self::None;
        handles.into_iter().for_each(|handle| list.push(handle));
        list
    }
}
