//! Keeps long work out of the way of short work.
//!
//! A running guest is *preempted* at each tick: it pauses, and so does the whole task that it runs
//! on, with any callers below it. A task that this happens to once goes on after a yield. One that
//! it keeps happening to has long work, and goes on only when its package has a
//! [turn](crate::kernel::system::Turns).

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures::future::BoxFuture;
use tokio::sync::oneshot;

use super::{Pause, Process};
use crate::kernel::system::{Turn, weight_of};

/// A task has long work if a tick falls in two of its polls that are at most this far apart. Its
/// polls then take about a millisecond, or more.
const LONG_WORK_POLLS: u8 = 4;

thread_local! {
    /// The process that was preempted in the current poll.
    static PREEMPTED: RefCell<Option<Arc<Process>>> = const { RefCell::new(None) };
    /// Whether a preempted guest may go on in the current poll. None outside a [`Task`].
    static MAY_RESUME: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Pauses a guest until its task lets it go on, or it is killed.
///
/// It arranges no wake-up. Whoever polls a guest must see to that, as a [`Task`] does.
pub(super) async fn preempt(process: Arc<Process>) {
    process.charge_cpu_time();
    process.meter.pause(Pause::ForCore);
    let mut has_paused = false;
    poll_fn(|_| poll_preempted(&process, std::mem::replace(&mut has_paused, true))).await;
    // The guest's very next step may be a sleep, which must count.
    process.meter.resume(process.system.tick());
}

// Never inlined: a fiber can change threads, so the cells' addresses must not be kept.
#[inline(never)]
fn poll_preempted(process: &Arc<Process>, has_paused: bool) -> Poll<()> {
    if process.is_dead() || (has_paused && MAY_RESUME.get() == Some(true)) {
        return Poll::Ready(());
    }
    PREEMPTED.replace(Some(process.clone()));
    Poll::Pending
}

/// Whether a guest that has just been polled was preempted. It must then move to
/// [`Process::spawn_preempted`].
#[inline(never)]
pub(crate) fn was_preempted() -> bool {
    match MAY_RESUME.get() {
        // The host function of another guest is calling, and that guest's task needs to know too.
        Some(_) => PREEMPTED.with_borrow(Option::is_some),
        None => PREEMPTED.take().is_some(),
    }
}

impl Process {
    /// Spawns work that runs this process's guest.
    pub fn spawn(self: &Arc<Self>, work: impl Future<Output = ()> + Send + 'static) {
        let task = Task {
            process: self.clone(),
            work: Box::pin(work),
        };
        self.system.spawn(task.run());
    }

    pub fn spawn_preempted(self: &Arc<Self>, work: impl Future<Output = ()> + Send + 'static) {
        self.meter.count_poll(true);
        self.spawn(work);
    }

    /// Whether it must make way for work that waits for a turn.
    fn is_outranked(&self) -> bool {
        let score = self.system.records().manager.score(self.id);
        self.meter.set_weight(weight_of(score.unwrap_or(0)));
        (self.system.turns()).is_outranked(&self.package().usage.share)
    }
}

struct Task {
    /// The outermost of the guests that it runs.
    process: Arc<Process>,
    work: BoxFuture<'static, ()>,
}

/// How a poll of a task ended.
enum Stop {
    Finished,
    /// It will be woken.
    Waiting,
    Preempted(Arc<Process>),
}

/// A task on its way to a lane, and the way back.
struct Trip {
    task: Task,
    waker: Waker,
    back: oneshot::Sender<(Task, std::thread::Result<Stop>)>,
}

impl Task {
    async fn run(mut self) {
        while let Some(waiter) = self.run_while_short().await {
            let mut next = Some(waiter);
            while let Some((process, may_be_short)) = next {
                let stop;
                (self, stop) = match self.wait_for_turn(&process, may_be_short).await {
                    Ok(turn) => match self.take_turn(turn).await {
                        Some(returned) => returned,
                        None => return,
                    },
                    Err(stop) => (self, stop),
                };
                next = match stop {
                    Stop::Finished => return,
                    Stop::Waiting => None,
                    Stop::Preempted(process) => Some((process, false)),
                };
            }
        }
    }

    /// Returns None when the work has finished. Otherwise gives the process that needs a turn, and
    /// whether its work may yet prove short.
    async fn run_while_short(&mut self) -> Option<(Arc<Process>, bool)> {
        let mut may_resume = false;
        loop {
            let stop = poll_fn(|cx| {
                let tick = self.process.system.tick();
                let stop = self.poll(cx.waker(), std::mem::take(&mut may_resume));
                let has_ticked = self.process.system.tick() != tick;
                let polls = self.process.meter.count_poll(has_ticked);
                match stop {
                    Stop::Finished => Poll::Ready(None),
                    Stop::Waiting => Poll::Pending,
                    Stop::Preempted(process) => Poll::Ready(Some((process, has_ticked, polls))),
                }
            });
            let (process, has_ticked, polls_since_tick) = stop.await?;
            // Otherwise the tick came while the guest was waiting.
            if has_ticked {
                let is_long = polls_since_tick < LONG_WORK_POLLS;
                if process.is_outranked() || is_long {
                    return Some((process, !is_long));
                }
                tokio::task::yield_now().await;
            }
            may_resume = true;
        }
    }

    /// The work is still polled when it is woken, so that a kill or a caller's timeout need not
    /// wait. That may leave it with no need of a turn.
    async fn wait_for_turn(&mut self, process: &Process, may_be_short: bool) -> Result<Turn, Stop> {
        let share = &process.package().usage.share;
        let mut ticket = process.system.turns().ask(share, may_be_short);
        poll_fn(|cx| match Pin::new(&mut ticket).poll(cx) {
            Poll::Ready(turn) => Poll::Ready(turn.map_err(|_| Stop::Waiting)),
            Poll::Pending => match self.poll(cx.waker(), false) {
                Stop::Preempted(_) => Poll::Pending,
                stop => Poll::Ready(Err(stop)),
            },
        })
        .await
    }

    async fn take_turn(self, turn: Turn) -> Option<(Self, Stop)> {
        let waker = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
        let (back, returned) = oneshot::channel();
        let trip = Trip {
            task: self,
            waker,
            back,
        };
        let Err((
            _turn,
            Trip {
                mut task, waker, ..
            },
        )) = turn.run_elsewhere(trip, Trip::make)
        else {
            let (task, stop) = returned.await.ok()?;
            return Some((task, stop.unwrap_or_else(|panic| resume_unwind(panic))));
        };
        loop {
            let stop = task.run_slice(&waker);
            tokio::task::yield_now().await;
            if let Some(stop) = stop {
                return Some((task, stop));
            }
        }
    }

    /// Returns None if the turn goes on.
    fn run_slice(&mut self, waker: &Waker) -> Option<Stop> {
        match self.poll(waker, true) {
            Stop::Preempted(process) if !process.is_outranked() => None,
            stop => Some(stop),
        }
    }

    fn poll(&mut self, waker: &Waker, may_resume: bool) -> Stop {
        MAY_RESUME.set(Some(may_resume));
        let polled = self.work.as_mut().poll(&mut Context::from_waker(waker));
        MAY_RESUME.set(None);
        match (polled, PREEMPTED.take()) {
            (Poll::Ready(()), _) => Stop::Finished,
            (Poll::Pending, None) => Stop::Waiting,
            (Poll::Pending, Some(process)) => Stop::Preempted(process),
        }
    }
}

impl Trip {
    fn make(mut self) {
        let stop = catch_unwind(AssertUnwindSafe(|| {
            // The runtime may shut down meanwhile.
            while !self.back.is_closed() {
                if let Some(stop) = self.task.run_slice(&self.waker) {
                    return stop;
                }
            }
            Stop::Finished
        }));
        let _ = self.back.send((self.task, stop));
    }
}
