//! WIT types and function signatures, independent of any `Store`.

mod abi;
mod description;
mod difference;
mod display;
mod model;
mod read;
mod signature;

pub(crate) use abi::{Abi, Layout, Shape};
pub(crate) use model::{Kind, Origin, ResourceInfo, Type};
pub(crate) use read::SignatureReader;
pub(crate) use signature::{ErrorType, Signature};
