//! Async results and the items of streams against wasmtime's `Val`, on random types and values.
//!
//! `Val` cannot go in a stream. So one guest writes a list that it is given as a stream, another
//! reads a stream into a list, and each value must come out of either as it went in.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use fastrand::Rng;
use futures::FutureExt;
use wasmtime::component::{Access, Component, Func, Instance, Linker, Val};
use wasmtime::{AsContextMut, Result, Store};
use wit_parser::abi::{AbiVariant, WasmSignature};

use super::components::*;
use super::random_values::{Message, swap_handles, wit};
use crate::fuzzing::random_types::RandomTypes;
use crate::types::{Abi, Kind, Signature, Type};
use crate::*;

const TYPES: u64 = 100;
const ENCODINGS: [StringEncoding; 3] = [
    StringEncoding::UTF8,
    StringEncoding::UTF16,
    StringEncoding::CompactUTF16,
];

fn random_type(rng: &mut Rng) -> Type {
    let mut types = RandomTypes {
        pick: |below| rng.usize(..below),
        allow_borrow: false,
    };
    types.ty(3)
}

fn instantiate(
    component: &Component,
    define: impl FnOnce(&mut Linker<()>),
) -> (Store<()>, Instance) {
    let (mut linker, mut store) = (linker_on(&ASYNC_ENGINE), Store::new(&ASYNC_ENGINE, ()));
    define(&mut linker);
    let instance = run(linker.instantiate_async(&mut store, component)).unwrap();
    (store, instance)
}

/// Nothing here waits for another thread, but the event loop yields.
fn run<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    let output = (0..10_000).find_map(|_| future.as_mut().now_or_never());
    output.expect("the guest is stuck")
}

fn call_with_parcel(
    store: &mut Store<()>,
    func: Func,
    signature: &Signature,
    arguments: Parcel<GuestHandle>,
) -> Parcel<GuestHandle> {
    let call = store.run_concurrent(async |accessor| {
        let start = |mut it: Access<()>| {
            Export::new(func).start(it.as_context_mut(), accessor, signature, arguments)
        };
        accessor.with(start).unwrap().1.await
    });
    run(call).unwrap().unwrap().unwrap()
}

/// Its `f` returns its argument through `task.return`, and its `h` returns what `g` does.
fn returner(ty: &Type, encoding: StringEncoding) -> Component {
    let mut definitions = Vec::new();
    let (name, definitions) = (wit(ty, &mut definitions), definitions.join("\n"));
    let world = World::new(&format!(
        "{definitions} export f: async func(value: {name}) -> {name};
        import g: async func() -> {name}; export h: async func() -> {name};"
    ));
    let sync = world.core_type(AbiVariant::GuestExport);
    let params = core_text(&WasmSignature {
        results: Vec::new(),
        ..sync.clone()
    });
    let arguments: String = (0..sync.params.len())
        .map(|it| format!("local.get {it} "))
        .collect();
    let result = core_text(&WasmSignature {
        params: Vec::new(),
        ..sync.clone()
    });
    let (import, pointer) = match ty.layout().flat {
        1 => (result.as_str(), ""),
        _ => ("(param i32)", "i32.const 8"),
    };
    let module = format!(
        r#"(import "[export]$root" "[task-return]f" (func $return {params}))
        (import "$root" "g" (func $g {import}))
        (func (export "[async-lift]f") {params} (result i32) {arguments} call $return i32.const 0)
        (func (export "[callback][async-lift]f") (param i32 i32 i32) (result i32) unreachable)
        (func (export "h") {result} {pointer} call $g {pointer})"#
    );
    world.component_on(&ASYNC_ENGINE, encoding, &module)
}

#[test]
fn async_results_agree_with_val() {
    for seed in 0..TYPES {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let ty = random_type(&mut rng);
        let message = Message::random([&ty].into_iter(), &mut rng);
        let signature = Signature::new(Vec::new(), Some(ty.clone())).unwrap();
        let component = returner(&ty, ENCODINGS[seed as usize % 3]);
        let parcel = message.parcel.clone();
        let (mut store, instance) = instantiate(&component, |linker| {
            define_async_import(&mut linker.root(), "g", &signature, move |_, _| {
                Box::pin(std::future::ready(Ok(parcel.clone())))
            })
            .unwrap();
        });
        let [f, h] = ["f", "h"].map(|name| instance.get_func(&mut store, name).unwrap());

        let mut results = [Val::Bool(false)];
        run(h.call_async(&mut store, &[], &mut results)).unwrap();
        assert_eq!(
            swap_handles(&results, store.as_context_mut()),
            message.values,
            "{ty}"
        );
        for (func, arguments) in [(f, message.parcel.clone()), (h, Parcel::default())] {
            assert_eq!(
                call_with_parcel(&mut store, func, &signature, arguments),
                message.parcel,
                "{ty}"
            );
        }
    }
}

/// Its `write` gives `g` a stream, and writes a list to it. Its `read` reads the stream that `next`
/// gives, `step` items at a time, and returns them as a list. Both block in each read and write.
fn streamer(item: &Type, encoding: StringEncoding) -> Component {
    let mut definitions = Vec::new();
    let (name, definitions) = (wit(item, &mut definitions), definitions.join("\n"));
    // wit-component gives a stream the guest's encoding only if it is from an interface.
    let host = format!(
        "interface host {{ use ipc.{{binder}}; {definitions} type items = list<{name}>;
            g: func(items: stream<{name}>); next: func() -> stream<{name}>; }}"
    );
    let world = World::with_interfaces(
        &host,
        "import host; use host.{items};
        export write: async func(items: items); export read: async func(step: u32) -> items;",
    );
    let size = item.layout().size;
    let module = format!(
        r#"(import "test:parcel/host" "g" (func $g (param i32)))
        (import "test:parcel/host" "next" (func $next (result i32)))
        (import "test:parcel/host" "[stream-new-0]g" (func $new (result i64)))
        (import "test:parcel/host" "[stream-write-0]g" (func $write (param i32 i32 i32) (result i32)))
        (import "test:parcel/host" "[stream-read-0]g" (func $read (param i32 i32 i32) (result i32)))
        (func (export "write") (param $at i32) (param $left i32) (local $ends i64) (local $count i32)
            (call $g (i32.wrap_i64 (local.tee $ends (call $new))))
            (loop $more
                (local.set $count (i32.shr_u
                    (call $write (i32.wrap_i64 (i64.shr_u (local.get $ends) (i64.const 32)))
                        (local.get $at) (local.get $left))
                    (i32.const 4)))
                (local.set $at (i32.add (local.get $at) (i32.mul (local.get $count) (i32.const {size}))))
                (br_if $more (local.tee $left (i32.sub (local.get $left) (local.get $count))))))
        (func (export "read") (param $step i32) (result i32)
            (local $stream i32) (local $count i32) (local $status i32)
            (local.set $stream (call $next))
            (loop $more
                (local.set $status (call $read (local.get $stream)
                    (i32.add (i32.const 16) (i32.mul (local.get $count) (i32.const {size})))
                    (local.get $step)))
                (local.set $count (i32.add (local.get $count) (i32.shr_u (local.get $status) (i32.const 4))))
                (br_if $more (i32.eqz (i32.and (local.get $status) (i32.const 15)))))
            (i32.store (i32.const 8) (i32.const 16))
            (i32.store (i32.const 12) (local.get $count))
            i32.const 8)"#
    );
    world.component_on(&ASYNC_ENGINE, encoding, &module)
}

/// Holds the batches that one guest has written, for another to read.
#[derive(Clone)]
struct Batches {
    ty: Type,
    limits: BatchLimits,
    queue: Arc<Mutex<VecDeque<Batch<GuestHandle>>>>,
}

impl ItemSink for Batches {
    fn poll_space(&mut self, _: &mut Context) -> Poll<Option<BatchLimits>> {
        Poll::Ready(Some(self.limits))
    }

    fn send(
        &mut self,
        _: &mut dyn Any,
        batch: Result<Batch<GuestHandle>, Box<TooLarge<GuestHandle>>>,
    ) -> Result<bool> {
        self.queue.lock().unwrap().push_back(batch.unwrap());
        Ok(true)
    }
}

impl ItemSource for Batches {
    fn ty(&self) -> &Type {
        &self.ty
    }

    fn poll_next(
        &mut self,
        _: &mut Context,
        _: &mut dyn Any,
    ) -> Poll<Result<Option<Batch<GuestHandle>>>> {
        Poll::Ready(Ok(self.queue.lock().unwrap().pop_front()))
    }
}

fn instantiate_streamer(batches: &Batches, encoding: StringEncoding) -> (Store<()>, Instance) {
    let ty = &batches.ty;
    instantiate(&streamer(ty.payload().unwrap(), encoding), |linker| {
        let (sink, source) = (batches.clone(), batches.clone());
        let mut host = linker.instance("test:parcel/host").unwrap();
        let taking = Signature::new(vec![("items".into(), ty.clone())], None).unwrap();
        define_import(&mut host, "g", &taking, move |store, lifted| {
            let GuestHandle::Stream(stream) = &lifted.unwrap().handles[0] else {
                panic!()
            };
            let Some(StreamEnd::Outgoing(stream)) = stream.take() else {
                panic!()
            };
            let connected = stream.connect(store, Box::new(sink.clone()));
            Box::new(std::future::ready(connected.map(|()| Parcel::default())))
        })
        .unwrap();
        let giving = Signature::new(Vec::new(), Some(ty.clone())).unwrap();
        define_import(&mut host, "next", &giving, move |_, _| {
            let stream = GuestStream::new(StreamEnd::Incoming(Box::new(source.clone())));
            let mut parcel = Parcel::default();
            parcel.handles.push(GuestHandle::Stream(stream));
            Box::new(std::future::ready(Ok(parcel)))
        })
        .unwrap();
    })
}

#[test]
fn the_items_of_streams_agree_with_val() {
    let mut with_handles = 0;
    for seed in 0..TYPES {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let item = random_type(&mut rng);
        // The component model has yet to allow it.
        if let Kind::Char = item.kind() {
            continue;
        }
        with_handles += usize::from(item.has_handles());
        let items = Message::random(std::iter::repeat_n(&item, rng.usize(1..20)), &mut rng);
        let batches = Batches {
            ty: Type::new(Kind::Stream(Some(item.clone()))).unwrap(),
            limits: BatchLimits {
                items: if item.has_handles() {
                    1
                } else {
                    rng.usize(1..10)
                },
                bytes: rng.usize(1..200),
                message: usize::MAX,
            },
            queue: Arc::default(),
        };

        let (mut store, writer) = instantiate_streamer(&batches, ENCODINGS[seed as usize % 3]);
        let list = Val::List(swap_handles(&items.values, store.as_context_mut()));
        let write = writer.get_func(&mut store, "write").unwrap();
        run(write.call_async(&mut store, &[list], &mut [])).unwrap();
        let written: Vec<_> = (batches.queue.lock().unwrap().iter())
            .flat_map(|it| it.bytes().to_vec())
            .collect();
        assert_eq!(written, items.parcel.as_bytes(), "{item}");

        let (mut store, reader) = instantiate_streamer(&batches, ENCODINGS[rng.usize(..3)]);
        let (read, mut results) = (
            reader.get_func(&mut store, "read").unwrap(),
            [Val::Bool(false)],
        );
        run(read.call_async(&mut store, &[Val::U32(rng.u32(1..6))], &mut results)).unwrap();
        assert_eq!(
            swap_handles(&results, store.as_context_mut()),
            [Val::List(items.values)],
            "{item}"
        );
    }
    assert!(with_handles >= 10, "{with_handles}");
}
