//! The checks behind the fuzz targets. They need no wasmtime, so fuzzing starts in a minute.

mod wire_check;

pub use bindery_parcel::fuzzing::{check_guest_memory, check_peer_bytes};
pub use wire_check::check_wire;
