//! The callee of every benchmark.

use std::cell::Cell;

use bindery::os::ipc::{Binder, RemoteError};
use exports::bindery::bench::{object, plain};

wit_bindgen::generate!({ path: "../wit", world: "server", generate_all });
export!(Server);

thread_local! {
    static NOTES: Cell<u32> = const { Cell::new(0) };
}

struct Server;

impl plain::Guest for Server {
    fn add(a: i32, b: i32) -> i32 {
        a.wrapping_add(b)
    }

    fn echo(bytes: Vec<u8>) -> Vec<u8> {
        bytes
    }

    fn items(items: Vec<plain::Item>) -> Vec<plain::Item> {
        items
    }
}

impl object::Guest for Server {
    fn add(_: &Binder, a: i32, b: i32) -> Result<i32, RemoteError> {
        Ok(a.wrapping_add(b))
    }

    fn echo(_: &Binder, bytes: Vec<u8>) -> Result<Vec<u8>, RemoteError> {
        Ok(bytes)
    }

    fn items(_: &Binder, items: Vec<object::Item>) -> Result<Vec<object::Item>, RemoteError> {
        Ok(items)
    }

    fn note(_: &Binder, _: i32, _: i32) {
        NOTES.set(NOTES.get() + 1);
    }

    fn notes(_: &Binder) -> Result<u32, RemoteError> {
        Ok(NOTES.take())
    }
}
