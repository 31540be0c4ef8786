//! SIGINT and SIGTERM. The first asks for an orderly stop, and the second ends the program.

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::exit::Exit;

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
        let kinds = (SignalKind::interrupt(), SignalKind::terminate());
        let (mut interrupt, mut terminate) = {
            let _inside = runtime.enter();
            (signal(kinds.0)?, signal(kinds.1)?)
        };
        let mut next = async move || {
            tokio::select! {
                _ = interrupt.recv() => kinds.0.as_raw_value(),
                _ = terminate.recv() => kinds.1.as_raw_value(),
            }
        };
        let stop = Self(watch::Sender::new(None));
        let asker = stop.clone();
        std::thread::Builder::new().spawn(move || {
            asker.ask(runtime.block_on(next()));
            std::process::exit(Exit::Signal(runtime.block_on(next())).code().into());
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
