//! Counts a process's objects by cookie, so that the guest gets `on-binder-released` when the last
//! object with a cookie has been dropped.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::Arc;

use super::{Job, Process};

#[derive(Default)]
pub(super) struct Objects {
    /// By component and cookie. Guests choose the keys, so the hasher is the seeded one.
    cookies: HashMap<(usize, u64), Cookie>,
    /// Live objects, and releases that the guest has yet to hear of.
    count: usize,
    /// Whether a worker has ever given out a resource.
    has_given_resource: bool,
}

#[derive(Default)]
struct Cookie {
    objects: usize,
    release_queued: bool,
}

impl Process {
    pub fn add_object(&self, component: usize, cookie: u64) -> wasmtime::Result<()> {
        let objects = &mut self.lock().objects;
        let limit = self.limits.objects;
        wasmtime::ensure!(
            objects.count < limit,
            "made more than {limit} objects; drop some and return to the host, \
             or raise `limits.objects`"
        );
        objects.count += 1;
        objects
            .cookies
            .entry((component, cookie))
            .or_default()
            .objects += 1;
        Ok(())
    }

    pub fn note_resource_given(&self) {
        if self.pool.is_some() {
            self.lock().objects.has_given_resource = true;
        }
    }

    /// Whether others may hold something that lives in this worker's instance.
    pub(super) fn has_objects(&self) -> bool {
        let objects = &self.lock().objects;
        objects.count > 0 || objects.has_given_resource
    }

    pub fn remove_object(self: &Arc<Self>, component: usize, cookie: u64) {
        let events = &self.package().components[component].callbacks.events;
        let listens = events.is_some() && !self.is_pool();
        let mut state = self.lock();
        let objects = &mut state.objects;
        let Entry::Occupied(mut entry) = objects.cookies.entry((component, cookie)) else {
            return;
        };
        let counts = entry.get_mut();
        counts.objects -= 1;
        if counts.objects > 0 || counts.release_queued {
            objects.count -= 1;
        } else if listens {
            counts.release_queued = true;
            self.submit_locked(state, Job::Released { component, cookie });
        } else {
            objects.count -= 1;
            entry.remove();
        }
    }

    /// Whether a queued release is still valid. The guest may have made a new object with the same
    /// cookie since.
    pub(super) fn confirm_release(&self, component: usize, cookie: u64) -> bool {
        let objects = &mut self.lock().objects;
        let Entry::Occupied(mut entry) = objects.cookies.entry((component, cookie)) else {
            return false;
        };
        objects.count -= 1;
        entry.get_mut().release_queued = false;
        let released = entry.get().objects == 0;
        if released {
            entry.remove();
        }
        released
    }
}
