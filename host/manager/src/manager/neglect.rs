//! When `allow-oom-management` connections stop lifting their service.

use super::Manager;
use super::timers::Timer;
use crate::ids::ServiceId;
use crate::records::Attention;
use crate::{Binder, ConnectionId};
use std::time::Duration;

/// How long `allow-oom-management` lifts a service that nobody binds or starts.
const NEGLECTED_AFTER: Duration = Duration::from_secs(30 * 60);

impl<B: Binder> Manager<B> {
    /// Notes a bind or a start, which renews the service's `allow-oom-management` connections.
    pub(super) fn note_request(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        record.last_request = self.now;
        let is_unwatched = !matches!(record.attention, Attention::Watched(_));
        let (has_managed, process) = (!record.managed.is_empty(), record.life.process());
        if is_unwatched && has_managed {
            self.review_attention(service);
        }
        if let Some(process) = process {
            self.touch(process, self.now);
        }
    }

    pub(super) fn review_attention(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        let due = record.last_request.saturating_add(NEGLECTED_AFTER);
        let attention = match due > self.now {
            true => Attention::Watched(self.timers.set(due, Timer::Neglect(service))),
            false => Attention::Neglected,
        };
        let before = std::mem::replace(&mut record.attention, attention);
        if before == Attention::Neglected || attention == Attention::Neglected {
            for connection in record.managed.ordered() {
                self.refresh_lift(connection);
            }
        }
    }

    pub(super) fn stop_managing(&mut self, service: ServiceId, connection: ConnectionId) {
        let record = &mut self.services[service];
        record.managed.remove(connection);
        if record.managed.is_empty()
            && let Attention::Watched(timer) =
                std::mem::replace(&mut record.attention, Attention::Unwatched)
        {
            self.timers.cancel(timer);
        }
    }
}
