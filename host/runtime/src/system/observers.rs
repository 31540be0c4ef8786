//! Passes events to whoever listens. With nobody listening, none is made.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::broadcast;

use crate::Event;

/// How far a stream of events may fall behind before it misses some.
const BACKLOG: usize = 1024;

pub(crate) type Observer = Box<dyn Fn(&Event) + Send + Sync>;

pub(crate) struct Observers {
    callbacks: Vec<Observer>,
    streams: broadcast::Sender<Event>,
    /// None unless calls are traced.
    next_call: Option<AtomicU64>,
}

impl Observers {
    pub fn new(callbacks: Vec<Observer>, trace_calls: bool) -> Self {
        let next_call = trace_calls.then(|| AtomicU64::new(1));
        Self {
            callbacks,
            streams: broadcast::Sender::new(BACKLOG),
            next_call,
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
        self.callbacks.iter().for_each(|callback| callback(&event));
        let _ = self.streams.send(event);
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Event> {
        self.streams.subscribe()
    }
}
