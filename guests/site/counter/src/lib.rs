//! Counts visits. The handler cannot, since each request has an instance of its own.

use std::cell::Cell;

wit_bindgen::generate!({ path: "../wit", world: "counter" });
export!(Counter);

thread_local! {
    static VISITS: Cell<u64> = const { Cell::new(0) };
}

struct Counter;

impl exports::example::site::visits::Guest for Counter {
    fn count() -> u64 {
        VISITS.set(VISITS.get() + 1);
        VISITS.get()
    }
}
