//! Parcels made and read by the host: as Rust values through serde, and as WAVE text.
//!
//! | WIT | Rust | JSON |
//! | --- | --- | --- |
//! | record | a struct | an object |
//! | variant, enum | an enum | `"case"`, or `{"case": payload}` |
//! | option | `Option` | `null`, or the value |
//! | result | `Result` | `{"ok": value}` or `{"err": value}` |
//! | flags | a list of names, or of an enum's cases | an array of names |
//! | tuple, list | a tuple, a `Vec`; a map for a list of pairs | an array |
//! | list of fixed length | an array, a tuple or a `Vec`, of that length | an array |
//! | map | a map, or a `Vec` of pairs | an object if its keys are strings, or an array of pairs |
//!
//! WAVE has no syntax for a map, so it is written as a list of pairs: `[("a", 1)]`. An argument that is a
//! stream is written as the list of its items, and a future as its value.
//!
//! `snake_case` and `CamelCase` names match WIT's `kebab-case`. Any handle is accepted where the
//! type has one: [`Parcel::handle_types`](super::Parcel::handle_types) says what each must be.

mod decode;
mod decode_parts;
mod encode;
mod encode_parts;
mod error;
mod escapes;
mod handle;
mod names;
mod scalar;
mod wave_in;
mod wave_out;
mod wave_outline;

pub use decode::{decode_item, decode_result};
pub use encode::{encode_args, encode_item};
pub use error::ValueError;
pub use handle::{deserialize_handle, serialize_handle};
pub use wave_in::{encode_wave, parse_call};
pub use wave_out::{display_wave, preview_arguments, preview_result};
