//! What `run` and `call` print from their host: guests' output, problems, and the trace.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use bindery::{Cause, Event, EventKind, LogLevel, StdStream};

use super::signals::StopSignal;
use super::trace;
use crate::output::exit::Exit;
use crate::output::terminal;
use crate::output::view::text::frames;

/// How many repeated warnings are shown in each [`WINDOW`].
const MAX_WARNINGS_PER_WINDOW: u32 = 5;
const WINDOW: Duration = Duration::from_secs(10);
const MAX_REMEMBERED_REFUSALS: usize = 32;

pub struct Console {
    trace: bool,
    /// Where guests' standard output goes.
    guests_stdout: StdStream,
    stop: StopSignal,
    throttle: Mutex<Throttle>,
    latest_refusals: Mutex<VecDeque<String>>,
    /// The first failure to write guests' output.
    failure: Mutex<Option<anyhow::Error>>,
}

impl Console {
    pub fn new(trace: bool, guests_stdout: StdStream, stop: StopSignal) -> Self {
        let (throttle, latest_refusals, failure) = Default::default();
        Self {
            trace,
            guests_stdout,
            stop,
            throttle,
            latest_refusals,
            failure,
        }
    }

    pub fn show(&self, event: &Event) {
        match &event.kind {
            EventKind::Output {
                stream,
                bytes,
                already_sent,
                ..
            } => self.forward(*stream, &bytes[*already_sent..]),
            EventKind::PartialOutput { stream, bytes, .. } => self.forward(*stream, bytes),
            _ if self.trace => terminal::say(trace::line(event)),
            kind if is_notable_log(kind) => {
                let process = event.process.as_ref().map(|it| format!("{it}: "));
                terminal::say(format_args!("{}{kind}", process.unwrap_or_default()));
            }
            EventKind::Refused {
                request, reason, ..
            } if request != "autostart"
                && self.is_new_refusal(reason)
                && !self.is_throttled(event) =>
            {
                warn(event)
            }
            kind if is_problem(kind) && !self.is_throttled(event) => warn(event),
            _ => {}
        }
    }

    /// A connection that looks after itself is refused again and again.
    fn is_new_refusal(&self, reason: &str) -> bool {
        let mut latest = self
            .latest_refusals
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let is_new = latest.iter().all(|it| it != reason);
        if is_new {
            latest.truncate(MAX_REMEMBERED_REFUSALS - 1);
            latest.push_front(reason.to_owned());
        }
        is_new
    }

    /// Only events that a guest survives are throttled, since it can repeat them forever.
    fn is_throttled(&self, event: &Event) -> bool {
        let can_repeat = match event.kind {
            EventKind::CallDropped { .. } | EventKind::LimitReached { .. } => true,
            EventKind::Refused { ref request, .. } => request != "autostart",
            EventKind::Warning { .. } => event.process.is_some(),
            _ => false,
        };
        can_repeat
            && self
                .throttle
                .lock()
                .is_ok_and(|mut it| !it.admits(event.time))
    }

    fn forward(&self, stream: StdStream, bytes: &[u8]) {
        if stream == StdStream::Stderr || self.guests_stdout == StdStream::Stderr {
            terminal::write_error(bytes);
        } else if let Err(error) = terminal::write(bytes) {
            if let Ok(mut failure) = self.failure.lock() {
                failure.get_or_insert(error);
            }
            self.stop.request(Exit::PIPE);
        }
    }

    /// Call it once the host has stopped. Fails if any output was lost.
    pub fn finish(&self) -> anyhow::Result<()> {
        if let Ok(mut throttle) = self.throttle.lock() {
            throttle.report_hidden();
        }
        let failure = self.failure.lock().ok().and_then(|mut it| it.take());
        failure.map_or(Ok(()), Err)
    }
}

/// Whether the event is a problem, which is shown even without `--trace`.
pub fn is_problem(kind: &EventKind) -> bool {
    match kind {
        EventKind::ProcessDied { cause, .. } => {
            !matches!(cause, Cause::Stopped | Cause::Updated | Cause::Uninstalled)
        }
        EventKind::Refused { request, .. } => request == "autostart",
        EventKind::Leaked { .. }
        | EventKind::Barred { .. }
        | EventKind::HostLost { .. }
        | EventKind::Warning { .. }
        | EventKind::CallDropped { .. }
        | EventKind::LimitReached { .. } => true,
        _ => false,
    }
}

/// Whether the event is a guest's log message that is shown even without `--trace`.
pub fn is_notable_log(kind: &EventKind) -> bool {
    matches!(kind, EventKind::Log { level, .. } if *level >= LogLevel::Info)
}

fn warn(event: &Event) {
    let process = event.process.as_ref().map(|it| format!("{it}: "));
    let mut warning = format!("{}{}", process.unwrap_or_default(), event.kind);
    warning.extend(frames(event).map(|frame| format!("\n    {frame}")));
    terminal::warn(warning);
}

/// Keeps a guest that repeats an error from filling the screen.
#[derive(Default)]
struct Throttle {
    window_ends: Duration,
    shown: u32,
    hidden: u64,
}

impl Throttle {
    fn admits(&mut self, now: Duration) -> bool {
        if now >= self.window_ends {
            self.report_hidden();
            (self.window_ends, self.shown) = (now + WINDOW, 0);
        }
        let admitted = self.shown < MAX_WARNINGS_PER_WINDOW;
        self.shown += u32::from(admitted);
        self.hidden += u64::from(!admitted);
        admitted
    }

    fn report_hidden(&mut self) {
        let hidden = std::mem::take(&mut self.hidden);
        if hidden > 0 {
            terminal::warn(format_args!(
                "{hidden} more failed calls or refusals were not shown; --trace shows each"
            ));
        }
    }
}
