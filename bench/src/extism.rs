//! Extism, from host to plugin, through the C library that its Python package ships.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};
use std::ptr;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use libloading::Library;

use crate::measure::Case;
use crate::{BYTES, GUESTS};

type New =
    unsafe extern "C" fn(*const u8, u64, *const c_void, u64, bool, *mut *mut c_char) -> *mut c_void;
type Call = unsafe extern "C" fn(*mut c_void, *const c_char, *const u8, u64) -> i32;
type OutputLength = unsafe extern "C" fn(*mut c_void) -> u64;

struct Plugin {
    /// The plugin's address. It lives as long as the program.
    plugin: usize,
    call: Call,
    output_length: OutputLength,
    _library: Library,
}

impl Plugin {
    fn load() -> Result<Self> {
        let path = std::env::var("EXTISM_LIBRARY")
            .context("EXTISM_LIBRARY is not set; run `./just bench`")?;
        let wasm = wat::parse_file(format!("{GUESTS}/extism.wat"))?;
        // SAFETY: the types are those of extism.h, and `wasm` outlives the call that reads it.
        unsafe {
            let library = Library::new(path)?;
            let new = library.get::<New>(b"extism_plugin_new")?;
            let plugin = new(
                wasm.as_ptr(),
                wasm.len() as u64,
                ptr::null(),
                0,
                false,
                &mut ptr::null_mut(),
            );
            ensure!(!plugin.is_null(), "Extism refused the plugin");
            let (call, output_length) = (
                *library.get(b"extism_plugin_call")?,
                *library.get(b"extism_plugin_output_length")?,
            );
            Ok(Self {
                plugin: plugin as usize,
                call,
                output_length,
                _library: library,
            })
        }
    }

    fn echo(&mut self, input: &[u8]) -> Result<()> {
        let (plugin, length) = (self.plugin as *mut c_void, input.len() as u64);
        // SAFETY: the plugin is live, nothing else uses it, and `input` outlives the call.
        let echoed = unsafe {
            (self.call)(plugin, c"echo".as_ptr(), input.as_ptr(), length) == 0
                && (self.output_length)(plugin) == length
        };
        ensure!(echoed, "the Extism plugin failed");
        Ok(())
    }
}

pub fn cases() -> Result<[Case; 2]> {
    let state = Arc::new((Mutex::new(Plugin::load()?), vec![7; BYTES]));
    Ok(
        [("extism add", 8), ("extism echo", BYTES)].map(|(name, size)| {
            Case::new(name, &state, move |state, times| async move {
                let mut plugin = state.0.lock().expect("no case panics");
                (0..times).try_for_each(|_| plugin.echo(&state.1[..size]))
            })
        }),
    )
}
