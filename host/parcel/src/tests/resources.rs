//! Proxies and guests' own resources, which the random tests leave out.

use wasmtime::Store;
use wasmtime::component::{Instance, ResourceType};

use super::components::*;
use crate::*;

const PROXY_TYPE: u32 = 9;

const INTERFACES: &str = "
    interface far { resource proxy; }
    interface near {
        use ipc.{binder};
        use far.{proxy};
        resource mine;
        make: func(rep: u32) -> mine;
        peek: func(it: borrow<mine>) -> u32;
        pass: func(it: proxy) -> proxy;
        echo: func(bulk: list<u8>, all: list<tuple<mine, option<proxy>, binder>>)
            -> tuple<list<u8>, list<tuple<mine, option<proxy>, binder>>>;
        echo-map: func(bulk: list<u8>, all: map<u8, list<binder, 2>>)
            -> tuple<list<u8>, map<u8, list<binder, 2>>>;
    }";

const MODULE: &str = r#"
    (import "[export]test:parcel/near" "[resource-new]mine" (func $new (param i32) (result i32)))
    (func (export "test:parcel/near#make") (param i32) (result i32) (call $new (local.get 0)))
    (func (export "test:parcel/near#peek") (param i32) (result i32) local.get 0)
    (func (export "test:parcel/near#pass") (param i32) (result i32) local.get 0)
    (func (export "test:parcel/near#echo") (export "test:parcel/near#echo-map")
        (param i32 i32 i32 i32) (result i32)
        (i32.store (i32.const 0) (local.get 0))
        (i32.store (i32.const 4) (local.get 1))
        (i32.store (i32.const 8) (local.get 2))
        (i32.store (i32.const 12) (local.get 3))
        i32.const 0)"#;

struct Near(Store<()>, Instance);

impl Near {
    fn new() -> Self {
        let component = World::with_interfaces(INTERFACES, "export near;")
            .component(StringEncoding::UTF8, MODULE);
        let mut linker = linker();
        let mut far = linker.instance("test:parcel/far").unwrap();
        far.resource("proxy", ResourceType::host_dynamic(PROXY_TYPE), |_, _| {
            Ok(())
        })
        .unwrap();
        let mut store = Store::new(&ENGINE, ());
        let instance = block_on(linker.instantiate_async(&mut store, &component)).unwrap();
        Self(store, instance)
    }

    fn call(
        &mut self,
        name: &str,
        bytes: &[u8],
        handles: &[GuestHandle],
    ) -> wasmtime::Result<Lifted> {
        let Self(store, instance) = self;
        let interface = instance.get_export_index(&mut *store, None, "test:parcel/near");
        let index = instance
            .get_export_index(&mut *store, interface.as_ref(), name)
            .unwrap();
        let export = Export::new(instance.get_func(&mut *store, index).unwrap());
        let mut arguments = Parcel::default();
        arguments.handles = handles.iter().cloned().collect();
        arguments.data.put(bytes);
        Ok(block_on(export.call(store, &arguments))?.0)
    }

    fn make(&mut self, rep: u8) -> GuestHandle {
        self.call("make", &[rep, 0, 0, 0], &[])
            .unwrap()
            .unwrap()
            .handles[0]
            .clone()
    }

    fn peek(&mut self, handle: &GuestHandle) -> u8 {
        self.call("peek", &[], std::slice::from_ref(handle))
            .unwrap()
            .unwrap()
            .as_bytes()[0]
    }
}

fn proxy(ty: u32) -> GuestHandle {
    GuestHandle::Proxy {
        rep: 5,
        ty,
        own: true,
    }
}

#[test]
fn a_guests_resource_can_be_lent_again_and_again() {
    let mut near = Near::new();
    let (first, second) = (near.make(41), near.make(42));
    assert!(matches!(&first, GuestHandle::Defined(resource) if resource.owned()));
    assert_eq!(
        [near.peek(&first), near.peek(&second), near.peek(&first)],
        [41, 42, 41]
    );
}

#[test]
fn a_proxy_keeps_its_type() {
    let mut near = Near::new();
    assert_eq!(
        near.call("pass", &[], &[proxy(PROXY_TYPE)])
            .unwrap()
            .unwrap()
            .handles[..],
        [proxy(PROXY_TYPE)]
    );
    assert!(near.call("pass", &[], &[proxy(PROXY_TYPE + 1)]).is_err());
}

#[test]
fn owned_handles_in_maps_and_fixed_lists_are_handed_over_past_the_limit() {
    let mut near = Near::new();
    let sent = [1, 2, 3, 4].map(|rep| GuestHandle::Binder { rep, own: true });
    let bytes = [&[0, 4, 0, 0][..], &[7; 1024], &[2, 0, 0, 0, 8, 9]].concat();
    // The limit falls before the map, and inside its first list.
    for limit in [100, 1150] {
        near.0.set_hostcall_fuel(limit);
        let lifted = near.call("echo-map", &bytes, &sent).unwrap();
        assert_eq!(lifted.unwrap_err().handles, sent);
    }
}

#[test]
fn owned_handles_are_handed_over_even_past_the_limit() {
    let mut near = Near::new();
    let binder = |rep| GuestHandle::Binder { rep, own: true };
    let bytes = [&[0, 4, 0, 0][..], &[7; 1024], &[2, 0, 0, 0, 1, 0]].concat();
    // The limit falls before the list of handles, inside it, and after it.
    for (limit, fits) in [(100, false), (1200, false), (2000, true)] {
        near.0.set_hostcall_fuel(limit);
        let sent = [
            near.make(1),
            proxy(PROXY_TYPE),
            binder(3),
            near.make(2),
            binder(4),
        ];
        let lifted = near.call("echo", &bytes, &sent).unwrap();
        assert_eq!(lifted.is_ok(), fits);
        let back = lifted.map_or_else(
            |too_large| too_large.handles,
            |parcel| parcel.handles.to_vec(),
        );
        assert_eq!(
            [&back[1], &back[2], &back[4]],
            [&sent[1], &sent[2], &sent[4]]
        );
        assert_eq!(
            (back.len(), near.peek(&back[0]), near.peek(&back[3])),
            (5, 1, 2)
        );
    }
}
