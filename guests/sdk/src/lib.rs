//! Write Bindery services and clients in Rust.
