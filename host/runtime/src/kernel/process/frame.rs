//! A frame is one entry into a guest, for a callback or a call. Nested calls stack their frames.

use std::sync::Arc;
use std::time::Duration;

use super::{Ended, Guest, GuestStore, Process};
use crate::kernel::call::Call;

#[derive(Default)]
pub(crate) struct Frame {
    pub component: usize,
    pub caller: Caller,
    /// The frame's latest call, kept so that the next call can reuse the allocation.
    pub spare_call: Option<Arc<Call>>,
    pub(super) work: Work,
    /// Counted only on a simulated clock.
    pub(super) ticks_run: u32,
}

#[derive(Default)]
pub(crate) enum Caller {
    /// The frame is a callback.
    #[default]
    Host,
    /// It does not wait in the wait graph.
    OneWay(Arc<Process>),
    Waiting(Arc<Call>),
}

impl Caller {
    #[inline]
    pub fn process(&self) -> Option<&Arc<Process>> {
        match self {
            Self::Host => None,
            Self::OneWay(sender) => Some(sender),
            Self::Waiting(call) => Some(&call.caller),
        }
    }

    #[inline]
    pub fn call(&self) -> Option<&Arc<Call>> {
        match self {
            Self::Waiting(call) => Some(call),
            _ => None,
        }
    }
}

/// What a frame is doing, for the report if it does not finish.
#[derive(Clone, Copy, Default)]
pub(crate) enum Work {
    #[default]
    Nothing,
    Starting,
    Callback(&'static str),
    /// An index into the component's exports.
    Export(usize),
    /// A [`HostRequest`](super::HostRequest).
    Request,
}

impl Frame {
    pub(super) fn is_call_from(&self, process: &Arc<Process>) -> bool {
        (self.caller.call()).is_some_and(|call| Arc::ptr_eq(&call.caller, process))
    }

    /// Call [`leave`](Self::leave) only on success. A failed frame stays, so that the report of the
    /// death can name it.
    #[inline(always)]
    pub fn enter(
        store: &mut GuestStore,
        component: usize,
        caller: Caller,
        work: Work,
        allowed: Option<Duration>,
    ) {
        store.set_epoch_deadline(1);
        let guest = store.data_mut();
        if guest.depth > 0 {
            guest.interrupt_frame();
        }
        let process = &guest.process;
        process.meter.begin(allowed, process.system.tick());
        guest.depth += 1;
        guest.instances[component].frames += 1;
        let frame = &mut guest.frame;
        (frame.component, frame.caller, frame.work) = (component, caller, work);
    }

    #[inline(always)]
    pub fn leave(store: &mut GuestStore) -> Result<(), Ended> {
        let guest = store.data_mut();
        if guest.depth > 1 {
            return guest.resume_frame();
        }
        guest.close_frame()
    }
}

impl Guest {
    #[inline(never)]
    fn interrupt_frame(&mut self) {
        let outer = std::mem::take(&mut self.frame);
        self.interrupted.push((outer, self.process.meter.reading()));
    }

    #[inline(always)]
    fn close_frame(&mut self) -> Result<(), Ended> {
        self.process.check_alive()?;
        self.depth -= 1;
        self.instances[self.frame.component].frames -= 1;
        self.frame = Frame::default();
        Ok(())
    }

    #[inline(never)]
    fn resume_frame(&mut self) -> Result<(), Ended> {
        // A guest that calls itself in a loop must still meet its deadline.
        let own_call = self.frame.is_call_from(&self.process);
        if own_call {
            self.process.meter.ran_until(self.process.system.tick());
        }
        self.close_frame()?;
        if let Some((outer, reading)) = self.interrupted.pop() {
            self.frame = outer;
            self.process.meter.end(reading, own_call);
        }
        if own_call {
            self.process.end_if_overdue();
        }
        Ok(())
    }
}
