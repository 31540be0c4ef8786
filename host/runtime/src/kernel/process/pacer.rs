//! Keeps a flood of new calls from starving the tasks that have yielded.
//!
//! wasmtime resumes such a task only when it has nothing else to run, and pauses before it does.
//! So after some starts the scheduler holds back, until the event loop has run dry or has paused
//! many times.

use std::task::{Context, Waker};

use parking_lot::Mutex;

const STARTS_IN_A_ROUND: u32 = 16;
const PAUSES_IN_A_ROUND: u32 = 64;

#[derive(Default)]
pub(super) struct Pacer(Mutex<Round>);

#[derive(Default)]
struct Round {
    starts: u32,
    pauses: u32,
    /// Since the last pause.
    has_guest_run: bool,
    /// Set while the scheduler holds back.
    scheduler: Option<Waker>,
}

impl Pacer {
    pub fn may_start(&self, cx: &Context) -> bool {
        let mut round = self.0.lock();
        if round.starts >= STARTS_IN_A_ROUND {
            round.scheduler.get_or_insert_with(|| cx.waker().clone());
        }
        round.scheduler.is_none()
    }

    pub fn note_start(&self) {
        self.0.lock().starts += 1;
    }

    pub fn note_guest_has_run(&self) {
        self.0.lock().has_guest_run = true;
    }

    /// Call it whenever the event loop is pending.
    pub fn note_pause(&self, cx: &Context) {
        let mut round = self.0.lock();
        round.pauses += 1;
        if !std::mem::take(&mut round.has_guest_run) || round.pauses >= PAUSES_IN_A_ROUND {
            let ended = std::mem::take(&mut *round);
            drop(round);
            ended.scheduler.into_iter().for_each(Waker::wake);
        } else if round.scheduler.is_some() {
            // Only another poll can tell whether it has run dry.
            cx.waker().wake_by_ref();
        }
    }
}
