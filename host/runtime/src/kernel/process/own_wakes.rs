//! Keeps a task from being scheduled again when it wakes itself.
//!
//! wasmtime's event loop does that several times in each call. tokio takes it for a yield, and
//! wakes another thread to steal the task, which costs far more than the call.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::task::{Context, Poll, Wake, Waker};

use futures::task::AtomicWaker;

use super::was_preempted;

/// After this many polls in a row the task does yield.
const MAX_POLLS: usize = 16;

const WAITING: u8 = 0;
const POLLING: u8 = 1;
const WOKEN_WHILE_POLLING: u8 = 2;

#[derive(Default)]
struct Relay {
    state: AtomicU8,
    task: AtomicWaker,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let note = |state| (state != WAITING).then_some(WOKEN_WHILE_POLLING);
        if self.state.fetch_update(AcqRel, Acquire, note).is_err() {
            self.task.wake();
        }
    }
}

/// Polls `work` again at once if it was woken during its poll.
pub(super) async fn absorb_own_wakes<W: Future>(mut work: Pin<&mut W>) -> W::Output {
    let relay = Arc::new(Relay::default());
    let waker = Waker::from(relay.clone());
    poll_fn(|cx| {
        relay.task.register(cx.waker());
        for _ in 0..MAX_POLLS {
            relay.state.swap(POLLING, AcqRel);
            if let Poll::Ready(output) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Poll::Ready(output);
            }
            let is_quiet = (relay.state).compare_exchange(POLLING, WAITING, AcqRel, Acquire);
            if is_quiet.is_ok() {
                return Poll::Pending;
            }
            if was_preempted() {
                break;
            }
        }
        relay.state.store(WAITING, Release);
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
