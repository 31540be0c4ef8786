//! What `run` and `call` show of their host: guests' output, mishaps, and the trace.

use std::sync::Mutex;
use std::time::Duration;

use bindery::{Cause, Event, EventKind, StdStream};

use super::signals::Stop;
use super::trace;
use crate::output::exit::Exit;
use crate::output::terminal;
use crate::output::view::text::frames;

/// How many repeated warnings are shown in each [`WINDOW`].
const BURST: u32 = 5;
const WINDOW: Duration = Duration::from_secs(10);

pub struct Console {
    trace: bool,
    /// Where guests' standard output goes.
    guests_stdout: StdStream,
    stop: Stop,
    throttle: Mutex<Throttle>,
    /// The first failure to write guests' output.
    failure: Mutex<Option<anyhow::Error>>,
}

impl Console {
    pub fn new(trace: bool, guests_stdout: StdStream, stop: Stop) -> Self {
        let (throttle, failure) = Default::default();
        Self {
            trace,
            guests_stdout,
            stop,
            throttle,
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
            } => self.pass_on(*stream, &bytes[*already_sent..]),
            EventKind::PartialOutput { stream, bytes, .. } => self.pass_on(*stream, bytes),
            _ if self.trace => terminal::say(trace::line(event)),
            kind if is_mishap(kind) && !self.is_one_too_many(event) => warn(event),
            _ => {}
        }
    }

    /// A guest survives these, so it can cause them without end.
    fn is_one_too_many(&self, event: &Event) -> bool {
        let can_repeat = match event.kind {
            EventKind::CallDropped { .. } | EventKind::LimitReached { .. } => true,
            EventKind::Warning { .. } => event.process.is_some(),
            _ => false,
        };
        can_repeat
            && self
                .throttle
                .lock()
                .is_ok_and(|mut it| !it.admits(event.time))
    }

    fn pass_on(&self, stream: StdStream, bytes: &[u8]) {
        if stream == StdStream::Stderr || self.guests_stdout == StdStream::Stderr {
            terminal::write_error(bytes);
        } else if let Err(error) = terminal::write(bytes) {
            if let Ok(mut failure) = self.failure.lock() {
                failure.get_or_insert(error);
            }
            self.stop.ask(Exit::PIPE);
        }
    }

    /// Call it once the host has stopped. Fails if any output was lost.
    pub fn finish(&self) -> anyhow::Result<()> {
        if let Ok(mut throttle) = self.throttle.lock() {
            throttle.own_up();
        }
        let failure = self.failure.lock().ok().and_then(|mut it| it.take());
        failure.map_or(Ok(()), Err)
    }
}

/// Whether the operator should hear of it without having asked.
pub fn is_mishap(kind: &EventKind) -> bool {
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

fn warn(event: &Event) {
    let process = event.process.as_ref().map(|it| format!("{it}: "));
    let mut warning = format!("{}{}", process.unwrap_or_default(), event.kind);
    warning.extend(frames(event).map(|frame| format!("\n    {frame}")));
    terminal::warn(warning);
}

/// Keeps a guest that repeats a mistake from filling the screen.
#[derive(Default)]
struct Throttle {
    window_ends: Duration,
    shown: u32,
    hidden: u64,
}

impl Throttle {
    fn admits(&mut self, now: Duration) -> bool {
        if now >= self.window_ends {
            self.own_up();
            (self.window_ends, self.shown) = (now + WINDOW, 0);
        }
        let admitted = self.shown < BURST;
        self.shown += u32::from(admitted);
        self.hidden += u64::from(!admitted);
        admitted
    }

    fn own_up(&mut self) {
        let hidden = std::mem::take(&mut self.hidden);
        if hidden > 0 {
            terminal::warn(format_args!(
                "{hidden} more failed calls or refusals were not shown; --trace shows each"
            ));
        }
    }
}
