//! The state that a two-way call's caller and callee share. It is also an edge of the wait graph.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use bindery_parcel::Parcel;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::nested::hand_over;
use super::{Handle, Request};
use crate::kernel::Attachment;
use crate::kernel::process::{ArgumentCharge, Process};
use crate::model::RemoteError;

/// Errors are rare, and boxing them keeps a [`Reply`] small enough to return in two registers.
pub(crate) type Failure = Box<RemoteError>;
pub(crate) type Reply = Result<Parcel<Handle>, Failure>;

pub(crate) struct Call {
    pub caller: Arc<Process>,
    pub callee: Arc<Process>,
    /// Answered or given up: the caller no longer depends on the callee.
    settled: AtomicBool,
    /// The caller is waiting, but the call is not in the wait graph yet. See [`Call::defer_wait`].
    wait_deferred: AtomicBool,
    /// Whether its caller runs other tasks meanwhile. It is then no edge of the wait graph.
    pub(super) is_concurrent: bool,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    /// The call that the caller was serving when it made this one.
    parent: Option<Arc<Call>>,
    /// Set once a worker has taken the call from its callee, which is a pool.
    worker: Option<Arc<Process>>,
    outcome: Option<Outcome>,
    waker: Option<Waker>,
    /// Set if the call came from another host, or went to one.
    remote: Option<Attachment>,
    /// For a concurrent call's result, which may wait here for a long time.
    charge: Option<ArgumentCharge>,
    /// Set if the callee waits to hear that the caller has left.
    abandoned: Option<Arc<Notify>>,
}

pub(crate) enum Outcome {
    Answered(Reply),
    /// The callee died or closed before the call began, so it is safe to send again.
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
        Self::make(caller, callee, parent, false)
    }

    /// A call through an `async` import, or from the embedding program.
    pub(super) fn concurrent(
        caller: &Arc<Process>,
        callee: &Arc<Process>,
        parent: Option<Arc<Call>>,
    ) -> Arc<Self> {
        Self::make(caller, callee, parent, true)
    }

    #[inline]
    fn make(
        caller: &Arc<Process>,
        callee: &Arc<Process>,
        parent: Option<Arc<Call>>,
        is_concurrent: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            is_concurrent,
            caller: caller.clone(),
            callee: callee.clone(),
            settled: AtomicBool::new(false),
            wait_deferred: AtomicBool::new(false),
            slot: Mutex::new(Slot {
                parent,
                ..Slot::default()
            }),
        })
    }

    /// Reuses this allocation for the caller's next call, if that has the same callee and nobody
    /// else holds it.
    #[inline]
    pub(super) fn try_reuse(self: &Arc<Self>, callee: &Arc<Process>) -> bool {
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

    /// Keeps a guest's call out of the wait graph until it first blocks: a call that never blocks
    /// cannot deadlock. Only the task that is making the call's first poll may then
    /// [`publish_wait`](Self::publish_wait).
    #[inline]
    pub(super) fn defer_wait(&self) {
        self.wait_deferred.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn is_wait_deferred(&self) -> bool {
        self.wait_deferred.load(Ordering::Relaxed)
    }

    /// Adds this call to the wait graph, with every deferred call on this task that led to it.
    pub(super) fn publish_wait(self: &Arc<Self>) {
        let on_this_task = |call: &Arc<Self>| call.is_wait_deferred() || call.is_to_itself();
        for call in self
            .chain()
            .take_while(on_this_task)
            .filter(|call| call.is_wait_deferred())
        {
            call.wait_deferred.store(false, Ordering::Relaxed);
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

    /// This call, then its parent, and so on, up to the first whose caller no longer waits.
    pub fn chain(self: &Arc<Self>) -> impl Iterator<Item = Arc<Call>> {
        std::iter::successors(Some(self.clone()), |call| {
            let parent = call.slot.lock().parent.clone();
            parent.filter(|parent| !parent.is_settled())
        })
    }

    pub fn runs_in(&self, worker: &Arc<Process>) {
        self.slot.lock().worker = Some(worker.clone());
    }

    /// The process that must go on for this call to be answered.
    pub(super) fn waits_for(&self) -> Arc<Process> {
        let worker = self.slot.lock().worker.clone();
        worker.unwrap_or_else(|| self.callee.clone())
    }

    /// Lets the layer `remote` read or set its own state for this call.
    pub fn with_attachment<T>(&self, with: impl FnOnce(&mut Option<Attachment>) -> T) -> T {
        with(&mut self.slot.lock().remote)
    }

    /// The caller stops waiting. Calls that the callee makes from now on can no longer nest in the
    /// caller.
    pub fn abandon(&self) {
        self.settle();
        let mut slot = self.slot.lock();
        let (parent, abandoned) = (slot.parent.take(), slot.abandoned.take());
        drop(slot);
        drop(parent);
        abandoned.inspect(|it| it.notify_waiters());
    }

    /// Ready once the caller has stopped waiting.
    pub fn until_abandoned(&self) -> impl Future<Output = ()> + use<> {
        let abandoned = self.slot.lock().abandoned.get_or_insert_default().clone();
        let (notified, is_settled) = (abandoned.notified_owned(), self.is_settled());
        async move {
            if !is_settled {
                notified.await;
            }
        }
    }

    pub fn answer(&self, mut reply: Reply) {
        if let (true, Ok(result)) = (self.is_concurrent, &reply) {
            match self.caller.charge_concurrent(result.size()) {
                Ok(None) => {}
                Ok(charge) => self.slot.lock().charge = charge,
                Err(error) => reply = Err(error),
            }
        }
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
        // Calls that each start the next and return would otherwise make a chain without end.
        let _parent = self.is_concurrent.then(|| slot.parent.take());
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

    /// The nearest ancestor that this call's callee made and still waits for. If there is one, this
    /// call is a call back.
    pub(super) fn ancestor_made_by_callee(self: &Arc<Self>) -> Option<Arc<Call>> {
        self.chain()
            .skip(1)
            .find(|call| Arc::ptr_eq(&call.caller, &self.callee))
    }
}
