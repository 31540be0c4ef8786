//! Shows the host's events as lines, and records them in files.

mod file;
mod html;
mod perfetto;
mod recorder;
#[cfg(test)]
mod tests;

use bindery::{Event, EventKind, StdStream};
pub(crate) use recorder::Recorder;

use crate::output::view::text::{frames, name_and_pid};

/// The event with its time and process, then any backtrace. There is no newline at the end.
pub(crate) fn line(event: &Event) -> String {
    let process = event.process.as_deref().map_or("host".into(), name_and_pid);
    // The mark keeps a guest's output from being mistaken for one of the host's events.
    let mark = match event.kind {
        EventKind::Output { stream, .. } | EventKind::PartialOutput { stream, .. } => {
            match stream {
                StdStream::Stdout => "stdout| ",
                StdStream::Stderr => "stderr| ",
            }
        }
        EventKind::Log { .. } => "log| ",
        _ => "",
    };
    let mut line = format!(
        "{:>11.6}  {process:<30}  {mark}{}",
        event.time.as_secs_f64(),
        event.kind
    );
    line.extend(frames(event).map(|frame| format!("\n{:17}{frame}", "")));
    line
}
