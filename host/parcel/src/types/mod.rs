//! WIT types and function signatures, independent of any `Store`.

mod abi;
mod description;
mod difference;
mod display;
mod model;
#[cfg(feature = "wasmtime")]
mod read;
mod signature;

pub(crate) use abi::place;
pub use abi::{Abi, Layout, Shape};
pub use model::{Kind, Origin, ResourceInfo, Type};
#[cfg(feature = "wasmtime")]
pub use read::SignatureReader;
pub use signature::{ErrorType, Signature};
