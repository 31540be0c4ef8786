//! What the code that `generate!` writes stands on.

// The items that only that code may use are hidden from the docs.
#![allow(missing_docs)]

mod client;
mod interface;
mod object;
mod value;

pub use client::Client;
pub use object::{Call, Object};

/// Only that code may use these. The macro is released with this crate, so they may change.
pub mod generated {
    pub use bindery_parcel::types::Kind;
    pub use bitflags::bitflags;

    pub use super::client::{Proxy, ResourceProxy};
    pub use super::interface::{Interface, resource, ty};
    pub use super::object::{Arguments, object, reply, reply_or_fail};
    pub use super::value::{Encode, Reader, Value, Writer};
}
