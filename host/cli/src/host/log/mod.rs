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
pub struct Log(watch::Sender<Kept>);

#[derive(Default)]
struct Kept {
    /// By their numbers, which count from 0.
    entries: BTreeMap<u64, Arc<Entry>>,
    added: u64,
    bytes: usize,
    /// By [`Entry::owner`].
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
            self.0.send_modify(|kept| kept.add(entry));
        }
    }

    /// Lets readers end, once they have read the rest.
    pub fn close(&self) {
        self.0.send_modify(|kept| kept.closed = true);
    }

    /// Reads what concerns `package`, or everything, from the first entry that there ever was.
    pub fn reader(&self, package: Option<String>) -> Reader {
        Reader {
            kept: self.0.subscribe(),
            package,
            position: 0,
            passed: 0,
        }
    }
}

/// A line whose start is in the log already needs only its rest there, if it has any.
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

impl Kept {
    /// The largest share makes room, so that a chatty package pushes out only its own lines.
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
    kept: watch::Receiver<Kept>,
    package: Option<String>,
    /// The number of the next entry.
    position: u64,
    /// How many of its package's entries, or of all, came before that one.
    passed: u64,
}

impl Reader {
    /// What it has not yet read, after a notice of any entries that were gone by then.
    pub fn so_far(&mut self) -> Vec<Arc<Entry>> {
        let kept = self.kept.borrow();
        let unread = kept.entries.range(self.position..).map(|(_, entry)| entry);
        let package = self.package.as_deref();
        let added = package.map_or(kept.added, |name| {
            kept.shares.get(name).map_or(0, |it| it.added)
        });
        let left = (unread.clone()).filter(|it| package.is_none_or(|name| it.owner() == name));
        let missed = added - self.passed - left.count() as u64;
        (self.position, self.passed) = (kept.added, added);
        let notice = (missed > 0).then(|| Arc::new(Entry::gap(missed)));
        let wanted = unread.filter(|it| package.is_none_or(|name| it.concerns(name)));
        notice.into_iter().chain(wanted.cloned()).collect()
    }

    /// Waits for more. Gives none once the log is closed and all of it is read.
    pub async fn next(&mut self) -> Option<Vec<Arc<Entry>>> {
        loop {
            let position = self.position;
            let grown = self.kept.wait_for(|it| it.closed || it.added > position);
            if grown.await.ok()?.added == position {
                return None;
            }
            let entries = self.so_far();
            if !entries.is_empty() {
                return Some(entries);
            }
        }
    }
}
