//! One event as a line of the log, and the packages that it is about.

use std::time::SystemTime;

use bindery::{Event, EventKind, LogLevel, StdStream};

use crate::host::{console, trace};

/// An estimate of an entry's memory besides its line: the struct and the names in it.
const OVERHEAD: usize = 256;

pub struct Entry {
    pub line: String,
    /// Whether it is shown without `--trace`.
    pub notable: bool,
    pub stream: StdStream,
    /// Its level, if it is a guest's log message.
    pub level: Option<LogLevel>,
    /// The package in whose process it happened, and whether that is on another host.
    package: Option<(String, bool)>,
    subject: Subject,
}

enum Subject {
    Nothing,
    Package(String),
    Packages(Vec<String>),
    Process(String),
}

impl Entry {
    pub(super) fn of(event: &Event) -> Self {
        use EventKind::*;
        let time = humantime::format_rfc3339_seconds(SystemTime::now());
        let kind = &event.kind;
        Self {
            line: format!("{time} {}", trace::line(event)),
            notable: console::is_problem(kind)
                || matches!(
                    kind,
                    Output { .. }
                        | PartialOutput { .. }
                        | Loaded { .. }
                        | Uninstalled { .. }
                        | Reloaded { .. }
                        | RestartScheduled { .. }
                )
                || console::is_notable_log(kind),
            level: match kind {
                Log { level, .. } => Some(*level),
                _ => None,
            },
            stream: if let Output { stream, .. } | PartialOutput { stream, .. } = kind {
                *stream
            } else {
                StdStream::Stderr
            },
            package: (event.process.as_ref())
                .map(|it| (it.package.clone(), it.remote_host.is_some())),
            subject: match kind {
                Loaded { package, .. } | Uninstalled { package, .. } => {
                    Subject::Package(package.clone())
                }
                Bind { service, .. }
                | Unbind { service, .. }
                | Start { service, .. }
                | Stop { service, .. }
                | BroughtDown { service, .. }
                | RestartScheduled { service, .. } => {
                    Subject::Package(service.split('/').take(1).collect())
                }
                Reloaded { restarted, .. } => Subject::Packages(restarted.clone()),
                Barred { barred, .. } => Subject::Process(barred.clone()),
                _ => Subject::Nothing,
            },
        }
    }

    pub(super) fn gap(missed: u64) -> Self {
        Self {
            line: format!("({missed} lines are no longer in the log)"),
            notable: true,
            stream: StdStream::Stderr,
            // The missing lines may have had any level.
            level: Some(LogLevel::Critical),
            package: None,
            subject: Subject::Nothing,
        }
    }

    pub(super) fn size(&self) -> usize {
        self.line.capacity() + OVERHEAD
    }

    /// The package that this entry is charged to. Other hosts can invent any number of package
    /// names, so entries from their processes share the empty name.
    pub(super) fn owner(&self) -> &str {
        match (&self.package, &self.subject) {
            (Some((name, false)), _) | (None, Subject::Package(name)) => name,
            _ => "",
        }
    }

    pub(super) fn concerns(&self, package: &str) -> bool {
        self.package
            .as_ref()
            .is_some_and(|(name, _)| name == package)
            || match &self.subject {
                Subject::Nothing => false,
                Subject::Package(name) => name == package,
                Subject::Packages(names) => names.iter().any(|name| name == package),
                Subject::Process(name) => (name.strip_prefix(package))
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '.'])),
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_loss_of_a_host_is_shown_unasked() {
        let event = r#"{"time": 1, "event": "host-lost", "host": "edge", "reason": "silent"}"#;
        assert!(Entry::of(&serde_json::from_str(event).unwrap()).notable);
    }
}
