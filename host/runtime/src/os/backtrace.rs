//! A guest's backtrace, as text.

use std::fmt;

use wasmtime::WasmBacktrace;

/// Guests choose their functions' names.
const LONGEST_NAME: usize = 200;

/// Innermost first.
pub(crate) fn frames(backtrace: &WasmBacktrace) -> Vec<String> {
    let name = |frame: &wasmtime::FrameInfo| {
        let mut name = String::new();
        let index = frame.func_index() as usize;
        let _ =
            wasmtime_environ::demangle_function_name_or_index(&mut name, frame.func_name(), index);
        name.truncate(name.floor_char_boundary(LONGEST_NAME));
        name
    };
    backtrace.frames().iter().map(name).collect()
}

/// Where a guest made a request. It is turned into text only if it is reported.
pub(super) struct Origin(pub WasmBacktrace);

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&frames(&self.0).join("\n"))
    }
}
