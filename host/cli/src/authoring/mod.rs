//! Writing into a user's package: the templates, the SDKs, and other packages' interfaces.

pub mod interfaces;
pub mod language;
pub mod manifest;
pub mod names;
pub mod template;
pub mod usage;
pub mod wit_folder;
mod world;
