//! How the other commands talk to `bindery serve`: through a socket in its state folder.

mod attach;
mod client;
mod operations;
mod protocol;
mod server;
mod socket;

pub use client::{ask, check_reachable, snapshot, trusted_keys};
pub use protocol::{Request, StartIntent};
pub use server::Server;
pub use socket::{Listener, StateLock};
