//! Serves HTTP. A listener is one more client: it binds to the services that its routes name.
//!
//! A request passes through these modules in order.
//!
//! 1. `server` accepts connections, and `visitors` bounds what they may hold.
//! 2. `gateway` binds to the service, and queues the request in its pool.
//! 3. `exchange` runs the handler in a worker, and `body` carries the bodies both ways.

mod body;
mod exchange;
mod gateway;
mod metrics;
mod refusal;
mod server;
mod visitors;

pub(crate) use body::RequestBody;
pub(crate) use gateway::Gateway;
pub(crate) use metrics::Metrics;
pub(crate) use server::{Server, Target};

pub(crate) type Request = http::Request<RequestBody>;
pub(crate) type Response = http::Response<wasmtime_wasi_http::WasiBody>;
