//! Two of these call each other back and forth.

use bindery::bench::nest;
use bindery::os::ipc::{Binder, RemoteError};

wit_bindgen::generate!({ path: "../wit", world: "nester", generate_all });
export!(Nester);

struct Nester;

impl exports::bindery::bench::nest::Guest for Nester {
    fn bounce(this: &Binder, back: &Binder, depth: u32) -> Result<u32, RemoteError> {
        if depth <= 1 {
            Ok(1)
        } else {
            Ok(nest::bounce(back, this, depth - 1)? + 1)
        }
    }

    fn repeat(this: &Binder, other: &Binder, depth: u32, times: u32) -> Result<(), RemoteError> {
        for _ in 0..times {
            assert_eq!(nest::bounce(other, this, depth)?, depth);
        }
        Ok(())
    }
}
