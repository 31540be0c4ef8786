//! Holds a resource that it was given by one process and that another defines.

use std::cell::RefCell;

use test::plain::counters::Counter;

wit_bindgen::generate!({ path: "../wit", world: "third" });
export!(Keeper);

thread_local! {
    static KEPT: RefCell<Option<Counter>> = RefCell::default();
}

struct Keeper;

impl exports::test::plain::keeper::Guest for Keeper {
    fn keep(counter: Counter) {
        counter.bump();
        KEPT.set(Some(counter));
    }

    fn bump_lent(counter: &Counter) -> u32 {
        counter.bump()
    }

    fn give_back() -> Option<Counter> {
        KEPT.take()
    }
}
