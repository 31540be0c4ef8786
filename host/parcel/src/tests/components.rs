//! Real components for tests, made of WIT and a core module's text.

use std::sync::{Arc, LazyLock};

use futures::FutureExt;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{Component, Func, Linker, ResourceType};
use wasmtime::{Config, Engine, Store};
pub use wit_component::StringEncoding;
use wit_parser::abi::{AbiVariant, WasmSignature, WasmType};
use wit_parser::{Resolve, WorldId, WorldItem};

use crate::fuzzing::random_types::binder;
use crate::types::{Origin, ResourceInfo, Signature, SignatureReader};
use crate::{BinderHandle, Export, GuestHandle, Lifted, Parcel};

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().expect("nothing in these tests waits")
}

pub static ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(false));
pub static ASYNC_ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(true));

fn engine(is_async: bool) -> Engine {
    let mut config = Config::new();
    config
        .concurrency_support(is_async)
        .wasm_component_model_async(is_async)
        .wasm_component_model_more_async_builtins(is_async)
        .wasm_component_model_map(true)
        .wasm_component_model_fixed_length_lists(true);
    Engine::new(&config).unwrap()
}

pub const REMOTE_ERROR: &str = "
    record service-error { code: s32, message: string }
    variant remote-error {
        dead-object, timed-out, deadlock, too-large(string), unavailable(string),
        wrong-interface(string), denied(string), failed(string), service-specific(service-error),
    }";

/// The heap starts at 1 MiB and never frees. Test data goes below it.
pub const MEMORY_AND_ALLOCATOR: &str = r#"
    (memory (export "memory") 32)
    (global $end (mut i32) (i32.const 0x100000))
    (func $realloc (export "cabi_realloc")
        (param $old i32) (param $old-size i32) (param $align i32) (param $size i32) (result i32)
        (local $new i32)
        (local.set $new (i32.and
            (i32.add (global.get $end) (i32.sub (local.get $align) (i32.const 1)))
            (i32.sub (i32.const 0) (local.get $align))))
        (global.set $end (i32.add (local.get $new) (local.get $size)))
        (if (local.get $old-size)
            (then (memory.copy (local.get $new) (local.get $old) (local.get $old-size))))
        (local.get $new))"#;

pub struct World {
    resolve: Resolve,
    id: WorldId,
}

impl World {
    /// `body` is what a world holds. It may use the resource `binder`.
    pub fn new(body: &str) -> Self {
        Self::with_interfaces("", body)
    }

    pub fn with_interfaces(interfaces: &str, body: &str) -> Self {
        let wit = format!(
            "package test:parcel; interface ipc {{ resource binder; }} {interfaces}
            world guest {{ use ipc.{{binder}}; {body} }}"
        );
        let mut resolve = Resolve::new();
        let package = resolve
            .push_str("test.wit", &wit)
            .unwrap_or_else(|error| panic!("{error:?} in {wit}"));
        let id = resolve.select_world(&[package], None).unwrap();
        Self { resolve, id }
    }

    /// The core type of the function that the world exports first.
    pub fn core_type(&self, variant: AbiVariant) -> WasmSignature {
        let Some(WorldItem::Function(function)) =
            self.resolve.worlds[self.id].exports.values().next()
        else {
            panic!("the world exports no function");
        };
        self.resolve.wasm_signature(variant, function)
    }

    pub fn component(&self, encoding: StringEncoding, module: &str) -> Component {
        self.component_on(&ENGINE, encoding, module)
    }

    pub fn component_on(
        &self,
        engine: &Engine,
        encoding: StringEncoding,
        module: &str,
    ) -> Component {
        let mut module =
            wat::parse_str(format!("(module {module} {MEMORY_AND_ALLOCATOR})")).unwrap();
        wit_component::embed_component_metadata(&mut module, &self.resolve, self.id, encoding)
            .unwrap();
        let mut encoder = wit_component::ComponentEncoder::default()
            .module(&module)
            .unwrap();
        Component::new(engine, encoder.encode().unwrap()).unwrap()
    }
}

pub fn core_text(core: &WasmSignature) -> String {
    let list = |types: &[WasmType]| {
        let names = types.iter().map(|ty| match ty {
            WasmType::I32 | WasmType::Pointer | WasmType::Length => " i32",
            WasmType::I64 | WasmType::PointerOrI64 => " i64",
            WasmType::F32 => " f32",
            WasmType::F64 => " f64",
        });
        names.collect::<String>()
    };
    format!(
        "(param{}) (result{})",
        list(&core.params),
        list(&core.results)
    )
}

pub fn exported_type(component: &Component) -> ComponentFunc {
    match component
        .component_type()
        .get_export(&ENGINE, "f")
        .map(|export| export.ty)
    {
        Some(ComponentItem::ComponentFunc(func)) => func,
        _ => panic!("no function `f` is exported"),
    }
}

/// A component whose export `f` has this type, after these type definitions.
pub fn stub(types: &str, func: &str) -> Component {
    let world = World::new(&format!("{types} export f: {func};"));
    let core = core_text(&world.core_type(AbiVariant::GuestExport));
    world.component(
        StringEncoding::UTF8,
        &format!(r#"(func (export "f") {core} unreachable)"#),
    )
}

/// The signature of the export `f`. Every handle in it is a binder.
pub fn exported_signature(component: &Component) -> Signature {
    let func = exported_type(component);
    SignatureReader::new(&|_| Some(binder()))
        .read(&func)
        .unwrap()
}

pub fn signature(types: &str, func: &str) -> Signature {
    exported_signature(&stub(types, func))
}

pub fn resource(name: &str, origin: Origin) -> Option<Arc<ResourceInfo>> {
    Some(Arc::new(ResourceInfo {
        name: name.to_owned(),
        origin,
    }))
}

pub fn linker<T: 'static>() -> Linker<T> {
    linker_on(&ENGINE)
}

pub fn linker_on<T: 'static>(engine: &Engine) -> Linker<T> {
    let mut linker = Linker::new(engine);
    let mut ipc = linker.instance("test:parcel/ipc").unwrap();
    ipc.resource(
        "binder",
        ResourceType::host::<BinderHandle>(),
        |_, _| Ok(()),
    )
    .unwrap();
    linker
}

/// An instance and its export `f`.
pub struct Running<T: 'static> {
    pub store: Store<T>,
    pub f: Func,
}

impl<T: Send> Running<T> {
    pub fn new(linker: &Linker<T>, component: &Component, data: T) -> Self {
        let mut store = Store::new(&ENGINE, data);
        let instance = block_on(linker.instantiate_async(&mut store, component)).unwrap();
        let f = instance.get_func(&mut store, "f").unwrap();
        Self { store, f }
    }

    pub fn call(&mut self, arguments: Parcel<GuestHandle>) -> wasmtime::Result<Lifted> {
        Ok(block_on(Export::new(self.f).call(&mut self.store, &arguments))?.0)
    }
}
