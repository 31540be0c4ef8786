//! The arguments that the host holds for one package's calls.
//!
//! A list whose items alias one region makes a large parcel from a small guest, and a package can
//! have thousands of processes. So these bytes have bounds of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Process;
use crate::RemoteError;
use crate::route::Failure;

/// Smaller arguments take less than the stack of the call that waits with them.
const WORTH_COUNTING: usize = 64 * 1024;
/// A package's unfinished calls may hold one byte in this many of `limits.total-memory`.
const SHARE: usize = 4;

#[derive(Default)]
pub(crate) struct InFlight {
    /// The size of the one-way calls that have yet to run, in all queues.
    pub(super) queued: Arc<AtomicUsize>,
    /// The size of the calls that the package's processes are still inside.
    carried: Arc<AtomicUsize>,
}

/// Counts for as long as it is held.
pub(crate) struct Carried(Arc<AtomicUsize>, usize);

impl Process {
    #[inline]
    pub fn carry(&self, size: usize, share: &mut Option<Carried>) -> Result<(), Failure> {
        if size >= WORTH_COUNTING {
            *share = Some(self.carry_large(size)?);
        }
        Ok(())
    }

    #[inline(never)]
    fn carry_large(&self, size: usize) -> Result<Carried, Failure> {
        let total = &self.package().in_flight.carried;
        let (others, carried) = (total.fetch_add(size, Relaxed), Carried(total.clone(), size));
        if others > self.system.config.limits.total_memory / SHARE {
            let why = "the package's unfinished calls hold over a quarter of `limits.total-memory`";
            return Err(RemoteError::TooLarge(why.into()).into());
        }
        Ok(carried)
    }
}

impl Drop for Carried {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}
