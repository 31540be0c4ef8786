//! What users give the host on disk: manifests, the config file, and the state folder.

pub(crate) mod config;
pub(crate) mod manifest;
pub(crate) mod state;
pub(crate) mod toml;
