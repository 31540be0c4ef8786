//! The parcel itself.
#![allow(unsafe_code)]

use std::alloc::Layout;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use super::buffer::Buffer;
use super::handle_list::HandleList;

/// Enough for a full queue of one-way calls. Each takes some 64 bytes.
const MAX_SPARES: usize = 1024;

/// The arguments of a call, or its result, tied to no `Store`.
///
/// It is one pointer. A call moves it through some thirty results and futures, and with anything
/// larger those moves cost as much as all the rest of the route.
#[derive(Clone, Debug, PartialEq)]
pub struct Parcel<H>(ManuallyDrop<Box<Contents<H>>>);

// `retyped` relies on the order of the fields.
#[repr(C)]
#[derive(Clone, Debug, PartialEq)]
pub struct Contents<H> {
    pub data: Buffer,
    /// In the order in which a walk of the values meets them.
    pub handles: HandleList<H>,
}

/// Values that passed the limit on a message's size. Their sender did nothing else wrong.
#[derive(Debug)]
pub struct TooLarge<H> {
    /// The owned handles that the sender gave up, which are left to be dropped.
    pub handles: Vec<H>,
}

/// As large as the handles of a call.
type NoHandle = (usize, bool);

thread_local! {
    /// All are empty.
    #[expect(clippy::vec_box, reason = "the boxes are what is kept")]
    static SPARES: RefCell<Vec<Box<Contents<NoHandle>>>> = const { RefCell::new(Vec::new()) };
}

/// Keeps the box if the sizes agree. The old handles must have been taken, or they are leaked.
#[inline(always)]
fn retyped<H, G>(contents: Box<Contents<H>>) -> Box<Contents<G>> {
    let handles = HandleList::None;
    if Layout::new::<Contents<H>>() != Layout::new::<Contents<G>>() {
        let data = contents.data;
        return Box::new(Contents { data, handles });
    }
    let slot = Box::into_raw(contents).cast::<Contents<G>>();
    // SAFETY: the allocation has the layout of a `Contents<G>`. `data` is first in both types, so
    // it stays valid, and the only other field is written here without being read.
    unsafe {
        (&raw mut (*slot).handles).write(handles);
        Box::from_raw(slot)
    }
}

impl<H> Default for Parcel<H> {
    // Never inlined: a fiber can change threads, so the address of the spares must not be kept.
    #[inline(never)]
    fn default() -> Self {
        let spare = SPARES.try_with(|spares| spares.borrow_mut().pop());
        Self(ManuallyDrop::new(match spare {
            Ok(Some(spare)) => retyped(spare),
            _ => Box::new(Contents {
                data: Buffer::default(),
                handles: HandleList::None,
            }),
        }))
    }
}

impl<H> Drop for Parcel<H> {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: the parcel is not used again.
        let mut contents = unsafe { ManuallyDrop::take(&mut self.0) };
        contents.data = Buffer::default();
        if !contents.handles.is_empty() {
            contents.handles = HandleList::None;
        }
        let spare = retyped(contents);
        // A thread that is ending has no spares.
        let _ = SPARES.try_with(|spares| {
            let spares = &mut *spares.borrow_mut();
            if spares.len() < MAX_SPARES {
                spares.push(spare);
            }
        });
    }
}

impl<H> Deref for Parcel<H> {
    type Target = Contents<H>;

    #[inline(always)]
    fn deref(&self) -> &Contents<H> {
        &self.0
    }
}

impl<H> DerefMut for Parcel<H> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Contents<H> {
        &mut self.0
    }
}

impl<H> Parcel<H> {
    /// How many bytes it holds, handles aside.
    #[inline]
    pub fn size(&self) -> usize {
        self.data.len()
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.data
    }

    /// The same values, with each handle replaced. Stops at the first error.
    #[inline(always)]
    pub fn try_map_handles<G, E>(
        mut self,
        mut map: impl FnMut(H) -> Result<G, E>,
    ) -> Result<Parcel<G>, E> {
        let handles = self.handles.take();
        // SAFETY: the parcel is never dropped, so this is the box's only owner.
        let contents = unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) };
        let mut parcel = Parcel(ManuallyDrop::new(retyped(contents)));
        match handles {
            HandleList::None => {}
            HandleList::One(handle) => parcel.handles.push(map(handle)?),
            HandleList::Many(handles) => parcel.handles.try_extend(handles.into_iter().map(map))?,
        }
        Ok(parcel)
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;
    use std::rc::Rc;

    use super::*;

    #[test]
    fn a_parcel_keeps_its_place_when_its_handles_change() {
        let mut parcel = Parcel::default();
        parcel.data.put(b"abc");
        parcel.handles.push((7_usize, true));
        let slot = parcel.as_bytes().as_ptr();
        let Ok(parcel) = parcel.try_map_handles(|(id, own)| Ok::<_, Infallible>((own, id as i64)));
        assert_eq!(parcel.handles[..], [(true, 7)]);
        assert_eq!(
            (parcel.as_bytes(), parcel.as_bytes().as_ptr()),
            (&b"abc"[..], slot)
        );
    }

    #[test]
    fn spares_are_few_and_keep_nothing() {
        let handle = Rc::new(());
        let full = |_| {
            let mut parcel = Parcel::default();
            parcel.data.put(b"secret");
            parcel.handles.push((handle.clone(), true));
            parcel
        };
        drop((0..2 * MAX_SPARES).map(full).collect::<Vec<_>>());
        assert_eq!(SPARES.with_borrow(Vec::len), MAX_SPARES);
        assert_eq!(
            (Rc::strong_count(&handle), Parcel::<u8>::default().size()),
            (1, 0)
        );
    }
}
