//! Formats processes, services and durations.

use std::time::Duration;

use bindery::snapshot::ServiceRecord;
use bindery::{Event, EventKind, Identity, visible};

/// Such as `com.example.calc[3]`.
pub(crate) fn name_and_pid(process: &Identity) -> String {
    format!("{process}[{}]", process.pid)
}

/// The service's name, with the instance and user that distinguish it from others of that name.
pub(super) fn service_name(service: &ServiceRecord) -> String {
    let mut name = service.name.clone();
    if let Some(instance) = &service.instance {
        name += &format!(" (instance {instance})");
    }
    name + &of_user(service.user)
}

pub(super) fn of_user(user: u32) -> String {
    match user {
        0 => String::new(),
        user => format!(" (user {user})"),
    }
}

/// The guest's frames that come with the event, escaped.
pub(crate) fn frames(event: &Event) -> impl Iterator<Item = String> {
    let frames = match &event.kind {
        EventKind::ProcessDied { backtrace, .. } | EventKind::Leaked { backtrace, .. } => {
            &backtrace[..]
        }
        _ => &[],
    };
    frames.iter().map(|frame| format!("at {}", visible(frame)))
}

/// Formats a duration in at most its two largest units.
pub(super) fn short_duration(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{}ms", time.as_millis()),
        s @ 1..60 => format!("{s}.{}s", time.subsec_millis() / 100),
        s @ 60..3600 => format!("{}m{:02}s", s / 60, s % 60),
        s @ 3600..86400 => format!("{}h{:02}m", s / 3600, s / 60 % 60),
        s => format!("{}d{:02}h", s / 86400, s / 3600 % 24),
    }
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
