//! Routes a call from the guest that imports a function to the guest that exports it, and back.
//!
//! A *node* is what a call goes to: an object, a service or a resource in some process. A two-way
//! call passes through these modules in order.
//!
//! 1. `import` copies the arguments out of the caller. `uses` finds the node for a plain import.
//! 2. `guest_call` pauses the caller's deadline, and `send` gets the call to the node's process.
//! 3. `serve` runs it there, and `import` copies the result back.
//!
//! A one-way call goes from `import` through a bounded queue in `one_way` to `serve`. Routing takes
//! the manager's lock only to bind a `[uses]` provider, and when a one-way queue is full.
//!
//! An `async` import goes through `async_import`, and is always queued. A stream or a future in a
//! parcel is a node too: `streams` joins each end to a `pipe`.

mod async_import;
mod cycle;
mod guest_call;
mod handles;
mod hosted;
mod import;
mod nested;
mod node;
mod one_way;
mod pipe;
mod request;
mod send;
mod serve;
mod state;
mod streams;
mod uses;
mod wait;

pub(crate) use async_import::call_async_import;
pub(crate) use handles::{Handle, Handles};
pub(crate) use hosted::{HostedObject, serve_hosted};
pub(crate) use import::{ImportSite, call_import};
pub(crate) use node::{Node, NodeKind, NodeRef};
pub(crate) use one_way::{
    OneWayQueues, abandon_one_way, dequeue_one_way, post_with_patience, refuse_one_way,
    serve_one_way,
};
pub(crate) use pipe::{PipeReader, PipeWriter, pipe};
pub(crate) use request::{Request, cannot_cross_hosts, too_large};
pub(crate) use send::call_from_operator;
pub(crate) use serve::{serve, serve_as_task};
pub(crate) use state::{Call, Failure, Outcome, Reply};
pub(crate) use streams::connect_sent_streams;
pub(crate) use uses::Providers;
pub(crate) use wait::{Wait, wait_for_request};
#[cfg(feature = "nats")]
pub(crate) use {node::WeakNode, one_way::post_from_remote, send::call_from_remote};

/// Builds a future in place on the heap. `Box::new` would build it on the stack and copy all of it,
/// though most of it is still uninitialised.
#[inline(always)]
fn boxed<F>(make: impl FnOnce() -> F) -> Box<F> {
    Box::write(Box::new_uninit(), make())
}
