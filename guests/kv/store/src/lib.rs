//! A key-value store. It is an ordinary component, which knows nothing of Bindery.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use exports::example::store::kv::{Guest, GuestBucket};

wit_bindgen::generate!({ path: "../wit", world: "store" });
export!(Store);

type Entries = Rc<RefCell<BTreeMap<String, String>>>;

thread_local! {
    static BUCKETS: RefCell<BTreeMap<String, Entries>> = RefCell::default();
}

struct Store;

impl Guest for Store {
    type Bucket = Bucket;

    fn open_buckets() -> u32 {
        let handles = |entries: &Entries| Rc::strong_count(entries) as u32 - 1;
        BUCKETS.with_borrow(|buckets| buckets.values().map(handles).sum())
    }
}

struct Bucket(Entries);

impl GuestBucket for Bucket {
    fn new(name: String) -> Self {
        Self(BUCKETS.with_borrow_mut(|buckets| buckets.entry(name).or_default().clone()))
    }

    fn get(&self, key: String) -> Option<String> {
        self.0.borrow().get(&key).cloned()
    }

    fn set(&self, key: String, value: String) {
        self.0.borrow_mut().insert(key, value);
    }

    fn keys(&self) -> Vec<String> {
        self.0.borrow().keys().cloned().collect()
    }
}
