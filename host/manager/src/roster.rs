//! A set with constant-time changes that remembers the order of arrival.

use rustc_hash::FxHashMap;
use std::hash::Hash;

pub(crate) struct Roster<T> {
    members: FxHashMap<T, u64>,
    arrivals: u64,
}

impl<T> Default for Roster<T> {
    fn default() -> Self {
        Self {
            members: FxHashMap::default(),
            arrivals: 0,
        }
    }
}

impl<T: Copy + Eq + Hash> Roster<T> {
    pub fn insert(&mut self, member: T) {
        self.arrivals += 1;
        self.members.insert(member, self.arrivals);
    }

    pub fn remove(&mut self, member: T) {
        self.members.remove(&member);
        shrink(&mut self.members);
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The members, oldest first. It is a copy, so the caller may change the records meanwhile.
    pub fn ordered(&self) -> Vec<T> {
        let mut members: Vec<_> = self.members.iter().collect();
        members.sort_unstable_by_key(|(_, arrival)| **arrival);
        members.into_iter().map(|(member, _)| *member).collect()
    }
}

/// Keeps the cost of walking a table in step with its length, however long it once was.
pub(crate) fn shrink<K: Eq + Hash, V>(table: &mut FxHashMap<K, V>) {
    if table.capacity() > 64 + 8 * table.len() {
        table.shrink_to(2 * table.len());
    }
}
