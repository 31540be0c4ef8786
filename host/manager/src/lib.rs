//! The records and rules behind Bindery's services.
//!
//! **This crate is published only because `bindery` needs it.** Any release may change its API, so
//! `bindery` asks for one exact version. Use `bindery` itself.
//!
//! A [`Manager`] does no I/O and has no clock. Each method takes a request or a report, with the
//! time since the host started, and queues [`Action`]s for the caller to carry out in order. After
//! any method that takes the time, drain [`Manager::poll_action`] and check
//! [`Manager::next_deadline`] again.
//!
//! An id stays safe to use after its record has gone: the request is refused or ignored.
//!
//! ```
//! use bindery_manager::*;
//! use std::time::Duration;
//!
//! #[derive(Clone, PartialEq)]
//! struct Object(ProcessId);
//!
//! impl Binder for Object {
//!     fn owner(&self) -> ProcessId {
//!         self.0
//!     }
//! }
//!
//! let now = Duration::ZERO;
//! let mut manager = Manager::<Object>::new(Policy::default());
//! let mut package = PackageSpec::new("com.example.calc");
//! package.services.push(ServiceSpec::new("compute", "com.example.calc:remote", 0));
//! manager.install(package, now)?;
//!
//! let intent = Intent::to(ComponentName::new("com.example.calc", "compute"));
//! let request = BindRequest::new(intent, BindFlags::AUTO_CREATE, Delivery::Direct);
//! manager.bind(manager.operator_context(0)?, request, now)?;
//!
//! let mut connected = false;
//! while let Some(action) = manager.poll_action() {
//!     match action {
//!         Action::StartProcess { process, .. } => manager.process_started(process, now),
//!         Action::CallbackReady { process, ticket } => {
//!             let Some(callback) = manager.begin_callback(process, ticket, now) else { continue };
//!             let answer = match callback.kind {
//!                 CallbackKind::Service { call: ServiceCall::Bind(_), .. } => {
//!                     CallbackResult::Binder(Some(Object(process)))
//!                 }
//!                 _ => CallbackResult::Done,
//!             };
//!             manager.finish_callback(process, answer, now);
//!         }
//!         Action::Connection { event: ConnectionEvent::Connected(_), .. } => connected = true,
//!         _ => {}
//!     }
//! }
//! assert!(connected);
//! # Ok::<(), ManagerError>(())
//! ```

#![warn(missing_docs)]

mod action;
mod callback;
mod error;
mod escape;
mod identity;
mod ids;
mod intent;
mod manager;
mod ordered_set;
mod policy;
mod records;
mod report;
mod request;
mod snapshot;
mod spec;

pub use action::{Action, ActivityOutcome, Binder, Cause, ConnectionEvent, ProcessKind};
pub use callback::{Callback, CallbackKind, CallbackResult, ServiceCall, StartFlags, StartMode};
pub use error::ManagerError;
pub use escape::{is_unprintable, printable, visible};
pub use identity::{Identity, IdentityKind};
pub use ids::{ActivityId, ConnectionId, ContextId, ProcessId};
pub use intent::{ComponentName, Extra, Intent};
pub use manager::Manager;
pub use policy::{CROSS_USER, DenyRule, MANAGE_ACTIVITIES, PackageLimits, Policy, RestartPolicy};
pub use report::{ConnectionInfo, Report, ServiceInfo};
pub use request::{BindFlags, BindOptions, BindRequest, Delivery, Origin};
pub use snapshot::{
    ActivitySnapshot, Association, BarSnapshot, BindingSnapshot, ClientSnapshot,
    ConnectionSnapshot, ConnectionState, ProcessSnapshot, ProcessState, ScoreReason,
    ServiceSnapshot, ServiceState, Snapshot,
};
pub use spec::{ActivitySpec, Filter, PackageSpec, ServiceSpec};
