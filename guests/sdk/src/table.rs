use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// Values under the keys that the host hands back in callbacks.
///
/// A value's destructor may use the table again, so none runs while it is borrowed.
pub(crate) struct Table<T> {
    last_key: Cell<u64>,
    entries: RefCell<BTreeMap<u64, T>>,
}

impl<T> Table<T> {
    pub(crate) const fn new() -> Self {
        Self {
            last_key: Cell::new(0),
            entries: RefCell::new(BTreeMap::new()),
        }
    }

    /// Keys are never reused, so a late callback finds nothing rather than a stranger.
    pub(crate) fn insert(&self, value: T) -> u64 {
        let key = self.last_key.get() + 1;
        self.last_key.set(key);
        self.entries.borrow_mut().insert(key, value);
        key
    }

    pub(crate) fn remove(&self, key: u64) -> Option<T> {
        self.entries.borrow_mut().remove(&key)
    }

    pub(crate) fn get(&self, key: u64) -> Option<T>
    where
        T: Clone,
    {
        self.entries.borrow().get(&key).cloned()
    }
}
