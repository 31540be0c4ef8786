//! Uses plain imports in the ways that tests name, and says what it saw.

use std::cell::RefCell;

use test::plain::counters::{self, Counter, Holder};
use test::plain::{keeper, totals};

wit_bindgen::generate!({ path: "../wit", world: "user" });
export!(User);

thread_local! {
    static HELD: RefCell<Option<Counter>> = RefCell::default();
}

struct User;

impl Guest for User {
    fn scenario(name: String) -> String {
        match name.as_str() {
            "version" => version().to_string(),
            "destroyed" => counters::destroyed().join(" "),
            "methods" => methods(),
            "nested" => nested(),
            "pass on" => {
                let counter = Counter::new("passed");
                let lent = keeper::bump_lent(&counter);
                keeper::keep(counter);
                lent.to_string()
            }
            "take back" => format!("{:?}", keeper::give_back().map(|it| it.bump())),
            "hold" => format!("{:?}", HELD.replace(Some(Counter::new("held"))).is_some()),
            "use held" => {
                HELD.with_borrow(|held| format!("{:?}", held.as_ref().map(Counter::try_bump)))
            }
            "use new" => format!("{:?}", Counter::new("new").try_bump()),
            "crash" => format!("{:?}", counters::crash()),
            "crash with no error" => {
                counters::crash_with_no_error();
                "survived".into()
            }
            "churn" => (0..200)
                .map(|_| Counter::new("").bump())
                .sum::<u32>()
                .to_string(),
            _ => panic!("no such scenario"),
        }
    }
}

fn methods() -> String {
    let (a, b) = (Counter::new("a"), Counter::new("b"));
    let bumps = [a.bump(), a.bump(), b.bump()];
    let merged = Counter::merge(a, &b);
    let total = totals::total(&[&merged, &b, &b]);
    drop(b);
    format!("{bumps:?} {total} {:?}", counters::destroyed())
}

fn nested() -> String {
    let Holder::Many(mut all) = counters::make(&["x".into(), "y".into(), "z".into()]) else {
        return "nothing".into();
    };
    all.remove(1);
    format!(
        "{:?} {:?}",
        counters::consume(Holder::Many(all)),
        counters::destroyed()
    )
}
