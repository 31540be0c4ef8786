//! Plain data that every other layer shares: identities, events, snapshots, errors and problems.

mod error;
mod event;
mod event_line;
mod info;
mod intent;
mod json;
pub(crate) mod os_limits;
mod problem;
pub mod snapshot;
mod source;
mod suggest;

pub use bindery_manager::{Cause, Identity, IdentityKind, visible};
pub(crate) use bindery_manager::{is_unprintable, printable};
pub use bindery_parcel::RemoteError;
pub use error::{Error, Result};
pub use event::{Event, EventKind, LogLevel, StdStream};
pub use info::{FunctionInfo, Installed, Origin, PackageInfo, ServiceInfo};
pub use intent::{BindOptions, Extra, Intent};
pub use problem::{Problem, Problems};
pub(crate) use problem::{not_a, quoted};
pub(crate) use source::{Source, Spanned};
pub(crate) use suggest::same_word;
pub use suggest::{closest, nearest_first};
