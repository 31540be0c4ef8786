//! The library's host, with a record of its events.

use std::ops::Deref;

use bindery::{Config, Event, EventKind, Host, HostBuilder};
use tokio::sync::watch;

use super::{PATIENCE, code_cache};

/// A [`Host`] on a temporary state folder.
pub struct TestHost {
    host: Host,
    events: watch::Sender<Vec<Event>>,
}

impl TestHost {
    /// On real time, with the text of a config file.
    pub fn new(config: &str) -> Self {
        Self::from(Self::builder(config))
    }

    /// On simulated time, in a `#[tokio::test(start_paused = true)]`.
    pub fn simulated(config: &str) -> Self {
        Self::from(Self::builder(config).simulated_time(true))
    }

    /// For more settings. `TestHost::from` builds it.
    pub fn builder(config: &str) -> HostBuilder {
        Host::builder()
            .config(Config::parse(config).unwrap())
            .cache_dir(code_cache())
    }

    /// Every event so far.
    pub fn recorded(&self) -> Vec<Event> {
        self.events.borrow().clone()
    }

    /// Every event so far, as lines of `PROCESS: EVENT`.
    pub fn log(&self) -> String {
        self.events
            .borrow()
            .iter()
            .map(|event| line(event) + "\n")
            .collect()
    }

    /// The lines that guests have written so far, without their line ends.
    pub fn output(&self) -> Vec<String> {
        let events = self.events.borrow();
        let output = events
            .iter()
            .filter(|it| matches!(it.kind, EventKind::Output { .. }));
        output.map(|event| event.kind.to_string()).collect()
    }

    /// The first event, past or to come, whose line in the [`log`](Self::log) holds `text`.
    pub async fn wait_for(&self, text: &str) -> Event {
        self.wait_for_times(text, 1).await
    }

    pub async fn wait_for_times(&self, text: &str, times: usize) -> Event {
        let mut left = times;
        self.wait_until(|event| {
            left -= usize::from(line(event).contains(text));
            left == 0
        })
        .await
    }

    /// The first event, past or to come, that passes the test, which sees each event once.
    /// It waits for [`PATIENCE`] on the test's own clock.
    pub async fn wait_until(&self, mut test: impl FnMut(&Event) -> bool) -> Event {
        let (mut events, mut seen, mut found) = (self.events.subscribe(), 0, None);
        let search = events.wait_for(|events| {
            found = events[seen..].iter().find(|event| test(event)).cloned();
            seen = events.len();
            found.is_some()
        });
        drop(tokio::time::timeout(PATIENCE, search).await);
        found.unwrap_or_else(|| panic!("the event did not come after:\n{}", self.log()))
    }
}

fn line(event: &Event) -> String {
    let process = event
        .process
        .as_ref()
        .map_or("host".into(), ToString::to_string);
    format!("{process}: {}", event.kind)
}

impl From<HostBuilder> for TestHost {
    fn from(builder: HostBuilder) -> Self {
        let events = watch::Sender::new(Vec::new());
        let record = events.clone();
        let builder =
            builder.on_event(move |event| record.send_modify(|all| all.push(event.clone())));
        Self {
            host: builder.build().unwrap(),
            events,
        }
    }
}

impl Deref for TestHost {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

impl TestHost {
    /// Kills the one process of this name.
    pub async fn kill_process(&self, name: &str) {
        let processes = self.snapshot().processes;
        let process = processes.iter().find(|it| it.identity.process == name);
        self.kill(process.unwrap().identity.pid).await.unwrap();
    }
}
