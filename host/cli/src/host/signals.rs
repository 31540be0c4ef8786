//! Signal handling. The first signal starts a graceful shutdown, and a later one exits at once.

use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::output::exit::Exit;
use crate::output::terminal;

/// A second signal within this time is ignored as a duplicate. `timeout`, `sudo` and `npm` forward
/// a signal that also reaches their whole process group.
const DUPLICATE_WINDOW: Duration = Duration::from_millis(500);

/// A request to stop, from a signal or from this program itself.
#[derive(Clone)]
pub struct StopSignal(watch::Sender<Option<i32>>);

impl StopSignal {
    /// Listens on a dedicated thread, so that a second signal works even if the host is stuck.
    pub fn on_signals() -> anyhow::Result<Self> {
        Self::listen().context("cannot listen for signals")
    }

    fn listen() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        // `nohup` and shells may have set these two to be ignored. If so, leave them ignored.
        let optional = [Signal::HUP, Signal::QUIT].into_iter();
        let mut listeners = Vec::new();
        for wanted in [Signal::INT, Signal::TERM]
            .into_iter()
            .chain(optional.filter(|it| !is_ignored(*it)))
        {
            let _inside = runtime.enter();
            listeners.push((wanted, signal(SignalKind::from_raw(wanted.as_raw()))?));
        }
        let mut next = move || {
            runtime.block_on(std::future::poll_fn(|cx| {
                let mut listeners = listeners.iter_mut();
                let received = listeners
                    .find_map(|(it, listener)| listener.poll_recv(cx).is_ready().then_some(*it));
                received.map_or(Poll::Pending, Poll::Ready)
            }))
        };
        let stop = Self(watch::Sender::new(None));
        let requester = stop.clone();
        std::thread::Builder::new().spawn(move || {
            requester.request(next().as_raw());
            terminal::stop_waiting_for_readers();
            let first = Instant::now();
            loop {
                let again = next();
                // A terminal that closes during the stop is no reason to cut it short.
                if again != Signal::HUP && first.elapsed() > DUPLICATE_WINDOW {
                    std::process::exit(Exit::Signal(again.as_raw()).code().into());
                }
            }
        })?;
        Ok(stop)
    }

    /// Requests a stop as if `signal` had been received.
    pub fn request(&self, signal: i32) {
        self.0.send_modify(|first| *first = first.or(Some(signal)));
    }

    /// Awaits `work`. If a stop is requested first, drops it and fails with [`Exit::Signal`].
    pub async fn run_until_stopped<T>(
        &self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        let mut requested = self.0.subscribe();
        tokio::select! {
            biased;
            Ok(signal) = requested.wait_for(Option::is_some) => {
                Err(Exit::Signal(signal.unwrap_or_default()).into())
            }
            outcome = work => outcome,
        }
    }
}

/// Makes a write past `ulimit -f` return an error. By default SIGXFSZ ends the program, and any
/// guest could trigger it. Must be called inside a runtime.
pub fn catch_sigxfsz() -> std::io::Result<()> {
    // tokio's handler stays when its listener is dropped.
    signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).map(drop)
}

fn is_ignored(signal: Signal) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal.as_raw() - 1)) != 0)
}
