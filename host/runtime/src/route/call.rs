//! The record of one process waiting for another, which both sides share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use super::nested::hand_over;
use super::{Handle, Request};
use crate::RemoteError;
use crate::parcel::Parcel;
use crate::process::Process;
use crate::remote::Passage;

/// Boxed, like all that is rare here, so that what a call returns fits in two registers.
pub(crate) type Failure = Box<RemoteError>;
pub(crate) type Reply = Result<Parcel<Handle>, Failure>;

pub(crate) struct Call {
    pub caller: Arc<Process>,
    pub callee: Arc<Process>,
    /// Answered or given up: the caller no longer depends on the callee.
    settled: AtomicBool,
    /// Its caller waits for it, but has not yet said so in its state.
    hidden: AtomicBool,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    /// The call that the caller was serving when it made this one.
    parent: Option<Arc<Call>>,
    outcome: Option<Outcome>,
    waker: Option<Waker>,
    passage: Option<Box<Passage>>,
}

pub(crate) enum Outcome {
    Answered(Reply),
    /// The callee died before the call began, so it is safe to send again.
    Unsent(Box<Request>),
}

impl Outcome {
    #[inline]
    pub fn into_reply(self) -> Reply {
        match self {
            Self::Answered(reply) => reply,
            Self::Unsent(_) => Err(RemoteError::DeadObject.into()),
        }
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
            hidden: AtomicBool::new(false),
            slot: Mutex::new(Slot {
                parent,
                ..Slot::default()
            }),
        })
    }

    /// Makes the record of a call that was answered in its first poll serve for another to `callee`.
    #[inline]
    pub(super) fn reopen(self: &Arc<Self>, callee: &Arc<Process>) -> bool {
        let is_free = Arc::ptr_eq(&self.callee, callee) && Arc::strong_count(self) == 1;
        if is_free {
            self.settled.store(false, Ordering::Release);
        }
        is_free
    }

    #[inline]
    pub(super) fn is_to_itself(&self) -> bool {
        Arc::ptr_eq(&self.caller, &self.callee)
    }

    /// A call that never waits can be in no ring, so a guest's starts hidden. Only the task that
    /// is inside its first poll may then [`show`](Self::show) it.
    #[inline]
    pub(super) fn hide(&self) {
        self.hidden.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn is_hidden(&self) -> bool {
        self.hidden.load(Ordering::Relaxed)
    }

    /// Lets others see that the callers of this call, and of those that led to it, are waiting.
    pub(super) fn show(self: &Arc<Self>) {
        let on_this_task = |call: &Arc<Self>| call.is_hidden() || call.is_to_itself();
        for call in self
            .chain()
            .take_while(on_this_task)
            .filter(|call| call.is_hidden())
        {
            call.hidden.store(false, Ordering::Relaxed);
            call.caller.lock().waiting = Some(call.clone());
        }
    }

    #[inline]
    pub(super) fn count(&self, outcome: &Outcome) {
        if !matches!(outcome, Outcome::Answered(Ok(_))) {
            self.callee.count_error(&self.caller);
        }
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

    pub fn fail(&self, error: RemoteError) {
        self.answer(Err(error.into()));
    }

    pub fn return_unsent(&self, request: Request) {
        self.finish(Outcome::Unsent(Box::new(request)));
    }

    fn finish(&self, outcome: Outcome) {
        self.settle();
        let mut slot = self.slot.lock();
        slot.outcome = Some(outcome);
        let waker = slot.waker.take();
        drop(slot);
        hand_over(waker);
    }

    pub(super) fn poll_outcome(&self, cx: &Context) -> Poll<Outcome> {
        let mut slot = self.slot.lock();
        if let Some(outcome) = slot.outcome.take() {
            return Poll::Ready(outcome);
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
