//! Defines a resource, and notes each one that is destroyed.

use std::cell::{Cell, RefCell};

use exports::test::plain::counters::{self, Counter, CounterBorrow, Holder, Labelled};
use exports::test::plain::totals;

wit_bindgen::generate!({ path: "../wit", world: "store" });
export!(Store);

thread_local! {
    static DESTROYED: RefCell<Vec<String>> = RefCell::default();
}

struct Store;

struct Count {
    name: String,
    value: Cell<u32>,
}

impl Drop for Count {
    fn drop(&mut self) {
        DESTROYED.with_borrow_mut(|names| names.push(self.name.clone()));
    }
}

impl counters::GuestCounter for Count {
    fn new(name: String) -> Self {
        Self {
            name,
            value: Cell::new(0),
        }
    }

    fn bump(&self) -> u32 {
        self.value.update(|value| value + 1);
        self.value.get()
    }

    fn try_bump(&self) -> Result<u32, String> {
        Ok(self.bump())
    }

    fn merge(into: Counter, other: CounterBorrow) -> Counter {
        into.get::<Self>()
            .value
            .update(|value| value + other.get::<Self>().value.get());
        into
    }
}

impl counters::Guest for Store {
    type Counter = Count;

    fn make(names: Vec<String>) -> Holder {
        let labelled = |name: String| Labelled {
            label: name.clone(),
            counter: Counter::new(<Count as counters::GuestCounter>::new(name)),
        };
        Holder::Many(names.into_iter().map(labelled).collect())
    }

    fn consume(holder: Holder) -> Vec<String> {
        let Holder::Many(all) = holder else {
            return Vec::new();
        };
        all.iter()
            .map(|it| it.counter.get::<Count>().name.clone())
            .collect()
    }

    fn destroyed() -> Vec<String> {
        DESTROYED.take()
    }

    fn crash() -> Result<(), String> {
        std::process::abort()
    }

    fn crash_with_no_error() {
        std::process::abort()
    }
}

impl totals::Guest for Store {
    fn total(counters: Vec<CounterBorrow>) -> u32 {
        counters
            .iter()
            .map(|counter| counter.get::<Count>().value.get())
            .sum()
    }
}

impl Guest for Store {
    fn version() -> u32 {
        7
    }
}
