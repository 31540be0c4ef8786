//! Gathers the lines under each command, in order, and notices guests that never settle.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bindery::{Cause, ConnectionEvent, Event, EventKind, Identity, IdentityKind, visible};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::describe;
use super::describe::Line;
use super::filter::{Filter, REASONS};
use super::names::{Labels, Names};

/// The limit at one simulated time. Hidden events count too, and each call counts as two.
const MAX_EVENTS_PER_INSTANT: usize = 20_000;
/// A larger transcript could not be read back.
const MAX_BYTES: usize = 900 << 10;
/// Catches guests that compute for a long time between events.
const MAX_REAL_TIME: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct SharedLog(Arc<Mutex<Log>>);

pub struct Log {
    pub filter: Filter,
    labels: Labels,
    names: Names,
    /// The transcript's own connections.
    connections: Vec<(String, BoxStream<'static, ConnectionEvent>)>,
    /// When an unread event may have arrived on one of `connections`.
    unread_since: Option<Instant>,
    step: StepLog,
    steps_done: usize,
    bytes: usize,
    overrun: Option<String>,
    on_overrun: Arc<Notify>,
}

/// What has happened under the current command.
struct StepLog {
    lines: Vec<Line>,
    began: Instant,
    /// The time in the latest `after ...:` line.
    last_timestamp: Duration,
    /// When the latest event came, and how many have come at that time.
    burst: (Duration, usize),
    first_event: Option<std::time::Instant>,
    /// For a command that kills, how many deaths have been moved to the front.
    deaths_first: Option<usize>,
}

impl StepLog {
    fn new() -> Self {
        let began = Instant::now();
        Self {
            lines: Vec::new(),
            began,
            last_timestamp: Duration::ZERO,
            burst: Default::default(),
            first_event: None,
            deaths_first: None,
        }
    }

    fn move_death_up(&mut self) {
        if let Some(moved) = &mut self.deaths_first {
            self.lines[*moved..].rotate_right(1);
            *moved += 1;
        }
    }
}

impl SharedLog {
    pub fn new(names: Names) -> Self {
        Self(Arc::new(Mutex::new(Log {
            filter: Filter::default(),
            labels: Labels::default(),
            names,
            connections: Vec::new(),
            unread_since: None,
            step: StepLog::new(),
            steps_done: 0,
            bytes: 0,
            overrun: None,
            on_overrun: Arc::default(),
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Log> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Completes once the guests have exceeded a limit. [`Log::end_step`] says which.
    pub async fn overrun(&self) {
        let on_overrun = self.lock().on_overrun.clone();
        on_overrun.notified().await;
    }
}

impl Log {
    pub fn observe(&mut self, event: &Event) {
        self.count(event);
        if self.overrun.is_some() {
            return;
        }
        self.read_connections();
        let process = event.process.as_deref();
        if process.is_some_and(|process| process.kind == IdentityKind::Operator) {
            // The operator's requests already appear as commands. Its callbacks come through
            // `follow`.
            if matches!(event.kind, EventKind::Callback { .. }) {
                self.unread_since = Some(Instant::now());
            }
            if !matches!(
                event.kind,
                EventKind::Refused { .. } | EventKind::CallDropped { .. }
            ) {
                return;
            }
        }
        let label = process.map(|process| self.label(process));
        let described = describe::event(&event.kind, &self.names, |caller| {
            self.labels.of(caller, &self.names)
        });
        let lines_before = self.step.lines.len();
        match (described.filter(|(kind, _)| self.filter.shows(kind)), label) {
            (Some((_, line)), None) => self.push(line),
            (Some((_, line)), Some(label)) if self.filter.shows_process(&label) => {
                self.push(line.with_prefix(&format!("[{label}] ")));
            }
            _ => {}
        }
        if let (EventKind::ProcessDied { cause, .. }, Some(process)) = (&event.kind, process) {
            self.labels.free(process.pid);
            if matches!(cause, Cause::Killed | Cause::Uninstalled)
                && self.step.lines.len() > lines_before
            {
                self.step.move_death_up();
            }
        }
    }

    /// The host reports a kill once the guest has unwound, which is after its first effects.
    /// Under the command that kills, it is clearer to list the death before its effects.
    pub fn put_deaths_first(&mut self) {
        self.step.deaths_first = Some(0);
    }

    fn count(&mut self, event: &Event) {
        let (time, count) = self.step.burst;
        self.step.burst = (event.time, if time == event.time { count + 1 } else { 1 });
        if self.step.burst.1 > MAX_EVENTS_PER_INSTANT {
            self.give_up(format!(
                "there were {MAX_EVENTS_PER_INSTANT} events while the clock stood still"
            ));
        } else if self
            .step
            .first_event
            .get_or_insert_with(std::time::Instant::now)
            .elapsed()
            > MAX_REAL_TIME
        {
            self.give_up(format!(
                "they were still busy after {} of real time",
                describe::time(MAX_REAL_TIME)
            ));
        }
    }

    fn give_up(&mut self, why: String) {
        if self.overrun.is_none() {
            self.overrun = Some(why);
            self.on_overrun.notify_one();
        }
    }

    /// Shows a connection's events under its name.
    pub fn follow(&mut self, name: &str, events: BoxStream<'static, ConnectionEvent>) {
        self.connections.push((name.to_owned(), events));
        self.unread_since = Some(Instant::now());
    }

    /// Polls the streams before each line is added. A separate task would log them out of order.
    fn read_connections(&mut self) {
        let Some(when) = self.unread_since.take() else {
            return;
        };
        let mut lines = Vec::new();
        self.connections.retain_mut(|(name, events)| {
            while let Some(event) = tokio::task::unconstrained(events.next()).now_or_never() {
                let Some(event) = event else { return false };
                lines.extend(
                    describe::connection_event(event)
                        .map(|line| line.with_prefix(&format!("{name}: "))),
                );
            }
            true
        });
        if self.filter.shows("connections") {
            lines.into_iter().for_each(|line| self.push_at(when, line));
        }
    }

    /// Adds a line that is not one of the host's events.
    pub fn add(&mut self, line: Line) {
        self.read_connections();
        self.push(line);
    }

    fn push(&mut self, line: Line) {
        self.push_at(Instant::now(), line);
    }

    fn push_at(
        &mut self,
        when: Instant,
        Line {
            mut text,
            mut reason,
        }: Line,
    ) {
        let time = when - self.step.began;
        if time != std::mem::replace(&mut self.step.last_timestamp, time) {
            self.push_at(when, Line::new(format!("after {}:", describe::time(time))));
        }
        if let Some(reason) = reason.take_if(|_| self.filter.shows(REASONS)) {
            text = format!("{text}: {reason}");
        }
        let line = Line {
            text: visible(&text).trim_end().to_owned(),
            reason,
        };
        self.bytes += "  \n".len() + line.text.len() + line.reason.as_ref().map_or(0, String::len);
        match self.bytes > MAX_BYTES {
            true => self.give_up("their events no longer fit in a transcript".into()),
            false => self.step.lines.push(line),
        }
    }

    pub fn label(&mut self, process: &Identity) -> String {
        self.labels.of(process, &self.names)
    }

    pub fn has_given_up(&self) -> bool {
        self.overrun.is_some()
    }

    pub fn steps_done(&self) -> usize {
        self.steps_done
    }

    /// The lines since the last step, or the limit that the guests have passed.
    pub fn end_step(&mut self) -> Result<Vec<Line>, String> {
        self.read_connections();
        self.steps_done += 1;
        let step = std::mem::replace(&mut self.step, StepLog::new());
        self.overrun.clone().map_or(Ok(step.lines), Err)
    }
}
