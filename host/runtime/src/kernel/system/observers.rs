//! Passes events to whoever listens. With nobody listening, none is made.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::broadcast;

use super::death_order::HeldEvents;
use crate::model::{Event, Identity};

/// How far a stream of events may fall behind before it misses some.
const BACKLOG: usize = 1024;

pub(crate) type Observer = Box<dyn Fn(&Event) + Send + Sync>;

pub(crate) struct Observers {
    callbacks: Vec<Observer>,
    streams: broadcast::Sender<Event>,
    /// None unless calls are traced.
    next_call: Option<AtomicU64>,
    /// Locked after any other lock, and while its events are delivered.
    held: Mutex<HeldEvents>,
    /// Whether `held` has anything, so that most events take no lock.
    is_holding: AtomicBool,
}

impl Observers {
    pub fn new(callbacks: Vec<Observer>, trace_calls: bool) -> Self {
        let next_call = trace_calls.then(|| AtomicU64::new(1));
        Self {
            callbacks,
            streams: broadcast::Sender::new(BACKLOG),
            next_call,
            held: Mutex::default(),
            is_holding: AtomicBool::new(false),
        }
    }

    pub fn are_listening(&self) -> bool {
        !self.callbacks.is_empty() || self.streams.receiver_count() > 0
    }

    #[inline]
    pub fn next_traced_call(&self) -> Option<u64> {
        self.next_call
            .as_ref()
            .map(|next| next.fetch_add(1, Relaxed))
    }

    pub fn send(&self, event: Event) {
        if !self.is_holding.load(Acquire) {
            return self.deliver(event);
        }
        let now = event.time;
        self.held.lock().add(event);
        self.release(now);
    }

    pub(super) fn reserve_slot(&self, dying: Arc<Identity>, now: Duration) {
        let mut held = self.held.lock();
        held.reserve_slot(dying, now);
        self.is_holding.store(true, Release);
    }

    /// Delivers the held events that need not wait any longer.
    pub(super) fn release(&self, now: Duration) {
        let mut held = self.held.lock();
        while let Some(event) = held.next_due(now) {
            self.deliver(event);
        }
        self.is_holding.store(!held.is_empty(), Release);
    }

    fn deliver(&self, event: Event) {
        self.callbacks.iter().for_each(|callback| callback(&event));
        let _ = self.streams.send(event);
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Event> {
        self.streams.subscribe()
    }
}
