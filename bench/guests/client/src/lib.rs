//! The caller of every benchmark between guests.

use bindery::bench::{object, plain};
use bindery::os::ipc::Binder;
use exports::bindery::bench::driver::{Guest, Work};

wit_bindgen::generate!({ path: "../wit", world: "client", generate_all });
export!(Client);

const BYTES: usize = 1 << 20;
const ITEMS: u32 = 1000;

thread_local! {
    static PAYLOAD: Vec<u8> = vec![7; BYTES];
    static OBJECT_ITEMS: Vec<object::Item> = items(|id, name| object::Item { id, name });
    static PLAIN_ITEMS: Vec<plain::Item> = items(|id, name| plain::Item { id, name });
}

fn items<T>(item: fn(u32, String) -> T) -> Vec<T> {
    (0..ITEMS)
        .map(|id| item(id, format!("item number {id}")))
        .collect()
}

struct Client;

impl Guest for Client {
    fn run(work: Work, times: u32, target: &Binder) {
        for round in 0..times as i32 {
            let is_right = match work {
                Work::Add => object::add(target, round, 1).is_ok_and(|sum| sum == round + 1),
                Work::PlainAdd => plain::add(round, 1) == round + 1,
                Work::Echo => PAYLOAD
                    .with(|it| object::echo(target, it))
                    .is_ok_and(|it| it.len() == BYTES),
                Work::PlainEcho => PAYLOAD.with(|it| plain::echo(it)).len() == BYTES,
                Work::Items => OBJECT_ITEMS
                    .with(|it| object::items(target, it))
                    .is_ok_and(|it| it.len() == ITEMS as usize),
                Work::PlainItems => PLAIN_ITEMS.with(|it| plain::items(it)).len() == ITEMS as usize,
                Work::OneWay => {
                    object::note(target, round, 1);
                    true
                }
            };
            assert!(is_right);
        }
        // The time includes running them all, and none may have been dropped.
        if work == Work::OneWay {
            assert_eq!(object::notes(target).ok(), Some(times));
        }
    }
}
