//! The way of a call, from the importing guest to the exporting one and back.
//!
//! `import` takes the arguments out of the caller, `guest_call` and `send`, or else `one_way`, get
//! them to the node's process, and `serve` runs them there. The manager's lock is taken only
//! to bind a `[uses]` provider, and when a one-way queue is full.

mod call;
mod guest_call;
mod handles;
mod import;
mod nested;
mod node;
mod one_way;
mod request;
mod send;
mod serve;
mod uses;
mod wait;

pub(crate) use call::{Call, Failure, Outcome, Reply};
pub(crate) use handles::{Handle, Handles};
pub(crate) use import::{Site, call_import};
pub(crate) use node::{Node, NodeKind, NodeRef, WeakNode};
pub(crate) use one_way::{
    Lanes, abandon_one_way, leave_lane, post_from_operator, post_from_peer, serve_one_way,
};
pub(crate) use request::{Request, too_large};
pub(crate) use send::{call_from_operator, call_from_peer};
pub(crate) use serve::serve;
pub(crate) use uses::Providers;
pub(crate) use wait::{wait_for_host, wait_for_link};

/// Makes a future in its box. `Box::new` would copy it there, though most of it is not yet set.
#[inline(always)]
fn boxed<F>(make: impl FnOnce() -> F) -> Box<F> {
    Box::write(Box::new_uninit(), make())
}
