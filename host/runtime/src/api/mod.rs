//! The public API.

mod binder;
mod builder;
mod connection;
mod error;
mod event;
mod event_line;
mod examine;
mod host;
mod identity;
mod info;
mod intent;
mod invoke;
mod json;
mod packages;
pub mod snapshot;
mod stream;
mod take_snapshot;
mod warnings;

pub use binder::{Binder, Resource};
pub use builder::HostBuilder;
pub use connection::{Connection, ConnectionEvent};
pub use error::{Error, Result};
pub use event::{Event, EventKind, StdStream};
pub use host::{Activity, Host};
pub use identity::{Cause, Identity, IdentityKind};
pub use info::{FunctionInfo, PackageInfo, ServiceInfo};
pub use intent::{BindOptions, Extra, Intent};
pub use packages::Checked;
