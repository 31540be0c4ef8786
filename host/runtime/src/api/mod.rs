//! What the embedding program holds: the host, its settings, and connections to services.

mod binder;
mod builder;
mod config;
mod connection;
mod host;
mod incoming;
mod info;
mod invoke;
mod outgoing;
mod stream;
pub mod typed;
mod value_stream;
mod wave;

pub use binder::{Binder, Resource};
pub use builder::HostBuilder;
pub use config::{Config, ConfigBuilder, PackageConfigBuilder};
pub use connection::{Connection, ConnectionEvent};
pub use host::{Activity, Attached, Checked, Host, SystemService};
#[cfg(feature = "http-server")]
pub use host::{Listener, Listening};
pub use typed::{Call, Client, Object};
pub use value_stream::{ValueFuture, ValueStream};
