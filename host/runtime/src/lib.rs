#![allow(dead_code, unused_imports)]

mod parcel;
mod types;
