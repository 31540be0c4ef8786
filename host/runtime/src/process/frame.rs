//! One entry into a guest: a callback or a call, perhaps on top of others.

use std::sync::Arc;
use std::time::Duration;

use super::meter::Reading;
use super::{Ended, GuestStore, Process};
use crate::route::Call;

#[derive(Default)]
pub(crate) struct Frame {
    pub component: usize,
    /// Who made the call. None in a callback.
    pub sender: Option<Arc<Process>>,
    /// The two-way call that is waiting for this frame.
    pub call: Option<Arc<Call>>,
    pub(super) work: Work,
    /// Counted only on a made-up clock.
    pub(super) ticks_run: u32,
}

/// What a frame is doing, for the report if it does not finish.
#[derive(Clone, Copy, Default)]
pub(super) enum Work {
    #[default]
    Nothing,
    Starting,
    Callback(&'static str),
    /// An index into the component's exports.
    Export(usize),
}

/// What [`Frame::enter`] set aside.
pub(crate) struct Outer(Frame, Reading);

impl Frame {
    #[inline]
    pub fn for_call(
        component: usize,
        export: usize,
        sender: &Arc<Process>,
        call: Option<&Arc<Call>>,
    ) -> Self {
        let (sender, call) = (Some(sender.clone()), call.cloned());
        Self {
            component,
            sender,
            call,
            work: Work::Export(export),
            ticks_run: 0,
        }
    }

    pub(super) fn for_host(component: usize, work: Work) -> Self {
        Self {
            component,
            work,
            ..Self::default()
        }
    }

    /// A frame that fails is never left, so that the death can be blamed on it.
    #[inline]
    pub fn enter(store: &mut GuestStore, frame: Self, allowed: Option<Duration>) -> Outer {
        store.set_epoch_deadline(1);
        let guest = store.data_mut();
        let reading = guest
            .process
            .meter
            .begin(allowed, guest.process.system.tick());
        guest.depth += 1;
        guest.instances[frame.component].frames += 1;
        Outer(std::mem::replace(&mut guest.frame, frame), reading)
    }

    #[inline]
    pub fn leave(store: &mut GuestStore, Outer(outer, reading): Outer) -> Result<(), Ended> {
        let guest = store.data_mut();
        let process = &guest.process;
        // A guest that calls itself in a loop must still meet its deadline.
        let own_call = guest
            .frame
            .call
            .as_ref()
            .is_some_and(|call| Arc::ptr_eq(&call.caller, process));
        if own_call {
            process.meter.ran_until(process.system.tick());
        }
        process.check_alive()?;
        process.meter.end(reading, own_call);
        guest.depth -= 1;
        guest.instances[guest.frame.component].frames -= 1;
        guest.frame = outer;
        if own_call {
            guest.process.end_if_overdue();
        }
        Ok(())
    }
}
