//! What the command prints, and the code that it exits with.

pub mod debug_log;
pub mod exit;
pub mod progress;
pub mod quoting;
pub mod report;
pub mod rewrite;
pub mod terminal;
pub mod view;
