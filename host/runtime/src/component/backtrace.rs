//! A guest's backtrace, as text. Guests choose their functions' names, so each is cut short
//! and escaped.

use std::fmt::{self, Write as _};

use wasmtime::{FrameInfo, WasmBacktrace};

use crate::model::printable;

const MAX_NAME_LEN: usize = 200;
const MAX_SYMBOL_LEN: usize = 500;

/// Innermost first, without the frames in which Rust unwinds a panic.
pub(crate) fn frames(backtrace: &WasmBacktrace) -> Vec<String> {
    let mut frames: Vec<_> = Origin::new(backtrace).names().collect();
    let panicking = frames
        .iter()
        .rposition(|name| name.starts_with("core::panicking::"));
    frames.drain(..panicking.unwrap_or(0));
    frames
}

/// Where a guest made a request. It is demangled only if it is reported.
pub(crate) struct Origin(Vec<Box<str>>);

impl Origin {
    pub fn new(backtrace: &WasmBacktrace) -> Self {
        Self(backtrace.frames().iter().map(symbol).collect())
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|symbol| {
            let mut name = BoundedString(String::new());
            // C++ is skipped: its linker demangles names, and its demangler's output is unbounded.
            let _ = write!(name, "{:#}", rustc_demangle::demangle(symbol));
            printable(&name.0).into_owned()
        })
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.names().collect::<Vec<_>>().join("\n"))
    }
}

fn symbol(frame: &FrameInfo) -> Box<str> {
    match frame.func_name() {
        Some(name) => name[..name.floor_char_boundary(MAX_SYMBOL_LEN)].into(),
        None => format!("<wasm function {}>", frame.func_index()).into(),
    }
}

/// A string that truncates at [`MAX_NAME_LEN`] bytes, and then fails to stop the formatter.
struct BoundedString(String);

impl fmt::Write for BoundedString {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fits = text.floor_char_boundary(MAX_NAME_LEN - self.0.len());
        self.0.push_str(&text[..fits]);
        if fits == text.len() {
            Ok(())
        } else {
            Err(fmt::Error)
        }
    }
}
