//! What guests import from the host besides calls, as `docs/capabilities.md` describes it.

pub mod server;
pub mod wasi_user;

mod files;
mod flags;
mod http_access;
mod http_bodies;
mod http_limits;
mod http_timeouts;
mod http_tls;
mod http_traces;
mod keyvalue;
mod keyvalue_sharing;
mod logging;
mod reload;
mod settings;
mod stand_ins;
