//! Write Bindery services and clients in Rust.
//!
//! | To | Use |
//! | --- | --- |
//! | Generate bindings for your WIT | [`generate!`] |
//! | Be a service or an activity | [`Service`] or [`Activity`], then [`entry_points!`] |
//! | Reach a service | [`Context::keep_bound`], or [`Context::bind`] and [`Connection`] for each event |
//! | Make an object that others can call | [`Binder::with_state`], [`Binder::state`] |
//! | Hear of a death, or of time passing | [`Binder::on_death`], [`Timer`] |
//! | Await, and serve other calls meanwhile | [`tasks`], [`AsyncService`] or [`AsyncActivity`], then [`async_entry_points!`] |
//!
//! # Nested calls
//!
//! While a two-way call waits for its answer, the callee may call this component
//! back. So do not hold a `RefCell` borrow of an object's state across a call.
//! The SDK holds none of its own. Lifecycle methods and closures never run
//! nested, which is why they get `&mut` access.

#![warn(missing_docs)]

mod activity;
mod async_lifecycle;
#[doc(hidden)]
pub mod bindings;
mod connection;
mod context;
mod events;
mod intent;
mod keep_bound;
mod macros;
mod object;
mod service;
mod table;
pub mod tasks;

pub use activity::Activity;
pub use async_lifecycle::{AsyncActivity, AsyncService};
pub use bindings::bindery::os::intents::{self, ComponentName, Extra, Intent};
pub use bindings::bindery::os::ipc::{
    self, Binder, Identity, IdentityKind, RemoteError, ServiceError, caller_has_permission,
    calling_identity, my_identity,
};
pub use bindings::bindery::os::manager::{BindFlags, BindOptions, ManagerError, query_services};
pub use bindings::notices::exports::bindery::os::service_connection::Cause;
pub use bindings::service::exports::bindery::os::service::{StartFlags, StartMode};
pub use connection::Connection;
pub use context::Context;
pub use events::{DeathLink, Timer};
pub use keep_bound::KeptConnection;
pub use service::{Service, Start};
pub use wit_bindgen::{FutureReader, FutureWriter, StreamReader, StreamResult, StreamWriter};

/// Any error. One that [`Activity::on_create`] returns is printed.
pub type Error = Box<dyn std::error::Error>;

#[doc(hidden)]
pub use wit_bindgen;
