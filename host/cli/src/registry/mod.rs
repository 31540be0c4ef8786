//! Packages in OCI registries. Nothing that a registry sends is trusted, or read without a bound.

mod assets;
mod cache;
mod client;
pub mod compile;
mod digest;
mod layout;
mod pack;
mod pull;
mod reference;
mod repository;
mod retry;
mod session;
mod sign_in;
mod signatures;
mod unpack;

pub use pack::push;
pub use pull::Pulled;
pub use reference::Reference;
