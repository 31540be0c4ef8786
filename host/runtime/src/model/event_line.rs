//! How an event prints.

use std::fmt;

use humantime::format_duration;

use super::{EventKind, printable};

impl EventKind {
    fn line(&self) -> String {
        match self {
            Self::Loaded {
                package,
                version,
                update: false,
            } => format!("loaded {package} {version}"),
            Self::Loaded {
                package,
                version,
                update: true,
            } => format!("updated {package} to {version}"),
            Self::Uninstalled { package } => format!("uninstalled {package}"),
            Self::ProcessStarted => "process started".into(),
            Self::ProcessDied { cause, reason, .. } => format!("process died ({cause}): {reason}"),
            Self::Bind { service, flags, .. } => words(["bind", service, &flags.join(" ")]),
            Self::Unbind { service, .. } => format!("unbind {service}"),
            Self::Leaked {
                service, context, ..
            } => format!("{context} leaked its connection to {service}"),
            Self::Start { service, .. } => format!("start {service}"),
            Self::Stop { service } => format!("stop {service}"),
            Self::Refused { request, reason } => format!("{request} refused: {reason}"),
            Self::Callback {
                name,
                subject,
                detail,
            } => words([name, subject.as_deref().unwrap_or(""), detail]),
            Self::Published {
                service,
                has_binder: true,
            } => format!("publish {service}"),
            Self::Published {
                service,
                has_binder: false,
            } => format!("publish {service} with no binder"),
            Self::BroughtDown { service, cause, .. } => format!("{service} brought down ({cause})"),
            Self::RestartScheduled { service, delay } => {
                format!("{service} restarts in {}", format_duration(*delay))
            }
            Self::Barred {
                barred,
                caller,
                crashes,
                duration,
            } => {
                let whom = caller
                    .as_ref()
                    .map(|caller| format!(" to {caller}"))
                    .unwrap_or_default();
                format!(
                    "{barred} crashed {crashes} times, and is closed{whom} for {}",
                    format_duration(*duration)
                )
            }
            Self::Call {
                caller,
                function,
                arguments,
                one_way,
                ..
            } => {
                let kind = if *one_way { "one-way call" } else { "call" };
                format!("{kind} {function}{arguments} from {caller}")
            }
            Self::Return { result, .. } => format!("return {result}"),
            Self::CallFailed { function, reason } => format!("call to {function} failed: {reason}"),
            Self::StreamEnded {
                stream,
                items,
                reason,
            } => match reason {
                None => format!("{stream} ended after {items}"),
                Some(reason) => format!("{stream} was cut short after {items}: {reason}"),
            },
            Self::CallDropped { function, reason } => {
                format!("one-way call to {function} dropped: {reason}")
            }
            Self::LimitReached { reason } => format!("limit reached: {reason}"),
            Self::Output { bytes, .. } | Self::PartialOutput { bytes, .. } => {
                String::from_utf8_lossy(bytes)
                    .trim_end_matches(['\r', '\n'])
                    .to_owned()
            }
            // Saved transcripts hold the lines of these two.
            Self::Log {
                level,
                context,
                message,
            } => match context.as_str() {
                "" => format!("{level}: {message}"),
                _ => format!("{level}: {context}: {message}"),
            },
            Self::HttpRequest {
                method,
                url,
                status,
                error,
                ..
            } => {
                let outcome = status.map(|it| it.to_string()).or(error.clone());
                format!("{method} {url} -> {}", outcome.unwrap_or_default())
            }
            Self::HttpServed {
                method,
                path,
                status,
                error,
                ..
            } => {
                let why = error.as_ref().map(|it| format!(": {it}"));
                format!(
                    "served {method} {path} -> {status}{}",
                    why.unwrap_or_default()
                )
            }
            Self::Reloaded { restarted } => match restarted.as_slice() {
                [] => "reloaded the config".into(),
                names => format!("reloaded the config, which restarts {}", names.join(", ")),
            },
            Self::HostLost { host, reason } => format!("lost the host {host}: {reason}"),
            Self::Warning { message } => message.clone(),
            Self::Missed { count } => format!("{count} events missed"),
        }
    }
}

fn words<const N: usize>(words: [&str; N]) -> String {
    words
        .into_iter()
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        // Tabs are not escaped: they are harmless, and guests use them to align output.
        let line = self.line();
        f.write_str(
            &line
                .split('\t')
                .map(printable)
                .collect::<Vec<_>>()
                .join("\t"),
        )
    }
}
