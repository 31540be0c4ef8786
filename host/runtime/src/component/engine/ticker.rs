//! The thread that interrupts running guests. It parks while none runs.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use wasmtime::Engine;

/// How long a guest runs before others get its core.
pub(crate) const TICK: Duration = Duration::from_millis(5);
const MAX_IDLE_TICKS: u32 = 20;
/// A guest that starts just as the thread parks is still interrupted after this long.
const MAX_PARK_TIME: Duration = Duration::from_secs(5);

pub(crate) struct Ticker {
    shared: Arc<Shared>,
    thread: Thread,
}

#[derive(Default)]
struct Shared {
    engines: Mutex<Vec<Engine>>,
    ticks: AtomicU64,
    wanted: AtomicBool,
    stopped: AtomicBool,
    parked_since: Mutex<Option<Instant>>,
}

impl Ticker {
    pub fn start(engine: Engine) -> std::io::Result<Self> {
        let shared = Arc::new(Shared::default());
        shared.engines.lock().push(engine);
        let thread = thread::Builder::new()
            .name("bindery-ticker".into())
            .spawn({
                let shared = shared.clone();
                move || run(&shared)
            })?;
        Ok(Self {
            shared,
            thread: thread.thread().clone(),
        })
    }

    pub fn add(&self, engine: Engine) {
        self.shared.engines.lock().push(engine);
    }

    /// The ticks so far: a clock that costs one atomic load. Reading it keeps the thread awake.
    #[inline]
    pub fn now(&self) -> u64 {
        if !self.shared.wanted.load(Acquire) {
            self.wake();
        }
        self.shared.ticks.load(Relaxed)
    }

    /// Unparks the thread, and adds the ticks that it missed. A guest in one long host call reads
    /// no ticks, so the thread may park although that guest is running.
    #[cold]
    fn wake(&self) {
        let mut parked_since = self.shared.parked_since.lock();
        if let Some(since) = parked_since.take() {
            let missed = since.elapsed().div_duration_f64(TICK) as u64;
            self.shared.ticks.fetch_add(missed, Relaxed);
        }
        self.shared.wanted.store(true, Release);
        drop(parked_since);
        self.thread.unpark();
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Relaxed);
        self.thread.unpark();
    }
}

fn run(shared: &Shared) {
    let mut idle_ticks = MAX_IDLE_TICKS;
    while !shared.stopped.load(Relaxed) {
        if shared.wanted.swap(false, Relaxed) {
            idle_ticks = 0;
        } else if idle_ticks < MAX_IDLE_TICKS {
            idle_ticks += 1;
        } else {
            let mut parked_since = shared.parked_since.lock();
            if !shared.wanted.load(Relaxed) {
                parked_since.get_or_insert_with(Instant::now);
            }
            drop(parked_since);
            thread::park_timeout(MAX_PARK_TIME);
        }
        thread::sleep(TICK);
        shared.ticks.fetch_add(1, Relaxed);
        (shared.engines.lock().iter()).for_each(Engine::increment_epoch);
    }
}
