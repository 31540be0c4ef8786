//! The way of a call, from the importing guest to the exporting one and back.
//!
//! `import` takes the arguments out of the caller, `send` or `one_way` gets them to the node's
//! process, and `serve` runs them there. None of it takes the manager's lock.

mod call;
mod handles;
mod import;
mod node;
mod one_way;
mod request;
mod send;
mod serve;
mod uses;
mod wait;

pub(crate) use call::{Call, Reply};
pub(crate) use handles::{Handle, Handles};
pub(crate) use import::call_import;
pub(crate) use node::{Node, NodeKind, NodeRef};
pub(crate) use one_way::{Lanes, post_from_operator, serve_one_way};
pub(crate) use request::Request;
pub(crate) use send::call_from_operator;
pub(crate) use serve::serve;
pub(crate) use uses::Providers;
pub(crate) use wait::wait_for_link;
