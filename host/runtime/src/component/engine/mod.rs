//! The wasmtime engine, and the resources of the OS process that its Stores share.

mod mappings;
mod recycling;
mod stacks;
mod ticker;

use std::sync::Arc;

pub(crate) use mappings::Mappings;
pub(crate) use recycling::{RecyclingEngine, SlotsNeeded};
pub(crate) use ticker::{TICK, Ticker};
use wasmtime::{Config, Engine, WasmBacktraceDetails};

/// The part of each stack that is left for the host's functions, which run on top of the guest's.
const HOST_STACK: usize = 1536 << 10;

/// `stack` is the size in bytes of a guest's stack.
pub(crate) fn new_engine(stack: usize) -> wasmtime::Result<Engine> {
    Engine::new(config(stack).with_host_stack(Arc::new(stacks::StackPool::default())))
}

/// The engine for async packages. It is apart because it rules out nested calls, and slows all calls.
pub(crate) fn new_async_engine(stack: usize) -> wasmtime::Result<Engine> {
    let mut config = config(stack);
    config.with_host_stack(Arc::new(stacks::StackPool::default()));
    Engine::new(config.concurrency_support(true))
}

fn config(stack: usize) -> Config {
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        .max_wasm_stack(stack)
        .async_stack_size(stack + HOST_STACK)
        // Lets a waiting import run a nested call on its own Store.
        .concurrency_support(false)
        .wasm_component_model_map(true)
        .wasm_component_model_fixed_length_lists(true)
        .wasm_component_model_implements(true)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        // Only native debuggers read it, and registering it slows each load.
        .native_unwind_info(false);
    config
}
