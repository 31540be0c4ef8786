//! A WebAssembly plugin host in which plugins use each other's services.
//!
//! Each process is a sandbox of its own. A client binds to a service; the host checks access,
//! starts the service, routes typed WIT calls, reports its death, restarts it, and stops it when
//! its last client leaves. Your program is one more client, and the operator.
//!
//! ```no_run
//! # #[tokio::main]
//! # async fn main() -> bindery::Result<()> {
//! let host = bindery::Host::new()?;
//! host.load("guests/compute").await?;
//! let compute = host.bind("com.example.compute/compute").await?;
//! let sum: i32 = compute.call("add", (1, 1)).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Later releases only add to what is documented here. Hidden items serve the `bindery` command
//! and may change, as may the wording of messages.

#![warn(missing_docs)]

mod api;
mod code_cache;
mod config;
mod engine;
mod load;
mod manifest;
mod os;
mod os_limits;
mod parcel;
mod problem;
mod process;
mod remote;
mod route;
mod source;
mod state;
mod system;
mod text;
mod types;

pub use api::*;
pub use config::Config;
pub use manifest::Package;
pub use parcel::RemoteError;
pub use problem::{Problem, Problems};
pub use process::Guest;
#[cfg(feature = "nats")]
pub use remote::Nats;
#[doc(hidden)]
pub use source::{parse_duration, read_text};
/// The version of wasmtime that [`HostBuilder::interface`] takes a linker of.
pub use wasmtime;
