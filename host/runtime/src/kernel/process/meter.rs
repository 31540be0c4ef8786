//! Measures a process's time against the deadline of its current call or callback. Running and
//! sleeping count; waiting for a core or for another process does not.
//!
//! Running is counted in ticks, so a call that never waits reads no clock. Only whoever holds the
//! Store touches the meter, except to read its CPU time.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::component::engine::TICK;
use crate::kernel::system::MAX_WEIGHT;

/// If more ticks than this pass between two readings, the thread may have been descheduled.
const MAX_TICKS_AT_ONCE: u32 = 4;
const UNLIMITED: u64 = u64::MAX;

/// What a process is doing whenever its future is pending.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pause {
    /// In WASI or another host function. This is the only pause that counts towards the deadline.
    /// It is the value while the guest runs too, so that a host function need not set it.
    Asleep,
    ForCore,
    ForProcess,
}

#[derive(Default)]
pub(crate) struct Meter {
    allowed: AtomicU64,
    spent: AtomicU64,
    last_tick: AtomicU64,
    pause: AtomicU8,
    cpu_time: AtomicU64,
    /// The part of `cpu_time` that its package has been charged for.
    charged: AtomicU64,
    /// Zero stands for [`MAX_WEIGHT`], until its score has been looked up.
    weight: AtomicU8,
    /// How many polls of its task there have been since one in which a tick fell, counted down.
    recent_tick: AtomicU8,
}

/// The saved state of the meter, for a frame that a nested call has interrupted.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    allowed: u64,
    spent: u64,
    pause: Pause,
}

impl Reading {
    pub fn allowed(&self) -> Duration {
        Duration::from_nanos(self.allowed)
    }

    pub fn spent(&self) -> Duration {
        Duration::from_nanos(self.spent)
    }
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(UNLIMITED)
}

/// How much of `ticks` to count towards the deadline, and as CPU time. Many pass at once during a
/// long host call, which counts, and also while the thread is descheduled, which does not. The
/// thread's CPU clock tells the two apart.
// Never inlined: a fiber can change threads, so the cell's address must not be kept.
#[inline(never)]
fn time_run(ticks: u64) -> (Duration, Duration) {
    thread_local! {
        static LAST_READING: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    }
    let now = Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let on_core = now.saturating_sub(LAST_READING.replace(now));
    let passed = TICK.saturating_mul(ticks.try_into().unwrap_or(u32::MAX));
    let spent = passed.min(on_core.max(TICK * MAX_TICKS_AT_ONCE));
    (spent, passed.min(on_core))
}

impl Meter {
    pub fn reading(&self) -> Reading {
        Reading {
            allowed: self.allowed.load(Relaxed),
            spent: self.spent.load(Relaxed),
            pause: self.paused(),
        }
    }

    /// Starts the count for a new piece of work.
    #[inline]
    pub fn begin(&self, allowed: Option<Duration>, tick: u64) {
        self.allowed
            .store(allowed.map_or(UNLIMITED, nanos), Relaxed);
        self.spent.store(0, Relaxed);
        self.resume(tick);
    }

    /// Restores the outer frame's count. The inner frame's time is added if `outer_pays`, which is
    /// when the guest called itself.
    #[inline]
    pub fn end(&self, outer: Reading, outer_pays: bool) {
        let inner = if outer_pays {
            self.spent.load(Relaxed)
        } else {
            0
        };
        self.allowed.store(outer.allowed, Relaxed);
        self.spent.store(outer.spent.saturating_add(inner), Relaxed);
        self.pause(outer.pause);
    }

    /// Charges for the ticks that passed while the process ran.
    #[inline]
    pub fn ran_until(&self, tick: u64) {
        let ticks = tick.saturating_sub(self.last_tick.load(Relaxed));
        if ticks > 0 {
            self.count_run(ticks);
            self.last_tick.store(tick, Relaxed);
        }
    }

    #[cold]
    fn count_run(&self, ticks: u64) {
        let (spent, on_core) = time_run(ticks);
        self.spend(spent);
        self.cpu_time.fetch_add(nanos(on_core), Relaxed);
    }

    /// An estimate, since only the runs in which a tick falls are counted.
    pub fn cpu_time(&self) -> Duration {
        Duration::from_nanos(self.cpu_time.load(Relaxed))
    }

    /// The CPU time since the last call, and the weight to charge it at.
    pub fn take_uncharged(&self) -> (Duration, u8) {
        let total = self.cpu_time.load(Relaxed);
        let time =
            Duration::from_nanos(total.saturating_sub(self.charged.fetch_max(total, Relaxed)));
        match self.weight.load(Relaxed) {
            0 => (time, MAX_WEIGHT),
            weight => (time, weight),
        }
    }

    pub fn set_weight(&self, weight: u8) {
        self.weight.store(weight, Relaxed);
    }

    /// Counts a poll of its task. Returns how many lay between it and the last with a tick.
    pub fn count_poll(&self, has_ticked: bool) -> u8 {
        let before = self.recent_tick.load(Relaxed);
        let after = if has_ticked {
            u8::MAX
        } else {
            before.saturating_sub(1)
        };
        self.recent_tick.store(after, Relaxed);
        u8::MAX - before
    }

    pub fn spend(&self, time: Duration) {
        self.spent.store(
            self.spent.load(Relaxed).saturating_add(nanos(time)),
            Relaxed,
        );
    }

    #[inline]
    pub fn pause(&self, pause: Pause) {
        self.pause.store(pause as u8, Relaxed);
    }

    #[inline]
    pub fn resume(&self, tick: u64) {
        self.last_tick.store(tick, Relaxed);
        self.pause(Pause::Asleep);
    }

    #[inline]
    pub fn paused(&self) -> Pause {
        match self.pause.load(Relaxed) {
            0 => Pause::Asleep,
            1 => Pause::ForCore,
            _ => Pause::ForProcess,
        }
    }

    pub fn allowed(&self) -> Duration {
        Duration::from_nanos(self.allowed.load(Relaxed))
    }

    /// None for work without a deadline.
    pub fn time_left(&self) -> Option<Duration> {
        let allowed = self.allowed.load(Relaxed);
        (allowed != UNLIMITED)
            .then(|| Duration::from_nanos(allowed.saturating_sub(self.spent.load(Relaxed))))
    }

    pub fn is_overdue(&self) -> bool {
        self.time_left() == Some(Duration::ZERO)
    }
}
