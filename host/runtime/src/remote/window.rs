//! Flow control for one session's stream.
//!
//! NATS and its sockets queue whatever they are given. All other traffic to or from the same host
//! then waits behind it, including heartbeats. So a sender keeps only a window of bytes in flight.
//! The answers to its pings tell it what has arrived, and it sizes the window to keep their delay
//! low.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const MIN_SIZE: usize = 4 << 10;
const INITIAL_SIZE: usize = 32 << 10;
/// Far below what a NATS server holds for a consumer before it cuts that off.
const MAX_SIZE: usize = 4 << 20;
/// With several pings on their way, the link stays busy while the first is answered.
const PINGS_PER_WINDOW: usize = 4;

/// Positions count the stream's bytes from its start.
pub(super) struct Window {
    size: usize,
    sent: u64,
    arrived: u64,
    /// The position of the latest ping.
    pinged: u64,
    /// The unanswered pings, oldest first.
    pings: VecDeque<Ping>,
    last_token: u64,
    /// What a round trip takes when nothing is queued.
    min_round_trip: Duration,
    /// Whether a full window has held data back since the last heartbeat.
    was_full: bool,
}

struct Ping {
    token: u64,
    position: u64,
    /// How much was sent between the ping before and this one.
    bytes: usize,
    sent: Instant,
}

impl Window {
    /// Ping tokens count up from `seed`. It must be random, so that no token equals a session's id.
    pub fn new(seed: u64) -> Self {
        Self {
            size: INITIAL_SIZE,
            sent: 0,
            arrived: 0,
            pinged: 0,
            pings: VecDeque::new(),
            last_token: seed,
            min_round_trip: Duration::MAX,
            was_full: false,
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    pub fn arrived(&self) -> u64 {
        self.arrived
    }

    /// How many of `wanted` bytes the next frame may carry. They then count as sent.
    pub fn take(&mut self, wanted: usize) -> usize {
        if wanted > 0 && self.sent - self.arrived >= self.size as u64 {
            self.was_full = true;
            return 0;
        }
        let taken = wanted.min(self.size / PINGS_PER_WINDOW);
        self.sent += taken as u64;
        taken
    }

    pub fn is_ping_due(&self) -> bool {
        self.sent - self.pinged >= (self.size / PINGS_PER_WINDOW) as u64
    }

    /// Gives the token for a ping that follows everything sent so far.
    pub fn ping(&mut self, now: Instant) -> u64 {
        self.last_token = self.last_token.wrapping_add(1);
        self.pings.push_back(Ping {
            token: self.last_token,
            position: self.sent,
            bytes: (self.sent - self.pinged) as usize,
            sent: now,
        });
        self.pinged = self.sent;
        self.last_token
    }

    /// The token of the latest ping, if it has no answer yet.
    pub fn unanswered(&self) -> Option<u64> {
        self.pings.back().map(|ping| ping.token)
    }

    /// Records the answer to a ping, which also acknowledges earlier pings. The window grows while
    /// answers spend less than `max_delay` in queues. Returns false if the token is not this
    /// window's.
    pub fn answered(&mut self, token: u64, now: Instant, max_delay: Duration) -> bool {
        let Some(index) = self.pings.iter().position(|ping| ping.token == token) else {
            return false;
        };
        let (position, round_trip) = (self.pings[index].position, now - self.pings[index].sent);
        let bytes: usize = self.pings.drain(..=index).map(|ping| ping.bytes).sum();
        self.confirm(position);
        self.min_round_trip = self.min_round_trip.min(round_trip);
        if round_trip - self.min_round_trip > max_delay {
            self.size = self.size.saturating_sub(bytes / 2).max(MIN_SIZE);
        } else if self.was_full {
            self.size = (self.size + bytes).min(MAX_SIZE);
        }
        true
    }

    /// Notes that the stream has arrived as far as `position`.
    pub fn confirm(&mut self, position: u64) {
        // The other host may claim to have dequeued a call that has not been sent yet.
        self.arrived = self.arrived.max(position.min(self.sent));
    }

    /// Called at each heartbeat. An idle window shrinks, because the link may have slowed
    /// meanwhile.
    pub fn shrink_if_idle(&mut self) {
        if !std::mem::take(&mut self.was_full) && self.pings.is_empty() {
            self.size = self.size.min(INITIAL_SIZE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_DELAY: Duration = Duration::from_millis(500);

    /// Sends `total` bytes over a link with a queue of any length.
    /// Gives the time that took, and the longest that anything waited in the queue.
    fn transfer(total: u64, bytes_per_second: f64, round_trip: Duration) -> (Duration, Duration) {
        let (start, mut window) = (Instant::now(), Window::new(0));
        let (mut now, mut link_free, mut longest) = (start, start, Duration::ZERO);
        let mut answers = VecDeque::new();
        while window.sent() < total {
            let taken = window.take((total - window.sent()) as usize);
            link_free =
                link_free.max(now) + Duration::from_secs_f64(taken as f64 / bytes_per_second);
            longest = longest.max(link_free - now);
            if window.is_ping_due() {
                answers.push_back((window.ping(now), link_free + round_trip));
            }
            if taken == 0 {
                let (token, at) = answers.pop_front().expect("a full window awaits an answer");
                now = at;
                assert!(window.answered(token, now, MAX_DELAY));
            }
        }
        (link_free - start, longest)
    }

    #[test]
    fn a_link_of_any_speed_is_kept_busy_with_a_short_queue() {
        for rate in [20e3, 200e3, 2e6, 20e6] {
            for round_trip in [1, 100].map(Duration::from_millis) {
                let (time, queued) = transfer(rate as u64 * 30, rate, round_trip);
                assert!(time < Duration::from_secs(32), "{time:?} at {rate}");
                assert!(queued < Duration::from_secs(3), "{queued:?} at {rate}");
            }
        }
    }

    #[test]
    fn what_has_not_been_sent_cannot_have_arrived() {
        let mut window = Window::new(0);
        window.take(10);
        window.confirm(1000);
        assert!(!window.answered(1, Instant::now(), MAX_DELAY));
        assert_eq!((window.arrived(), window.take(10)), (10, 10));
    }
}
