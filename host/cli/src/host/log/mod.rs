//! The latest events of `serve`, as lines. Adding one never waits for a reader.

mod entry;

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bindery::{Event, EventKind};
use tokio::sync::watch;

use self::entry::Entry;

/// The most memory that the entries take, in bytes.
const CAPACITY: usize = 4 << 20;

#[derive(Default)]
pub struct Log(watch::Sender<Buffer>);

#[derive(Default)]
struct Buffer {
    /// Keyed by sequence number, which counts from 0.
    entries: BTreeMap<u64, Arc<Entry>>,
    added: u64,
    bytes: usize,
    /// Keyed by [`Entry::owner`].
    shares: BTreeMap<String, Share>,
    closed: bool,
}

/// One package's entries.
#[derive(Default)]
struct Share {
    numbers: VecDeque<u64>,
    added: u64,
    bytes: usize,
}

impl Log {
    pub fn record(&self, event: &Event) {
        if let Some(event) = without_what_was_sent(event) {
            let entry = Arc::new(Entry::of(&event));
            self.0.send_modify(|buffer| buffer.add(entry));
        }
    }

    /// Ends each reader once it has read the remaining entries.
    pub fn close(&self) {
        self.0.send_modify(|buffer| buffer.closed = true);
    }

    /// Reads the entries about `package`, or all of them, starting at sequence number 0.
    pub fn reader(&self, package: Option<String>) -> Reader {
        Reader {
            buffer: self.0.subscribe(),
            package,
            position: 0,
            consumed: 0,
        }
    }
}

/// Removes the part of an output line that is already logged. Returns `None` if no text is left.
fn without_what_was_sent(event: &Event) -> Option<Cow<'_, Event>> {
    let EventKind::Output {
        already_sent: sent @ 1..,
        ..
    } = event.kind
    else {
        return Some(Cow::Borrowed(event));
    };
    let mut rest = event.clone();
    if let EventKind::Output { bytes, .. } = &mut rest.kind {
        bytes.drain(..sent);
        if bytes.iter().all(|byte| b"\r\n".contains(byte)) {
            return None;
        }
    }
    Some(Cow::Owned(rest))
}

impl Buffer {
    /// Evicts from the largest share, so that a noisy package loses only its own lines.
    fn add(&mut self, entry: Arc<Entry>) {
        let share = self.shares.entry(entry.owner().to_owned()).or_default();
        share.numbers.push_back(self.added);
        share.added += 1;
        share.bytes += entry.size();
        self.bytes += entry.size();
        self.entries.insert(self.added, entry);
        self.added += 1;
        while self.bytes > CAPACITY
            && let Some(largest) = self.shares.values_mut().max_by_key(|it| it.bytes)
            && let Some(number) = largest.numbers.pop_front()
            && let Some(oldest) = self.entries.remove(&number)
        {
            largest.bytes -= oldest.size();
            self.bytes -= oldest.size();
        }
    }
}

pub struct Reader {
    buffer: watch::Receiver<Buffer>,
    package: Option<String>,
    /// The number of the next entry.
    position: u64,
    /// How many entries came before `position`. With a `package`, only those it owns count.
    consumed: u64,
}

impl Reader {
    /// Returns the unread entries, preceded by a notice if some were evicted unread.
    pub fn read_available(&mut self) -> Vec<Arc<Entry>> {
        let buffer = self.buffer.borrow();
        let unread = buffer
            .entries
            .range(self.position..)
            .map(|(_, entry)| entry);
        let package = self.package.as_deref();
        let added = package.map_or(buffer.added, |name| {
            buffer.shares.get(name).map_or(0, |it| it.added)
        });
        let retained = (unread.clone()).filter(|it| package.is_none_or(|name| it.owner() == name));
        let missed = added - self.consumed - retained.count() as u64;
        (self.position, self.consumed) = (buffer.added, added);
        let notice = (missed > 0).then(|| Arc::new(Entry::gap(missed)));
        let wanted = unread.filter(|it| package.is_none_or(|name| it.concerns(name)));
        notice.into_iter().chain(wanted.cloned()).collect()
    }

    /// Waits for more entries. Returns `None` once the log is closed and fully read.
    pub async fn next(&mut self) -> Option<Vec<Arc<Entry>>> {
        loop {
            let position = self.position;
            let grown = self.buffer.wait_for(|it| it.closed || it.added > position);
            if grown.await.ok()?.added == position {
                return None;
            }
            let entries = self.read_available();
            if !entries.is_empty() {
                return Some(entries);
            }
        }
    }
}
