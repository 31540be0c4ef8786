#![allow(dead_code, unused_imports)]

mod code_cache;
mod config;
mod manifest;
mod parcel;
mod problem;
mod source;
mod state;
mod types;

pub use config::Config;
pub use manifest::Package;
pub use problem::{Problem, Problems};
pub use source::{parse_duration, read_text};
