//! Parcels carry a call's arguments, or its result, from one `Store` to another.
//!
//! A parcel's bytes are its values one after another, little-endian and with no padding:
//!
//! | Type | Bytes |
//! | --- | --- |
//! | `bool`, numbers, `char`, flags | as in a guest's memory, with spare bits clear |
//! | `string` | its length as a `u32`, then UTF-8 |
//! | `list` | its count as a `u32`, then each item |
//! | `list` of fixed length | each item |
//! | `map` | as a list of pairs, in the sender's order and with any repeated keys |
//! | record, tuple | each field |
//! | variant, enum, option, result | the tag as in a guest's memory, then that case's payload |
//! | resource, stream, future | none: it is the next in the parcel's list of handles |
//!
//! Nothing in it is a pointer, so nothing can alias, and each value has one encoding. The bytes go
//! to other hosts as they are: a change here needs a new version of the wire format.
#![cfg_attr(not(feature = "wasmtime"), allow(dead_code))]

mod batch;
mod buffer;
mod contents;
mod copy;
mod cursor;
#[cfg(feature = "wasmtime")]
mod engine;
#[cfg(feature = "wasmtime")]
mod functions;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
#[cfg(feature = "wasmtime")]
mod guest;
mod handle_list;
mod item;
mod lift;
mod lower;
mod malformed;
mod plan;
mod pool;
mod remote_error;
mod simple_list;
#[cfg(feature = "wasmtime")]
mod streams;
#[cfg(test)]
mod tests;
mod text;
pub mod types;
mod validate;
mod values;

pub use batch::{Batch, BatchLimits};
pub use contents::{Parcel, TooLarge};
pub use cursor::Cursor;
#[cfg(feature = "wasmtime")]
pub use functions::{Export, ImportFuture, TaskFuture, define_async_import, define_import};
#[cfg(feature = "wasmtime")]
pub use guest::{BinderHandle, GuestHandle, Lifted};
pub use malformed::Malformed;
pub use remote_error::RemoteError;
#[cfg(feature = "wasmtime")]
pub use streams::{GuestStream, ItemSink, ItemSource, Outgoing, StreamEnd};
pub use values::{
    ValueError, decode_item, decode_result, deserialize_handle, display_wave, encode_args,
    encode_item, encode_wave, parse_call, preview_arguments, preview_result, serialize_handle,
};
