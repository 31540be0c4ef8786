//! Bounds what a listener's visitors hold without giving a handler anything to do.
//!
//! A connection is *idle* while none of its requests is queued or running. It may be sending
//! headers, or taking the end of a response. When there are too many of either, the listener closes
//! the connection that it can best do without, so that idle ones cannot keep others out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

/// A connection has this long to send its request, or to take its answer, however full the listener.
const MIN_IDLE_TO_EVICT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Visitors {
    /// By number, with the last number given.
    open: Mutex<(BTreeMap<u64, Arc<Visitor>>, u64)>,
    /// The sum of their [`Use::transfers`].
    transfers: AtomicUsize,
}

/// One connection.
pub(super) struct Visitor {
    number: u64,
    all: Arc<Visitors>,
    uses: Mutex<Use>,
    pub evicted: Notify,
}

#[derive(Clone, Copy)]
struct Use {
    /// Requests that are queued or running.
    active: usize,
    /// Requests whose body is being read ahead, and responses that are being sent.
    transfers: usize,
    idle_since: Instant,
}

/// Counts a request as queued or running until it is dropped.
pub(super) struct Active(Arc<Visitor>);

/// Counts a body as under way until it is dropped.
pub(super) struct Transfer(Arc<Visitor>);

impl Visitors {
    /// None if `limit` connections are open, and none of them is idle.
    pub fn admit(self: &Arc<Self>, limit: usize) -> Option<Arc<Visitor>> {
        if self.open.lock().0.len() >= limit && !self.evict_longest_idle() {
            return None;
        }
        let (open, last) = &mut *self.open.lock();
        *last += 1;
        let visitor = Arc::new(Visitor {
            number: *last,
            all: self.clone(),
            uses: Mutex::new(Use {
                active: 0,
                transfers: 0,
                idle_since: Instant::now(),
            }),
            evicted: Notify::new(),
        });
        open.insert(*last, visitor.clone());
        Some(visitor)
    }

    pub fn evict_longest_idle(&self) -> bool {
        let is_idle = |it: Use| it.active == 0 && it.idle_since.elapsed() >= MIN_IDLE_TO_EVICT;
        self.evict(|it| is_idle(it).then_some((it.transfers > 0, it.idle_since)))
    }

    /// Closes the connection that ranks lowest. Returns whether any had a rank.
    fn evict<R: Ord>(&self, rank: impl Fn(Use) -> Option<R>) -> bool {
        let (open, _) = &mut *self.open.lock();
        let ranked = open
            .values()
            .filter_map(|it| Some((rank(*it.uses.lock())?, it.number)));
        let victim = ranked.min().and_then(|(_, number)| open.remove(&number));
        victim.inspect(|it| it.evicted.notify_one()).is_some()
    }
}

impl Visitor {
    pub fn leave(&self) {
        self.all.open.lock().0.remove(&self.number);
    }

    /// None while it is not idle.
    pub fn idle_since(&self) -> Option<Instant> {
        let uses = self.uses.lock();
        (uses.active == 0).then_some(uses.idle_since)
    }

    pub fn has_transfers(&self) -> bool {
        self.uses.lock().transfers > 0
    }

    pub fn begin_request(self: &Arc<Self>) -> Active {
        self.uses.lock().active += 1;
        Active(self.clone())
    }

    /// With HTTP/2 one connection can have many transfers, each with its buffers. All connections
    /// together may have `limit`.
    pub fn begin_transfer(self: &Arc<Self>, limit: usize) -> Transfer {
        let mut uses = self.uses.lock();
        (uses.transfers, uses.idle_since) = (uses.transfers + 1, Instant::now());
        drop(uses);
        if self.all.transfers.fetch_add(1, Relaxed) >= limit {
            let surplus = |it: Use| it.transfers.checked_sub(it.active + 2);
            self.all.evict(|it| surplus(it).map(std::cmp::Reverse));
        }
        Transfer(self.clone())
    }
}

impl Drop for Active {
    fn drop(&mut self) {
        let mut uses = self.0.uses.lock();
        uses.active -= 1;
        uses.idle_since = Instant::now();
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.0.uses.lock().transfers -= 1;
        self.0.all.transfers.fetch_sub(1, Relaxed);
    }
}
