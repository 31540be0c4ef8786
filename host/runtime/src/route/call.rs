//! The record of one process waiting for another, which both sides share.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use super::{Handle, Request};
use crate::RemoteError;
use crate::parcel::Parcel;
use crate::process::Process;
use crate::remote::Passage;

pub(crate) type Reply = Result<Parcel<Handle>, RemoteError>;

pub(crate) struct Call {
    pub caller: Arc<Process>,
    pub callee: Arc<Process>,
    /// Answered or given up: the caller no longer depends on the callee.
    settled: AtomicBool,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    /// The call that the caller was serving when it made this one.
    parent: Option<Arc<Call>>,
    outcome: Option<Box<Outcome>>,
    waker: Option<Waker>,
    passage: Option<Box<Passage>>,
}

pub(crate) enum Outcome {
    Answered(Reply),
    /// The callee died before the call began, so it is safe to send again.
    Unsent(Request),
}

thread_local! {
    static HANDOVERS: Cell<u64> = const { Cell::new(0) };
}

/// Counts the nested calls and answers handed over on this thread. When it has moved,
/// polling again at once is much cheaper than a trip through the scheduler.
// Never inlined: a fiber can change threads, so the cell's address must not be kept.
#[inline(never)]
pub(super) fn handovers() -> u64 {
    HANDOVERS.get()
}

#[inline(never)]
pub(super) fn hand_over(waker: Option<Waker>) {
    HANDOVERS.set(HANDOVERS.get() + 1);
    if let Some(waker) = waker {
        waker.wake();
    }
}

impl Call {
    #[inline]
    pub fn new(
        caller: &Arc<Process>,
        callee: &Arc<Process>,
        parent: Option<Arc<Call>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            caller: caller.clone(),
            callee: callee.clone(),
            settled: AtomicBool::new(false),
            slot: Mutex::new(Slot {
                parent,
                ..Slot::default()
            }),
        })
    }

    #[inline]
    pub fn settle(&self) {
        self.settled.store(true, Ordering::Release);
    }

    #[inline]
    pub fn is_settled(&self) -> bool {
        self.settled.load(Ordering::Acquire)
    }

    /// This call, then those on whose behalf it was made, for as long as they are waited for.
    pub fn chain(self: &Arc<Self>) -> impl Iterator<Item = Arc<Call>> {
        std::iter::successors(Some(self.clone()), |call| {
            let parent = call.slot.lock().parent.clone();
            parent.filter(|parent| !parent.is_settled())
        })
    }

    pub fn passage<T>(&self, with: impl FnOnce(&mut Passage) -> T) -> T {
        with(self.slot.lock().passage.get_or_insert_default())
    }

    /// The caller stops waiting. What the callee does from now on is on nobody's behalf.
    pub fn abandon(&self) {
        self.settle();
        let parent = self.slot.lock().parent.take();
        drop(parent);
    }

    pub fn answer(&self, reply: Reply) {
        self.finish(Outcome::Answered(reply));
    }

    pub fn return_unsent(&self, request: Request) {
        self.finish(Outcome::Unsent(request));
    }

    fn finish(&self, outcome: Outcome) {
        self.settle();
        let mut slot = self.slot.lock();
        slot.outcome = Some(Box::new(outcome));
        let waker = slot.waker.take();
        drop(slot);
        hand_over(waker);
    }

    pub(super) fn poll_outcome(&self, cx: &Context) -> Poll<Outcome> {
        let mut slot = self.slot.lock();
        if let Some(outcome) = slot.outcome.take() {
            return Poll::Ready(*outcome);
        }
        if !slot
            .waker
            .as_ref()
            .is_some_and(|waker| waker.will_wake(cx.waker()))
        {
            slot.waker = Some(cx.waker().clone());
        }
        Poll::Pending
    }

    /// The nearest call in this one's chain that `callee` made and is still waiting for.
    pub(super) fn made_on_behalf_of_callee(self: &Arc<Self>) -> Option<Arc<Call>> {
        self.chain()
            .skip(1)
            .find(|call| Arc::ptr_eq(&call.caller, &self.callee))
    }

    /// Whether the callee is waiting, through any others, for the caller.
    ///
    /// Hold [`System::waits`](crate::system::System) from before this until the call is queued,
    /// or two calls could close a ring together. A call to an idle process can close none.
    pub(super) fn closes_ring(&self) -> bool {
        // What another host's process waits for is not known here, and its answer may be on its way.
        if self.caller.peer.is_some() {
            return false;
        }
        let mut seen = Vec::new();
        let mut process = self.callee.clone();
        // Two processes wait for each other for a moment while a nested call is handed over.
        while !Arc::ptr_eq(&process, &self.caller) {
            if seen.contains(&process.serial) {
                return false;
            }
            seen.push(process.serial);
            let waiting = process.lock().waiting.clone();
            match waiting {
                Some(call) if !call.is_settled() => process = call.callee.clone(),
                _ => return false,
            }
        }
        true
    }
}
