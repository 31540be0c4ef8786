//! `wasi:logging`: each message becomes an event.

use wasmtime::component::{ComponentType, Lift, Linker, WasmStr};

use super::standards::LOGGING;
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::process::{Guest, GuestStore};
use crate::model::{EventKind, LogLevel};

const MAX_CONTEXT_BYTES: usize = 256;
const MAX_MESSAGE_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "only lifting makes these")]
enum Level {
    #[component(name = "trace")]
    Trace,
    #[component(name = "debug")]
    Debug,
    #[component(name = "info")]
    Info,
    #[component(name = "warn")]
    Warn,
    #[component(name = "error")]
    Error,
    #[component(name = "critical")]
    Critical,
}

pub(super) struct Logging;

impl Capability for Logging {
    fn provides(&self, interface: &InterfaceName) -> bool {
        LOGGING.has(interface)
    }

    fn replaceable_package(&self) -> Option<&'static str> {
        Some(LOGGING.package)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        (LOGGING.names()).try_for_each(|name| linker.instance(&name)?.func_wrap("log", log))
    }
}

fn log(
    store: GuestStore,
    (level, context, message): (Level, WasmStr, WasmStr),
) -> wasmtime::Result<()> {
    let (context, message) = (context.to_str(&store)?, message.to_str(&store)?);
    let cut = |text: &str, bytes| text[..text.floor_char_boundary(bytes)].to_owned();
    store.data().process.emit(|| EventKind::Log {
        level: match level {
            Level::Trace => LogLevel::Trace,
            Level::Debug => LogLevel::Debug,
            Level::Info => LogLevel::Info,
            Level::Warn => LogLevel::Warn,
            Level::Error => LogLevel::Error,
            Level::Critical => LogLevel::Critical,
        },
        context: cut(&context, MAX_CONTEXT_BYTES),
        message: cut(&message, MAX_MESSAGE_BYTES),
    });
    Ok(())
}
