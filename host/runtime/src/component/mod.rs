//! Compiles components and reads their types. Nothing here knows of a running guest.

pub(crate) mod backtrace;
pub(crate) mod binary;
pub(crate) mod bindings;
mod callbacks;
pub(crate) mod code_cache;
mod convert;
pub(crate) mod engine;
pub(crate) mod features;
mod function;
mod function_table;
pub(crate) mod interfaces;
mod needs_async;
pub(crate) mod outline;
pub(crate) mod preview1;
mod type_sizes;

#[cfg(feature = "http-server")]
pub(crate) use callbacks::{AsyncHttpHandler, HttpHandler};
pub(crate) use callbacks::{
    CallbackExport, Callbacks, ConnectionCallbacks, HTTP_HANDLER, ServiceCallbacks,
};
pub(crate) use function::{Function, InterfaceName, Matching, Style, Values};
pub(crate) use function_table::FunctionTable;
pub(crate) use needs_async::needs_async;

/// Begins the name of each interface in `wit/`.
pub(crate) const OS_PACKAGE: &str = "bindery:os/";
