//! A set with constant-time insertion and removal that remembers insertion order.

use std::hash::Hash;

use rustc_hash::FxHashMap;

pub(crate) struct OrderedSet<T> {
    members: FxHashMap<T, u64>,
    insertions: u64,
}

impl<T> Default for OrderedSet<T> {
    fn default() -> Self {
        Self {
            members: FxHashMap::default(),
            insertions: 0,
        }
    }
}

impl<T: Copy + Eq + Hash> OrderedSet<T> {
    pub fn insert(&mut self, member: T) {
        self.insertions += 1;
        self.members.insert(member, self.insertions);
    }

    pub fn remove(&mut self, member: T) {
        self.members.remove(&member);
        shrink(&mut self.members);
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The members, oldest first. It is a copy, so the caller may change the records meanwhile.
    pub fn ordered(&self) -> Vec<T> {
        let mut members: Vec<_> = self.members.iter().collect();
        members.sort_unstable_by_key(|(_, position)| **position);
        members.into_iter().map(|(member, _)| *member).collect()
    }
}

/// Shrinks a mostly empty map, because iteration costs time in proportion to the allocated size.
pub(crate) fn shrink<K: Eq + Hash, V>(table: &mut FxHashMap<K, V>) {
    if table.capacity() > 64 + 8 * table.len() {
        table.shrink_to(2 * table.len());
    }
}
