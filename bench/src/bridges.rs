//! The same guests on bare wasmtime: bridged by hand, bridged through `Val`, and composed.
//! None of these checks, counts or keeps time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::sync::Mutex;
use wasmtime::component::{
    Component, ComponentNamedList, ComponentType, Func, Instance, InstancePre, Lift, Linker, Lower,
    Resource, ResourceTable, ResourceType, TypedFunc, Val,
};
use wasmtime::{Config, Engine, Store, StoreContextMut};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use crate::GUESTS;
use crate::measure::Case;

const PLAIN: &str = "bindery:bench/plain@0.1.0";
const OBJECT: &str = "bindery:bench/object@0.1.0";

pub struct Binder;

wasmtime::component::bindgen!({
    path: "guests/wit",
    world: "client",
    with: { "bindery:os/ipc.binder": Binder },
});

use self::bindery::bench::{object, plain};
use self::bindery::os::ipc::RemoteError;
use self::exports::bindery::bench::driver::Work;

type Target = Resource<Binder>;

struct Data {
    wasi: WasiCtx,
    table: ResourceTable,
    callee: Option<Store<Data>>,
}

impl WasiView for Data {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.wasi,
            table: &mut self.table,
        }
    }
}

fn store(engine: &Engine, callee: Option<Store<Data>>) -> Store<Data> {
    let mut store = Store::new(
        engine,
        Data {
            wasi: WasiCtx::builder().build(),
            table: ResourceTable::new(),
            callee,
        },
    );
    store.set_epoch_deadline(1);
    store
}

fn callee<'a>(store: &'a mut StoreContextMut<Data>) -> &'a mut Store<Data> {
    store
        .data_mut()
        .callee
        .as_mut()
        .expect("a bridge has a callee")
}

fn linker(engine: &Engine) -> Result<Linker<Data>> {
    let mut linker = Linker::new(engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    for interface in ["bindery:os/ipc@0.1.0", OBJECT] {
        linker.instance(interface)?.resource(
            "binder",
            ResourceType::host::<Binder>(),
            |_, _| Ok(()),
        )?;
    }
    Ok(linker)
}

fn prepare(mut linker: Linker<Data>, file: &str) -> Result<InstancePre<Data>> {
    let component = Component::from_file(linker.engine(), format!("{GUESTS}/{file}"))?;
    linker.define_unknown_imports_as_traps(&component)?;
    Ok(linker.instantiate_pre(&component)?)
}

fn export(
    store: &mut Store<Data>,
    instance: Instance,
    interface: &str,
    name: &str,
) -> Result<Func> {
    let interface = instance.get_export_index(&mut *store, None, interface);
    let index = instance.get_export_index(&mut *store, interface.as_ref(), name);
    index
        .and_then(|index| instance.get_func(store, index))
        .with_context(|| format!("no export `{name}`"))
}

struct Bridge {
    linker: Linker<Data>,
    server: Store<Data>,
    instance: Instance,
}

impl Bridge {
    async fn new(server: &InstancePre<Data>) -> Result<Self> {
        let mut store = store(server.engine(), None);
        let instance = server.instantiate_async(&mut store).await?;
        Ok(Self {
            linker: linker(server.engine())?,
            server: store,
            instance,
        })
    }

    fn typed<P, R>(&mut self, interface: &str, name: &str) -> Result<()>
    where
        P: ComponentNamedList + Lift + Lower + 'static,
        R: ComponentType + Lift + Lower + 'static,
    {
        let func: TypedFunc<P, (R,)> =
            export(&mut self.server, self.instance, interface, name)?.typed(&self.server)?;
        self.linker
            .instance(interface)?
            .func_wrap_async(name, move |mut store, params: P| {
                Box::new(async move { func.call_async(callee(&mut store), params).await })
            })?;
        Ok(())
    }

    fn through_val(&mut self, name: &str) -> Result<()> {
        let func = export(&mut self.server, self.instance, PLAIN, name)?;
        self.linker.instance(PLAIN)?.func_new_async(
            name,
            move |mut store, _, params: &[Val], results| {
                Box::new(async move { func.call_async(callee(&mut store), params, results).await })
            },
        )?;
        Ok(())
    }

    async fn cases(self, name: &str, works: &[(&str, Work)]) -> Result<Vec<Case>> {
        let store = store(self.linker.engine(), Some(self.server));
        driver_cases(name, prepare(self.linker, "client.wasm")?, store, works).await
    }
}

async fn driver_cases(
    name: &str,
    client: InstancePre<Data>,
    mut store: Store<Data>,
    works: &[(&str, Work)],
) -> Result<Vec<Case>> {
    let instance = client.instantiate_async(&mut store).await?;
    let run = export(&mut store, instance, "bindery:bench/driver@0.1.0", "run")?;
    let run: TypedFunc<(Work, u32, Target), ()> = run.typed(&store)?;
    let store = Arc::new(Mutex::new(store));
    let case = |&(label, work): &(&str, Work)| {
        Case::new(
            format!("{name} {label}"),
            &store,
            move |store, times| async move {
                Ok(run
                    .call_async(
                        &mut *store.lock().await,
                        (work, times, Resource::new_borrow(1)),
                    )
                    .await?)
            },
        )
    };
    Ok(works.iter().map(case).collect())
}

fn server() -> Result<InstancePre<Data>> {
    let engine = Engine::new(
        Config::new()
            .epoch_interruption(true)
            .concurrency_support(false),
    )?;
    prepare(linker(&engine)?, "server.wasm")
}

pub async fn cases() -> Result<Vec<Case>> {
    let server = server()?;
    let plain = [
        ("plain-add", Work::PlainAdd),
        ("plain-echo", Work::PlainEcho),
        ("plain-items", Work::PlainItems),
    ];
    let object = [
        ("add", Work::Add),
        ("echo", Work::Echo),
        ("items", Work::Items),
    ];

    let mut floor = Bridge::new(&server).await?;
    floor.typed::<(i32, i32), i32>(PLAIN, "add")?;
    floor.typed::<(Vec<u8>,), Vec<u8>>(PLAIN, "echo")?;
    floor.typed::<(Vec<plain::Item>,), Vec<plain::Item>>(PLAIN, "items")?;
    floor.typed::<(Target, i32, i32), Result<i32, RemoteError>>(OBJECT, "add")?;
    floor.typed::<(Target, Vec<u8>), Result<Vec<u8>, RemoteError>>(OBJECT, "echo")?;
    floor.typed::<(Target, Vec<object::Item>), Result<Vec<object::Item>, RemoteError>>(
        OBJECT, "items",
    )?;
    let mut cases = floor.cases("floor", &[plain, object].concat()).await?;

    let mut val = Bridge::new(&server).await?;
    ["add", "echo", "items"]
        .into_iter()
        .try_for_each(|name| val.through_val(name))?;
    cases.extend(val.cases("val", &plain).await?);

    let composed = prepare(linker(server.engine())?, "composed.wasm")?;
    cases.extend(driver_cases("composed", composed, store(server.engine(), None), &plain).await?);
    Ok(cases)
}

pub fn instantiation() -> Result<Case> {
    Ok(Case::timing_itself(
        "bare instantiation",
        &Arc::new(server()?),
        |server, times| async move {
            let mut time = Duration::ZERO;
            for _ in 0..times {
                let started = Instant::now();
                let mut store = store(server.engine(), None);
                server.instantiate_async(&mut store).await?;
                time += started.elapsed();
            }
            Ok(time)
        },
    ))
}
