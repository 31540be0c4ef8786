//! A host inside this command: starting and stopping it, loading its packages, and showing its
//! events.

pub mod build_command;
mod build_record;
pub mod caller;
pub mod console;
pub mod embedded;
pub mod log;
pub mod named;
pub mod signals;
mod sources;
pub mod startup;
pub mod systemd;
pub mod trace;
pub mod unknown_name;
pub mod watch;
