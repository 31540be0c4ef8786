//! Expires the priority boost that `allow-oom-management` connections give their service.

use std::time::Duration;

use super::Manager;
use super::timers::Timer;
use crate::ids::ServiceId;
use crate::records::Boost;
use crate::{Binder, ConnectionId};

/// How long the boost lasts after the service's latest bind or start.
const BOOST_DURATION: Duration = Duration::from_secs(30 * 60);

impl<B: Binder> Manager<B> {
    /// Records a bind or a start, which renews the service's `allow-oom-management` boost.
    pub(super) fn note_request(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        record.last_request = self.now;
        let is_inactive = !matches!(record.oom_boost, Boost::Active(_));
        let (has_managed, process) = (!record.managed.is_empty(), record.stage.process());
        if is_inactive && has_managed {
            self.update_boost_expiry(service);
        }
        if let Some(process) = process {
            self.touch(process, self.now);
        }
    }

    pub(super) fn update_boost_expiry(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        let due = record.last_request.saturating_add(BOOST_DURATION);
        let oom_boost = match due > self.now {
            true => Boost::Active(self.timers.set(due, Timer::ExpireBoost(service))),
            false => Boost::Expired,
        };
        let before = std::mem::replace(&mut record.oom_boost, oom_boost);
        if before == Boost::Expired || oom_boost == Boost::Expired {
            for connection in record.managed.ordered() {
                self.update_priority_boost(connection);
            }
        }
    }

    pub(super) fn stop_managing(&mut self, service: ServiceId, connection: ConnectionId) {
        let record = &mut self.services[service];
        record.managed.remove(connection);
        if record.managed.is_empty()
            && let Boost::Active(timer) = std::mem::replace(&mut record.oom_boost, Boost::Unmanaged)
        {
            self.timers.cancel(timer);
        }
    }
}
