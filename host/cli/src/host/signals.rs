//! The signals that ask for an orderly stop. Asking again, later, ends the program at once.

use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::output::exit::Exit;
use crate::output::terminal;

/// One request often comes twice, since `timeout`, `sudo` and `npm` pass on a signal that also
/// reaches their whole process group.
const ECHO_TIME: Duration = Duration::from_millis(500);

/// A request to stop, from a signal or from within.
#[derive(Clone)]
pub struct Stop(watch::Sender<Option<i32>>);

impl Stop {
    /// Signals get a thread of their own, so that the second works whatever the host is stuck on.
    pub fn on_signals() -> anyhow::Result<Self> {
        Self::listen().context("cannot listen for signals")
    }

    fn listen() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        // `nohup` and shells ask for these two to be ignored, and that stands.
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
                let came = listeners
                    .find_map(|(it, listener)| listener.poll_recv(cx).is_ready().then_some(*it));
                came.map_or(Poll::Pending, Poll::Ready)
            }))
        };
        let stop = Self(watch::Sender::new(None));
        let asker = stop.clone();
        std::thread::Builder::new().spawn(move || {
            asker.ask(next().as_raw());
            terminal::stop_waiting_for_readers();
            let first = Instant::now();
            loop {
                let again = next();
                // A terminal that closes during the stop is no reason to cut it short.
                if again != Signal::HUP && first.elapsed() > ECHO_TIME {
                    std::process::exit(Exit::Signal(again.as_raw()).code().into());
                }
            }
        })?;
        Ok(stop)
    }

    /// Acts as if `signal` had come.
    pub fn ask(&self, signal: i32) {
        self.0.send_modify(|first| *first = first.or(Some(signal)));
    }

    /// Awaits `work`, which is dropped for [`Exit::Signal`] if a stop is asked for first.
    pub async fn or<T>(&self, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
        let mut asked = self.0.subscribe();
        tokio::select! {
            biased;
            Ok(signal) = asked.wait_for(Option::is_some) => {
                Err(Exit::Signal(signal.unwrap_or_default()).into())
            }
            outcome = work => outcome,
        }
    }
}

/// Makes a write past `ulimit -f` fail. By default it ends the program, at any guest's wish.
/// Call it inside a runtime.
pub fn survive_large_files() -> std::io::Result<()> {
    // tokio's handler stays when its listener is dropped.
    signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).map(drop)
}

fn is_ignored(signal: Signal) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal.as_raw() - 1)) != 0)
}
