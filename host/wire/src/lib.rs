//! What Bindery's hosts say to each other, and how it is cut into packets. There is no I/O here.

mod framing;
mod messages;

pub use framing::*;
pub use messages::*;
