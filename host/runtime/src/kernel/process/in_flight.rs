//! Bounds the bytes of arguments that the host holds for one package's calls.
//!
//! A guest's memory limit does not bound them: a small guest can send a large list whose items all
//! point at the same bytes, and a package can have thousands of processes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::Process;
use crate::kernel::call::Failure;
use crate::model::RemoteError;

/// Smaller arguments are not counted. They take less memory than the stack of the waiting call.
const MIN_CHARGED_BYTES: usize = 64 * 1024;
/// A package's unfinished calls may hold at most a quarter of `limits.total-memory`.
const PACKAGE_SHARE_DIVISOR: usize = 4;

#[derive(Default)]
pub(crate) struct InFlight {
    /// The size of the one-way calls that have yet to run, in all queues.
    pub(super) queued: Arc<AtomicUsize>,
    /// The size of the arguments of the calls that have not yet returned to the package's guests,
    /// and of the items that they have yet to read.
    charged: Arc<AtomicUsize>,
}

/// Charges some bytes to a package until it is dropped.
pub(crate) struct ArgumentCharge(Arc<AtomicUsize>, usize);

impl Process {
    #[inline]
    pub fn charge_arguments(
        &self,
        size: usize,
        charge: &mut Option<ArgumentCharge>,
    ) -> Result<(), Failure> {
        if size >= MIN_CHARGED_BYTES {
            *charge = Some(self.charge_large_arguments(size)?);
        }
        Ok(())
    }

    /// For the arguments or the result of a concurrent call, which has no stack of its own.
    pub fn charge_concurrent(&self, size: usize) -> Result<Option<ArgumentCharge>, Failure> {
        const MIN_CHARGED_BYTES: usize = 1024;
        let is_charged = size >= MIN_CHARGED_BYTES && self.is_async();
        is_charged
            .then(|| self.charge_large_arguments(size))
            .transpose()
    }

    /// For the items that a pipe holds for it.
    pub fn charge_unread(&self, size: usize) -> Result<Option<ArgumentCharge>, Failure> {
        (self.is_async().then(|| self.charge_large_arguments(size))).transpose()
    }

    #[inline(never)]
    fn charge_large_arguments(&self, size: usize) -> Result<ArgumentCharge, Failure> {
        let total = &self.package().in_flight.charged;
        let (others, charged) = (
            total.fetch_add(size, Relaxed),
            ArgumentCharge(total.clone(), size),
        );
        if others > self.system.config().limits.total_memory / PACKAGE_SHARE_DIVISOR {
            let why = "the package's unfinished calls and streams hold over a quarter of `limits.total-memory`";
            return Err(RemoteError::TooLarge(why.into()).into());
        }
        Ok(charged)
    }
}

impl Drop for ArgumentCharge {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}
