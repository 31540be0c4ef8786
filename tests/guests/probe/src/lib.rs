//! A test guest that does what a script tells it to. README.md describes the language.

mod answers;
mod binders;
mod callbacks;
mod calls;
mod files;
mod frame;
mod hooks;
mod mischief;
mod network;
mod outcome;
mod requests;
mod script;
mod syntax;

mod bindings {
    wit_bindgen::generate!({ world: "guest", generate_all });
}

struct Probe;

bindings::export!(Probe with_types_in bindings);
