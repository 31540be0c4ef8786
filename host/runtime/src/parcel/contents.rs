//! The parcel itself.

use smallvec::SmallVec;

use super::buffer::Buffer;

/// Most calls hold one handle, their target, and most results none.
pub(crate) type Handles<H> = SmallVec<[H; 1]>;

/// The arguments of a call, or its result, tied to no `Store`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Parcel<H> {
    pub(crate) data: Buffer,
    /// In the order in which a walk of the values meets them.
    pub(crate) handles: Handles<H>,
}

/// Values that passed the limit on a message's size. Their sender did nothing else wrong.
#[derive(Debug)]
pub(crate) struct TooLarge<H> {
    /// The owned handles that the sender gave up, which are left to be dropped.
    pub(crate) handles: Vec<H>,
}

impl<H> Default for Parcel<H> {
    #[inline]
    fn default() -> Self {
        Self {
            data: Buffer::default(),
            handles: Handles::new(),
        }
    }
}

impl<H> Parcel<H> {
    /// How many bytes it holds, handles aside.
    pub(crate) fn size(&self) -> usize {
        self.data.len()
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.data
    }

    /// The same values, with each handle replaced. Stops at the first error.
    #[inline]
    pub(crate) fn try_map_handles<G, E>(
        self,
        mut map: impl FnMut(H) -> Result<G, E>,
    ) -> Result<Parcel<G>, E> {
        let mut handles = Handles::new();
        for handle in self.handles {
            handles.push(map(handle)?);
        }
        Ok(Parcel {
            data: self.data,
            handles,
        })
    }
}
