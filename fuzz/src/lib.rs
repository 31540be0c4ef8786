//! The runtime's own source for parcels and the wire format, built without wasmtime so
//! that fuzzing starts in a minute. The checks are in `parcel/tests/plain_memory.rs`.
#![allow(dead_code, reason = "only part of each module is fuzzed")]

#[path = "../../host/runtime/src/types"]
mod types {
    mod abi;
    mod description;
    mod display;
    mod model;
    mod signature;

    pub(crate) use abi::{Abi, Layout, Shape};
    pub(crate) use model::{Kind, Origin, ResourceInfo, Type};
    pub(crate) use signature::{ErrorType, Signature};
}

#[path = "../../host/runtime/src/parcel"]
mod parcel {
    mod buffer;
    mod contents;
    mod copy;
    mod cursor;
    mod handle_list;
    mod lift;
    mod lower;
    mod malformed;
    mod plan;
    mod pool;
    pub(crate) mod remote_error;
    mod rows;
    mod text;
    mod validate;

    pub(crate) mod tests {
        pub(crate) mod plain_memory;
        mod random_types;
    }

    pub(crate) use contents::Parcel;
    use contents::TooLarge;
    use malformed::Malformed;
}

#[path = "../../host/runtime/src/remote"]
mod remote {
    pub(crate) mod framing;
    pub(crate) mod wire;
}

mod wire_check;

use parcel::remote_error::RemoteError;
pub use parcel::tests::plain_memory::{check_guest_memory, check_peer_bytes};
pub use wire_check::check_wire;
