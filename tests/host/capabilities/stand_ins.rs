//! A service or an embedder that provides an interface in the host's place.

use std::fs;
use std::sync::{Arc, Mutex};

use bindery::wasmtime::component::Val;

use super::wasi_user::package;
use crate::calls::HEAP;
use crate::support::{TestHost, TestPackage, from_wit, in_repo};

/// An interface, and one of its functions as core modules see it.
struct Import {
    interface: &'static str,
    function: &'static str,
    /// Calls `$f`, and leaves a number that tells who answered.
    call: &'static str,
    caller_type: &'static str,
    /// The type and body of the stand-in's function.
    stand_in: &'static str,
}

const LOG: Import = Import {
    interface: "wasi:logging/logging@0.1.0-draft",
    function: "log",
    call: "(call $f (i32.const 3) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0)) (i32.const 0)",
    caller_type: "(param i32 i32 i32 i32 i32)",
    stand_in: "(param i32 i32 i32 i32 i32)",
};

/// The caller gives 1 for an error, which only the stand-in returns.
const OPEN: Import = Import {
    interface: "wasi:keyvalue/store@0.2.0-draft2",
    function: "open",
    call: "(call $f (i32.const 0) (i32.const 0) (i32.const 64)) (i32.load8_u (i32.const 64))",
    caller_type: "(param i32 i32 i32)",
    stand_in: "(param i32 i32) (result i32) (i32.store (i32.const 64) (i32.const 1)) (i32.const 64)",
};

const GET: Import = Import {
    interface: "wasi:config/store@0.2.0-rc.1",
    function: "get",
    ..OPEN
};

impl Import {
    /// The package `p`, whose service `caller` has `act`. If `wired`, `[uses]` names its `stand-in`.
    fn package(&self, wired: bool) -> TestPackage {
        let Self {
            interface,
            function,
            call,
            caller_type,
            stand_in,
        } = self;
        let caller = from_wit(
            &self.wit(&format!("import {interface}; export act: func() -> u32;")),
            &format!(
                r#"(module (import "{interface}" "{function}" (func $f {caller_type})) {HEAP}
                     (func (export "act") (result i32) {call}))"#
            ),
        );
        let stand_in = from_wit(
            &self.wit(&format!("export {interface};")),
            &format!(r#"(module {HEAP} (func (export "{interface}#{function}") {stand_in}))"#),
        );
        let mut manifest = "package.name = 'p'\n\
             [[service]]\nname = 'caller'\ncomponent = 'caller.wasm'\n\
             [[service]]\nname = 'stand-in'\ncomponent = 'stand-in.wasm'\nprocess = ':stand-in'\n"
            .to_owned();
        if wired {
            let unversioned = interface.split('@').next().unwrap();
            manifest += &format!("[uses]\n'{unversioned}' = 'p/stand-in'");
        }
        TestPackage::new(&manifest)
            .with("caller.wasm", caller)
            .with("stand-in.wasm", stand_in)
    }

    /// A world with these items, and the interface's package with no function but this one.
    fn wit(&self, items: &str) -> String {
        let name = self.interface.split([':', '/']).nth(1).unwrap();
        let wit =
            fs::read_to_string(in_repo(format!("guests/weather/wit/deps/{name}.wit"))).unwrap();
        let own = format!("    {}: func", self.function);
        let lines = wit
            .lines()
            .filter(|it| !it.contains("func(") || it.starts_with(&own));
        let wit = Vec::from_iter(lines).join("\n").replacen(';', " {", 1);
        format!("package test:p; world w {{ {items} }} {wit} }}")
    }

    async fn act(&self, host: &TestHost, wired: bool) -> u32 {
        let package = self.package(wired);
        host.load(&package)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        let caller = host.bind("p/caller").await.unwrap();
        caller.call("act", ()).await.unwrap()
    }
}

fn has_logged(host: &TestHost) -> bool {
    host.recorded()
        .iter()
        .any(|it| matches!(it.kind, bindery::EventKind::Log { .. }))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_stands_in_for_the_store_or_the_settings() {
    for import in [OPEN, GET] {
        assert_eq!(import.act(&TestHost::new(""), false).await, 0);
        assert_eq!(import.act(&TestHost::new(""), true).await, 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_stands_in_for_the_log() {
    let unwired = TestHost::new("");
    LOG.act(&unwired, false).await;
    assert!(has_logged(&unwired));

    let host = TestHost::from(TestHost::builder("").trace_calls(true));
    LOG.act(&host, true).await;
    let call = host.wait_for("log(warn").await;
    assert_eq!(call.process.unwrap().process, "p:stand-in");
    assert!(!has_logged(&host));
}

#[tokio::test(flavor = "multi_thread")]
async fn naming_one_interface_leaves_its_siblings_to_uses_too() {
    let (provider, user) = (OPEN.package(false), package("a"));
    provider.edit("name = 'stand-in'", "name = 'stand-in'\nexported = true");
    user.edit(
        "[package]",
        &format!("uses.'{}' = 'p/stand-in'\n[package]", OPEN.interface),
    );
    let problems = TestHost::new("")
        .load_all([provider, user])
        .await
        .unwrap_err()
        .to_string();
    assert!(problems.contains("wasi:keyvalue/atomics"), "{problems}");
    assert!(!problems.contains("wasi:config"), "{problems}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedders_own_log_takes_the_place_of_the_hosts() {
    let levels = Arc::new(Mutex::new(Vec::new()));
    let heard = levels.clone();
    let builder = TestHost::builder("").interface("wasi:logging/logging", None, |linker| {
        linker
            .instance(LOG.interface)?
            .func_new("log", move |_, _, args, _| {
                heard.lock().unwrap().push(args[0].clone());
                Ok(())
            })
    });
    let host = TestHost::from(builder);
    LOG.act(&host, false).await;
    assert_eq!(*levels.lock().unwrap(), [Val::Enum("warn".into())]);
    assert!(!has_logged(&host));
}
