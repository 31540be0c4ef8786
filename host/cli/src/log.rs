//! The latest events of `serve`, as lines. Adding one never waits for a reader.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

use bindery::{Event, EventKind, StdStream};
use tokio::sync::watch;

use crate::{console, trace};

/// The most memory that the entries take, in bytes.
const CAPACITY: usize = 4 << 20;
/// What an entry takes besides its line: itself, and the names in it.
const OVERHEAD: usize = 256;

#[derive(Default)]
pub struct Log(watch::Sender<Ring>);

#[derive(Default)]
struct Ring {
    entries: VecDeque<Arc<Entry>>,
    /// How many have been pushed out.
    dropped: u64,
    bytes: usize,
    closed: bool,
}

pub struct Entry {
    pub line: String,
    /// Whether it is shown without `--trace`.
    pub notable: bool,
    pub stream: StdStream,
    /// The package in whose process it happened.
    package: Option<String>,
    subject: Subject,
}

enum Subject {
    Nothing,
    Everything,
    Package(String),
    Process(String),
}

impl Log {
    pub fn record(&self, event: &Event) {
        let entry = Arc::new(Entry::of(event));
        self.0.send_modify(|ring| ring.push(entry));
    }

    /// Lets readers end, once they have read the rest.
    pub fn close(&self) {
        self.0.send_modify(|ring| ring.closed = true);
    }

    /// Starts at the first entry that there ever was.
    pub fn reader(&self) -> Reader {
        Reader {
            ring: self.0.subscribe(),
            position: 0,
        }
    }
}

impl Ring {
    fn push(&mut self, entry: Arc<Entry>) {
        self.bytes += entry.size();
        self.entries.push_back(entry);
        while self.bytes > CAPACITY
            && let Some(oldest) = self.entries.pop_front()
        {
            self.bytes -= oldest.size();
            self.dropped += 1;
        }
    }

    fn end(&self) -> u64 {
        self.dropped + self.entries.len() as u64
    }
}

pub struct Reader {
    ring: watch::Receiver<Ring>,
    position: u64,
}

impl Reader {
    /// What it has not yet read, after a notice of any entries that were gone by then.
    pub fn so_far(&mut self) -> Vec<Arc<Entry>> {
        let ring = self.ring.borrow();
        let missed = ring.dropped.saturating_sub(self.position);
        let read = self.position.saturating_sub(ring.dropped) as usize;
        self.position = ring.end();
        let notice = (missed > 0).then(|| Arc::new(Entry::gap(missed)));
        notice
            .into_iter()
            .chain(ring.entries.range(read..).cloned())
            .collect()
    }

    /// Waits for more. Gives none once the log is closed and all of it is read.
    pub async fn next(&mut self) -> Option<Vec<Arc<Entry>>> {
        let position = self.position;
        drop(
            self.ring
                .wait_for(|ring| ring.closed || ring.end() > position)
                .await,
        );
        Some(self.so_far()).filter(|entries| !entries.is_empty())
    }
}

impl Entry {
    fn of(event: &Event) -> Self {
        use EventKind::*;
        let time = humantime::format_rfc3339_seconds(SystemTime::now());
        let kind = &event.kind;
        Self {
            line: format!("{time} {}", trace::line(event)),
            notable: console::is_mishap(kind)
                || matches!(
                    kind,
                    Output { .. } | Loaded { .. } | Uninstalled { .. } | RestartScheduled { .. }
                ),
            stream: if let Output { stream, .. } = kind {
                *stream
            } else {
                StdStream::Stderr
            },
            package: event.process.as_ref().map(|it| it.package.clone()),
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
                Barred { barred, .. } => Subject::Process(barred.clone()),
                _ => Subject::Nothing,
            },
        }
    }

    fn gap(missed: u64) -> Self {
        Self {
            line: format!("({missed} lines are no longer in the log)"),
            notable: true,
            stream: StdStream::Stderr,
            package: None,
            subject: Subject::Everything,
        }
    }

    fn size(&self) -> usize {
        self.line.capacity() + OVERHEAD
    }

    pub fn concerns(&self, package: &str) -> bool {
        self.package.as_deref() == Some(package)
            || match &self.subject {
                Subject::Nothing => false,
                Subject::Everything => true,
                Subject::Package(name) => name == package,
                Subject::Process(name) => (name.strip_prefix(package))
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '.'])),
            }
    }
}
