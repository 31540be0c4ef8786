//! A WebAssembly plugin host in which plugins use each other's services.
//!
//! Each process is a sandbox of its own. A client binds to a service; the host checks access,
//! starts the service, routes typed WIT calls, reports its death, restarts it, and stops it when
//! its last client leaves. Your program is one more client, and the operator.
//!
//! ```no_run
//! bindery::generate!("../../guests/compute/wit");
//! use example::compute::compute;
//!
//! #[tokio::main]
//! async fn main() -> bindery::Result<()> {
//!     let host = bindery::Host::new()?;
//!     host.load("guests/compute").await?;
//!     let compute: compute::Client = host.connect("com.example.compute/compute").await?;
//!     println!("1 + 1 = {}", compute.add(1, 1).await?);
//!     Ok(())
//! }
//! ```
//!
//! # A tour
//!
//! - **The host.** [`Host::new`] starts one on your tokio runtime. [`Host::builder`] also takes a
//!   [`Config`] of limits and grants, and a state folder. End it with [`Host::shutdown`].
//! - **Packages.** A package is a folder with a `bindery.toml` and its components, or a lone
//!   `.wasm` file. [`Host::load`] uses one where it is, and [`Host::install`] copies it into the
//!   state folder. Loading a name again updates the running package.
//! - **Services.** An [`Intent`] describes the service that you want, by its name or by an action
//!   that it declares. [`Host::query`] lists the matches, and [`Host::bind`] gives a [`Connection`],
//!   which keeps the service running until it is dropped and follows it through restarts.
//! - **Calls.** [`generate!`] makes a typed [`Client`] from WIT, for [`Host::connect`]. Where the
//!   interface is known only at run time, [`Connection::call`] takes and returns serde values.
//!   A [`Binder`] or a [`Resource`] in a result refers to an object in a guest.
//! - **Programs.** [`Host::launch`] runs an [`Activity`] or a `wasi:cli` command.
//! - **Your own objects.** The same macro gives a trait. [`Host::binder`] turns a value that
//!   implements it into a callback, and [`Host::publish`] into a [`SystemService`] that guests bind.
//!   For raw wasmtime imports there is [`HostBuilder::interface`].
//! - **Looking inside.** The library never prints. [`Host::events`] streams what happens, guests'
//!   output included, and [`Host::snapshot`] gives every process and binding. Its inner steps go to
//!   `tracing`, under the target `bindery`.
//!
//! # Errors
//!
//! Everything returns an [`Error`]. A package or a config that is refused gives [`Problems`], each
//! with its place in the file and a line of help. A guest that crashes or hangs fails only the
//! calls that it was sent, with a [`RemoteError`]:
//!
//! ```no_run
//! # async fn example(compute: bindery::Connection) -> bindery::Result<()> {
//! use bindery::{Error, RemoteError};
//!
//! match compute.call::<i32>("add", (1, 1)).await {
//!     Ok(sum) => println!("{sum}"),
//!     Err(Error::Call(RemoteError::DeadObject)) => println!("it died, and will be restarted"),
//!     Err(other) => return Err(other),
//! }
//! # Ok(())
//! # }
//! ```
//!
//! # Features
//!
//! All are off by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `http` | `wasi:http` for guests' requests, and the config's `http` and `http-ca` |
//! | `http-server` | `http`, and `Host::listen` and `Host::metrics`, which serve HTTP from components and metrics for Prometheus |
//! | `keyvalue` | `wasi:keyvalue`, in SQLite |
//! | `preview1` | Commands that are core modules for WASI preview 1 |
//! | `nats` | `Host::join`, which binds services on other hosts through a NATS server |
//!
//! # Stability
//!
//! Later releases only add to what is documented here. Hidden items serve the `bindery` command
//! and may change, as may the wording of messages.

#![warn(missing_docs)]
// Some of the lower layers' code serves only an optional feature.
#![cfg_attr(
    not(all(
        feature = "http-server",
        feature = "keyvalue",
        feature = "nats",
        feature = "preview1"
    )),
    allow(dead_code)
)]

// The layers, lowest first. Each imports only from those before it, and a test holds them to that.
mod model;

mod package;

mod component;

mod kernel;

mod capabilities;

mod link;

#[cfg(feature = "nats")]
mod remote;

#[cfg(feature = "http-server")]
mod listener;

mod api;

#[doc(hidden)]
pub use api::Attached;
#[doc(hidden)]
pub use api::typed::generated as __generated;
pub use api::{
    Activity, Binder, Call, Checked, Client, Config, ConfigBuilder, Connection, ConnectionEvent,
    Host, HostBuilder, Object, PackageConfigBuilder, Resource, SystemService, ValueFuture,
    ValueStream,
};
#[cfg(feature = "http-server")]
pub use api::{Listener, Listening};
/// Turns WIT into Rust types, clients, and traits for objects of your own.
///
/// Give it the path of a WIT file or folder, from the folder of your `Cargo.toml`, or `inline:` and
/// the text. Use it at the level of a module. The interface `example:calc/compute` becomes the module
/// `example::calc::compute`, and the functions that a world exports directly go in the world's.
///
/// | In the module | Is |
/// | --- | --- |
/// | A type for each of the interface's | A struct, an enum or a set of flags. A resource has its methods |
/// | `Client` | An `async` method for each function. See [`Client`] |
/// | `Server` | A trait with the same methods, unless the interface has resources of its own |
/// | `object(server)` | Makes an [`Object`] of a value that implements it |
///
/// A binder interface's target is left out, and `result<T, remote-error>` is [`Result<T>`].
///
/// ```
/// bindery::generate!(inline: "package example:calc; interface compute { add: func(a: s32, b: s32) -> s32; }");
/// use example::calc::compute;
///
/// struct Adder;
///
/// impl compute::Server for Adder {
///     async fn add(&self, _: &bindery::Call, a: i32, b: i32) -> i32 {
///         a + b
///     }
/// }
///
/// #[tokio::main]
/// async fn main() -> bindery::Result<()> {
///     let host = bindery::Host::new()?;
///     host.publish(bindery::SystemService::new("app/compute", compute::object(Adder))).await?;
///     let compute: compute::Client = host.connect("app/compute").await?;
///     assert_eq!(compute.add(1, 1).await?, 2);
///     Ok(())
/// }
/// ```
pub use bindery_macros::generate;
pub use kernel::process::Guest;
#[doc(hidden)]
pub use kernel::process::TerminalEvent;
pub use model::{
    BindOptions, Cause, Error, Event, EventKind, Extra, FunctionInfo, Identity, IdentityKind,
    Intent, LogLevel, PackageInfo, Problem, Problems, RemoteError, Result, ServiceInfo, StdStream,
    snapshot,
};
#[doc(hidden)]
pub use model::{Installed, Origin, closest, nearest_first, visible};
#[doc(hidden)]
pub use package::config::{TrustedKey, parse_address};
#[doc(hidden)]
pub use package::manifest::Asset;
pub use package::manifest::Package;
#[doc(hidden)]
pub use package::toml::{parse_duration, read_text};
#[cfg(feature = "nats")]
pub use remote::Nats;
/// The version of wasmtime that [`HostBuilder::interface`] takes a linker of.
pub use wasmtime;
