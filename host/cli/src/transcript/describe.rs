//! The wording of each event and answer. Users' transcripts contain it, so it must not change.

use std::time::Duration;

use bindery::{ConnectionEvent, Error, EventKind, Identity, StdStream};

use super::filter::WARNINGS;
use super::names::Names;

/// One line of a transcript.
pub struct Line {
    pub text: String,
    /// The host's explanation, which follows the text only after `show reasons`.
    pub reason: Option<String>,
}

impl Line {
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            reason: None,
        }
    }

    fn because(text: impl Into<String>, reason: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            reason: Some(reason.into()),
        }
    }

    pub fn with_prefix(mut self, prefix: &str) -> Self {
        self.text.insert_str(0, prefix);
        self
    }
}

/// The event's kind, as `show` and `hide` know it, and its line. None if it has no line.
pub fn event<'a>(
    event: &'a EventKind,
    names: &Names,
    label: impl FnOnce(&Identity) -> String,
) -> Option<(&'a str, Line)> {
    let short = |name: &str| names.short(name);
    Some(match event {
        EventKind::Callback { name, .. } if name == "run" => return None,
        EventKind::Callback {
            name,
            subject,
            detail,
            ..
        } => {
            let subject = subject.as_deref().map(|subject| match name.as_str() {
                "on-service-connected"
                | "on-service-disconnected"
                | "on-null-binding"
                | "on-binding-died" => short(subject),
                // The label names the package already.
                _ => subject
                    .split_once('/')
                    .map_or(subject, |(_, own)| own)
                    .to_owned(),
            });
            (name, words([name, &subject.unwrap_or_default(), detail]))
        }
        EventKind::Output { stream, bytes, .. } => {
            let stream = if *stream == StdStream::Stdout {
                "stdout"
            } else {
                "stderr"
            };
            (
                "output",
                Line::new(format!(
                    "{stream}: {}",
                    String::from_utf8_lossy(bytes).trim_end()
                )),
            )
        }
        EventKind::Log { .. } => ("logs", Line::new(event.to_string())),
        EventKind::HttpRequest { .. } => ("http", Line::new(event.to_string())),
        EventKind::HttpServed {
            method,
            path,
            status,
            error,
            ..
        } => (
            "calls",
            Line {
                text: format!("served {method} {path} -> {status}"),
                reason: error.clone(),
            },
        ),
        EventKind::ProcessStarted { .. } => ("spawns", Line::new("spawned")),
        EventKind::ProcessDied { cause, reason, .. } => {
            ("deaths", Line::because(format!("died ({cause})"), reason))
        }
        EventKind::RestartScheduled { service, delay, .. } => (
            "restarts",
            Line::new(format!("{} restarts in {}", short(service), time(*delay))),
        ),
        EventKind::Barred {
            barred,
            caller,
            duration,
            ..
        } => {
            let whom = caller
                .as_ref()
                .map(|caller| format!(" to {}", short(caller)))
                .unwrap_or_default();
            (
                "restarts",
                Line::new(format!(
                    "{} is closed{whom} for {}",
                    short(barred),
                    time(*duration)
                )),
            )
        }
        EventKind::Leaked {
            service, context, ..
        } => (
            "leaks",
            Line::new(format!(
                "{} leaked its connection to {}",
                short(context),
                short(service)
            )),
        ),
        EventKind::Refused {
            request, reason, ..
        } => (
            "refusals",
            Line::because(format!("{request} refused"), reason),
        ),
        EventKind::LimitReached { reason, .. } => {
            ("refusals", Line::because("memory refused", reason))
        }
        EventKind::CallDropped {
            function, reason, ..
        } => (
            "refusals",
            Line::because(
                format!("one-way call to {} dropped", unqualified(function)),
                reason,
            ),
        ),
        EventKind::Warning { message, .. } => (WARNINGS, Line::because("warning", message)),
        EventKind::Bind { service, flags, .. } => (
            "requests",
            words(["bind", &short(service), &flags.join(" ")]),
        ),
        EventKind::Unbind { service, .. } => ("requests", words(["unbind", &short(service)])),
        EventKind::Start { service, .. } => ("requests", words(["start", &short(service)])),
        EventKind::Stop { service, .. } => ("requests", words(["stop", &short(service)])),
        EventKind::BroughtDown { service, cause, .. } => (
            "records",
            Line::new(format!("{} is brought down ({cause})", short(service))),
        ),
        EventKind::Call {
            caller,
            function,
            arguments,
            ..
        } => (
            "calls",
            Line::new(format!(
                "{}{arguments} from [{}]",
                unqualified(function),
                label(caller)
            )),
        ),
        EventKind::Return { result, .. } => ("calls", words(["returns", result])),
        EventKind::CallFailed {
            function, reason, ..
        } => (
            "calls",
            Line::because(format!("call to {} failed", unqualified(function)), reason),
        ),
        _ => return None,
    })
}

pub fn connection_event(event: ConnectionEvent) -> Option<Line> {
    Some(Line::new(match event {
        ConnectionEvent::Connected => "connected".into(),
        ConnectionEvent::NullBinding => "null binding".into(),
        ConnectionEvent::Disconnected(cause) => format!("disconnected ({cause})"),
        ConnectionEvent::Died(cause) => format!("binding died ({cause})"),
        _ => return None,
    }))
}

pub fn activity_exit(activity: &str, outcome: bindery::Result<u8>) -> Line {
    Line::new(match outcome {
        Ok(code) => format!("{activity} exits with {code}"),
        Err(_) => format!("{activity} did not finish"),
    })
}

/// What follows `->`.
pub fn answer(outcome: bindery::Result<String>) -> Line {
    let error = match outcome {
        Ok(value) => return Line::new(value),
        Err(error) => error,
    };
    let message = error.to_string();
    let (kind, reason) = match &error {
        Error::Load(problems) => {
            return Line::because(
                "error: not-loaded",
                problems
                    .iter()
                    .map(bindery::Problem::message)
                    .collect::<Vec<_>>()
                    .join("; "),
            );
        }
        Error::Call(_) => message.split_once(": ").unwrap_or((&message, "")),
        Error::NotFound(_) => ("not-found", &*message),
        Error::Denied(_) => ("denied", &*message),
        Error::Invalid(_) => ("invalid", &*message),
        Error::LimitReached(_) => ("limit-reached", &*message),
        Error::Unavailable(_) => ("unavailable", &*message),
        _ => ("failed", &*message),
    };
    Line::because(format!("error: {kind}"), reason)
}

pub fn time(time: Duration) -> humantime::FormattedDuration {
    humantime::format_duration(time)
}

/// `add` for `example:calc/compute.add`.
fn unqualified(function: &str) -> &str {
    let in_package = function.rsplit('/').next().unwrap_or(function);
    in_package
        .split_once('.')
        .map_or(in_package, |(_, name)| name)
}

fn words<const N: usize>(words: [&str; N]) -> Line {
    Line::new(
        words
            .into_iter()
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" "),
    )
}
