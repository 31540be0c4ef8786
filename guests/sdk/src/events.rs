use std::time::Duration;

use crate::bindings::Exports;
use crate::bindings::bindery::os::manager;
use crate::bindings::notices::exports::bindery::os::events::Guest;
use crate::table::Table;
use crate::{Binder, RemoteError, object};

type Action = Box<dyn FnOnce()>;

thread_local! {
    static TIMERS: Table<Action> = const { Table::new() };
    static LINKS: Table<(Binder, Action)> = const { Table::new() };
}

/// Rounded up, so that no wait is cut short.
pub(crate) fn milliseconds(duration: Duration) -> u64 {
    (duration.as_nanos().div_ceil(1_000_000).try_into()).unwrap_or(u64::MAX)
}

/// A closure that runs once, after a delay. Dropping the timer cancels it.
#[derive(Debug)]
#[must_use = "dropping a timer cancels it; keep it, or call `detach`"]
pub struct Timer {
    token: u64,
}

impl Timer {
    /// Runs `action` no sooner than `delay` from now. A timer does not keep its process alive.
    pub fn after(delay: Duration, action: impl FnOnce() + 'static) -> Self {
        let token = TIMERS.with(|timers| timers.insert(Box::new(action)));
        manager::post_delayed(token, milliseconds(delay));
        Self { token }
    }

    /// Lets the timer fire without being kept.
    pub fn detach(self) {
        std::mem::forget(self);
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        if TIMERS.with(|timers| timers.remove(self.token)).is_some() {
            manager::cancel_timer(self.token);
        }
    }
}

/// A closure that runs when an object's process dies. Dropping the link removes it.
#[derive(Debug)]
#[must_use = "dropping a death link removes it; keep it, or call `detach`"]
pub struct DeathLink {
    token: u64,
}

impl DeathLink {
    /// Leaves the link, and its reference to the object, in place until it fires.
    pub fn detach(self) {
        std::mem::forget(self);
    }
}

impl Drop for DeathLink {
    fn drop(&mut self) {
        if let Some((binder, _)) = LINKS.with(|links| links.remove(self.token)) {
            binder.unlink_to_death(self.token);
        }
    }
}

impl Binder {
    /// Runs `action` when the object's process dies. If it is dead already, that is `DeadObject`.
    pub fn on_death(&self, action: impl FnOnce() + 'static) -> Result<DeathLink, RemoteError> {
        let entry: (Self, Action) = (self.share(), Box::new(action));
        let link = DeathLink {
            token: LINKS.with(|links| links.insert(entry)),
        };
        self.link_to_death(link.token)?;
        Ok(link)
    }
}

impl Guest for Exports<()> {
    fn on_application_create() {}

    fn on_binder_died(token: u64) {
        if let Some((_, action)) = LINKS.with(|links| links.remove(token)) {
            action();
        }
    }

    fn on_binder_released(cookie: u64) {
        object::release(cookie);
    }

    fn on_timer(token: u64) {
        if let Some(action) = TIMERS.with(|timers| timers.remove(token)) {
            action();
        }
    }
}
