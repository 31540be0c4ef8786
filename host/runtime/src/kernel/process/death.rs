//! A process ends in two steps. Anyone may mark it dead. Whoever holds its Store then *reaps* it:
//! frees the Store, and tells everyone who depended on it.

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use bytesize::ByteSize;
use wasmtime::component::ResourceTableError;
use wasmtime::{Store, Trap, WasmBacktrace};
use wasmtime_wasi::I32Exit;

use super::{Guest, Job, Process};
use crate::component::backtrace;
use crate::kernel::Ended;
use crate::model::{Cause, EventKind, RemoteError, os_limits};

/// An error may quote what a guest passed to the host.
const MAX_REASON_LEN: usize = 2000;

#[derive(Clone)]
pub(crate) struct Death {
    pub cause: Cause,
    pub reason: String,
    pub backtrace: Vec<String>,
}

impl Process {
    /// Ends the process. Safe under the manager's lock, since the reaping happens elsewhere.
    pub fn kill(self: &Arc<Self>, cause: Cause, reason: String) {
        // A remote process dies only when its own host says so, or the session with that host ends.
        if self.is_remote() {
            return;
        }
        let was_alive = self.mark_dead(cause, reason);
        if was_alive
            && let Some(death) = self.death().filter(|_| self.is_pool() || self.is_hosted())
        {
            let process = self.clone();
            return (self.system).spawn(async move { process.announce_death(death, None) });
        }
        let mut state = self.lock();
        let (idle, waker) = (state.store.take(), state.waker.take());
        drop(state);
        if let Some(store) = idle {
            self.drain_in_background(store);
        } else if let Some(waker) = waker {
            waker.wake();
        }
    }

    pub fn end_remote(self: &Arc<Self>, cause: Cause, reason: String) {
        self.mark_dead(cause, reason.clone());
        self.announce_death(
            Death {
                cause,
                reason,
                backtrace: Vec::new(),
            },
            None,
        );
    }

    /// Does nothing to a process that is dead already, so the first cause is the one reported.
    /// Returns whether it was alive.
    fn mark_dead(&self, cause: Cause, reason: String) -> bool {
        let mut state = self.lock();
        if state.death.is_some() {
            return false;
        }
        state.death = Some(Death {
            cause,
            reason,
            backtrace: Vec::new(),
        });
        // Reserve the event's position before anyone can see the death and cause events of their
        // own.
        let holds_events = cause != Cause::Stopped && self.system.hold_events_for(self);
        // Set under the lock, so that whoever holds the lock finds `dead` and `death` in agreement.
        self.dead.store(true, Ordering::Release);
        drop(state);
        if holds_events {
            self.system.release_events_if_overdue();
        }
        true
    }

    pub(super) fn end_if_overdue(&self) {
        if self.meter.is_overdue() {
            let allowed = humantime::format_duration(self.meter.allowed());
            self.end_as_not_responding(format!("ran or slept for {allowed}"));
        }
    }

    /// Only whoever runs the guest may call this, and must then unwind it.
    pub fn end_as_not_responding(&self, reason: String) {
        self.mark_dead(Cause::NotResponding, reason);
    }

    /// Ends the process because a frame of its guest failed.
    pub fn fail(&self, error: &wasmtime::Error) {
        self.mark_dead(Cause::Crashed, describe(error, self));
        if let Some(backtrace) = error.downcast_ref() {
            self.note_backtrace(backtrace);
        }
    }

    /// Records where a dead process's guest was. The first backtrace is the innermost, and stands.
    pub fn note_backtrace(&self, backtrace: &WasmBacktrace) {
        if let Some(death) = &mut self.lock().death
            && death.backtrace.is_empty()
        {
            death.backtrace = backtrace::frames(backtrace);
        }
    }

    #[inline]
    pub fn check_alive(&self) -> Result<(), Ended> {
        if self.is_dead() { Err(Ended) } else { Ok(()) }
    }

    /// Ready once the process is dead. There is one waker, so only the task that holds the Store
    /// may call this.
    pub fn poll_death(&self, cx: &Context) -> Poll<()> {
        let mut state = self.lock();
        if state.death.is_some() {
            return Poll::Ready(());
        }
        state.wake_with(cx.waker());
        Poll::Pending
    }

    pub fn death(&self) -> Option<Death> {
        self.lock().death.clone()
    }

    pub fn failure_of_running_call(&self) -> RemoteError {
        match self.lock().death.as_ref().map(|death| death.cause) {
            Some(Cause::NotResponding) => RemoteError::TimedOut,
            _ => RemoteError::DeadObject,
        }
    }

    /// Has a [`Job::WatchedProcessDied`] sent to `watcher` at this one's death. False if it is dead
    /// already.
    pub fn add_watcher(&self, watcher: &Arc<Process>) -> bool {
        let mut state = self.lock();
        let alive = state.death.is_none();
        if alive {
            state.watchers.insert(watcher.serial, watcher.clone());
        }
        alive
    }

    pub fn remove_watcher(&self, watcher: &Process) {
        self.lock().watchers.remove(&watcher.serial);
    }

    /// Frees the Store and tells everyone who depended on the process.
    pub(super) fn reap(self: &Arc<Self>, mut store: Store<Guest>, error: Option<wasmtime::Error>) {
        if let Some(error) = &error {
            self.fail(error);
        }
        let Some(mut death) = self.death() else {
            return;
        };
        let guest = store.data_mut();
        guest.explain(&mut death);
        let blamed = guest.frame.caller.process().cloned();
        drop(store);
        self.free_slots();
        self.lock().death = Some(death.clone());
        self.announce_death(death, blamed);
    }

    fn announce_death(self: &Arc<Self>, death: Death, blamed: Option<Arc<Process>>) {
        let mut state = self.lock();

        let jobs = mem::take(&mut state.jobs);
        let (nested, waiting) = (state.nested.take(), state.waiting.take());
        let mut watchers: Vec<_> = mem::take(&mut state.watchers).into_iter().collect();
        let (one_way, traffic) = (mem::take(&mut state.one_way), mem::take(&mut state.traffic));
        let (workers, event_loop) = (state.workers.take(), state.event_loop.take());
        let hosted_calls = state.hosting.died.take();
        drop(state);
        drop((waiting, workers, event_loop));
        hosted_calls.inspect(|it| it.notify_waiters());

        let Death {
            cause,
            reason,
            backtrace,
        } = death;
        let (process, pid) = (&self.identity.process, self.identity.pid);
        tracing::debug!(?process, pid, %cause, ?reason, "reaped");
        self.add_to_history(traffic);
        self.count_death(cause);
        self.system.announce(self.event(EventKind::ProcessDied {
            cause,
            reason,
            backtrace,
        }));
        if let Some(remote) = self.system.remote_hosts() {
            remote.process_died(self, cause);
        }
        watchers.sort_by_key(|(serial, _)| *serial);
        for (_, watcher) in watchers {
            watcher.submit(Job::WatchedProcessDied {
                serial: self.serial,
            });
        }
        self.system.process_ended(self, cause, blamed.as_deref());
        one_way.close();
        if let Some(pool) = &self.pool {
            pool.worker_ended(self);
        }
        for job in nested.into_iter().chain(jobs) {
            match job {
                Job::Call { request, call } => call.return_unsent(request),
                Job::OneWay {
                    request, sender, ..
                } => crate::kernel::call::abandon_one_way(&sender, &request),
                Job::Request(request) => request.return_unsent(),
                _ => {}
            }
        }
    }
}

fn describe(error: &wasmtime::Error, process: &Process) -> String {
    let limits = &process.limits;
    if let Some(I32Exit(code)) = error.downcast_ref() {
        format!("exited with code {code}")
    } else if let Some(ResourceTableError::Full) = error.downcast_ref() {
        if process.is_async() {
            return "has too many tasks, calls, streams and other handles of the host; \
                    finish or drop some, or raise `limits.handles`"
                .into();
        }
        let limit = limits.wasi_handles();
        format!(
            "holds {limit} streams, pollables and other handles of the host; \
             drop some, or raise `limits.handles`"
        )
    } else if let Some(Trap::StackOverflow) = error.downcast_ref() {
        let limit = ByteSize(limits.stack as u64);
        let trap = Trap::StackOverflow;
        format!("{trap}; recurse less, or raise `limits.stack` from {limit}")
    } else if overflowed_stack_in_memory(error) {
        "out of bounds memory access just below address 0, most likely with the guest's own \
         call stack exhausted; recurse less, or link it with a larger `-z stack-size`"
            .into()
    } else if let Some(trap) = error.downcast_ref::<Trap>() {
        trap.to_string()
    } else {
        let mut cause = error.root_cause().to_string();
        // wasmtime's type for this error is private.
        if cause.contains("fuel allocated for hostcalls") {
            return "passed too much to the host at once; pass less, or raise `limits.message`"
                .into();
        }
        cause.truncate(cause.floor_char_boundary(MAX_REASON_LEN));
        cause + &os_limits::help(error)
    }
}

/// Compilers keep a second stack in the guest's memory. It usually comes first and grows down, so
/// an overflow wraps round to the very highest addresses.
fn overflowed_stack_in_memory(error: &wasmtime::Error) -> bool {
    const TOP: Range<u64> = 0xffff_0000..0x1_0001_0000;
    // wasmtime's type for this error is private.
    let address = |cause: String| {
        let rest = cause.strip_prefix("memory fault at wasm address 0x")?;
        u64::from_str_radix(rest.split(' ').next()?, 16).ok()
    };
    let mut causes = error.chain().map(ToString::to_string);
    matches!(error.downcast_ref(), Some(Trap::MemoryOutOfBounds))
        && causes.find_map(address).is_some_and(|it| TOP.contains(&it))
}
