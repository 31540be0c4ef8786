//! The proposals that compilers emit.

use std::collections::BTreeMap;

use bindery::Cause;

use super::service;
use crate::support::{Probes, TestHost, from_wat, from_wit};

/// Exports `f: func(count: u32) -> u32`, which is the core module's `f`.
fn component(module: &str) -> Vec<u8> {
    from_wat(&format!(
        r#"(component (core module $m {module}) (core instance $i (instantiate $m))
            (func (export "f") (param "count" u32) (result u32) (canon lift (core func $i "f"))))"#
    ))
}

/// Makes `count` arrays of 64 KiB, and keeps each if `next` is `(global.get $kept)`.
fn allocator(next: &str) -> Vec<u8> {
    component(&format!(
        r#"(type $bytes (array (mut i8)))
        (type $node (struct (field (ref $bytes)) (field (ref null $node))))
        (global $kept (mut (ref null $node)) (ref.null $node))
        (func (export "f") (param $count i32) (result i32)
          (loop $again
            (global.set $kept (struct.new $node (array.new_default $bytes (i32.const 65536)) {next}))
            (br_if $again (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
          (i32.const 0))"#
    ))
}

#[tokio::test(start_paused = true)]
async fn exceptions_gc_and_externref_run() {
    let host = TestHost::simulated("");
    for module in [
        r#"(tag $oops (param i32))
        (func (export "f") (param i32) (result i32)
          (block $caught (result i32)
            (try_table (catch $oops $caught) (throw $oops (local.get 0)))
            (unreachable)))"#,
        r#"(type $same (func (param i32) (result i32)))
        (type $vtable (struct (field (ref $same))))
        (func $same (type $same) (local.get 0))
        (global $vtable (ref $vtable) (struct.new $vtable (ref.func $same)))
        (func (export "f") (param i32) (result i32)
          (call_ref $same (local.get 0) (struct.get $vtable 0 (global.get $vtable))))"#,
        r#"(table $things 0 externref)
        (func (export "f") (param i32) (result i32)
          (drop (table.grow $things (ref.null extern) (local.get 0)))
          (table.size $things))"#,
    ] {
        host.load(service("a", component(module), ""))
            .await
            .unwrap();
        let connection = host.bind("a/main").await.unwrap();
        assert_eq!(connection.call_wave("f(7)").await.unwrap(), "7", "{module}");
    }
}

#[tokio::test]
async fn a_gc_heap_is_collected_and_counts_against_the_memory_limit() {
    let probes = Probes::real("limits.memory = '8 MiB'").await;
    probes
        .add(service("tidy", allocator("(ref.null $node)"), ""))
        .await;
    let tidy = probes.bind("tidy/main").await.unwrap();
    assert_eq!(tidy.call_wave("f(500)").await.unwrap(), "0");

    probes
        .add(service("hoarder", allocator("(global.get $kept)"), ""))
        .await;
    let hoarder = probes.bind("hoarder/main").await.unwrap();
    hoarder.call_wave("f(16)").await.unwrap();
    let processes = probes.snapshot().processes;
    let process = processes.iter().find(|it| it.identity.package == "hoarder");
    assert!((1 << 20..=8 << 20).contains(&process.unwrap().memory));
    hoarder.call_wave("f(500)").await.unwrap_err();
    let death = probes.death_in("hoarder").await;
    death.assert(Cause::Crashed, &["raise `limits.memory`"]);
}

#[tokio::test(start_paused = true)]
async fn an_exception_that_nobody_catches_ends_one_process() {
    let probes = Probes::simulated("").await;
    let module = r#"(tag $oops) (func (export "f") (param i32) (result i32) (throw $oops))"#;
    probes.add(service("a", component(module), "")).await;
    probes
        .bind("a/main")
        .await
        .unwrap()
        .call_wave("f(1)")
        .await
        .unwrap_err();
    probes
        .death_in("a")
        .await
        .assert(Cause::Crashed, &["exception"]);
    probes.assert_only_died(&["a"]).await;
}

#[tokio::test(start_paused = true)]
async fn maps_and_fixed_lists_cross_between_processes() {
    const TYPE: &str =
        "func(m: map<string, u32>, l: list<u32, 2>) -> tuple<map<string, u32>, list<u32, 2>>";
    const MEMORY: &str = r#"(memory (export "memory") 1) (global $top (mut i32) (i32.const 64))
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
          (global.get $top)
          (global.set $top (i32.add (global.get $top) (i32.const 256))))"#;
    let echo = from_wit(
        &format!("package t:it; world it {{ export echo: {TYPE}; }}"),
        &format!(
            r#"(module {MEMORY} (func (export "echo") (param i32 i32 i32 i32) (result i32)
              (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1))
              (i32.store (i32.const 8) (local.get 2)) (i32.store (i32.const 12) (local.get 3))
              (i32.const 0)))"#
        ),
    );
    let relay = from_wit(
        &format!("package t:it; world it {{ import echo: {TYPE}; export relay: {TYPE}; }}"),
        &format!(
            r#"(module (import "$root" "echo" (func $echo (param i32 i32 i32 i32 i32))) {MEMORY}
            (func (export "relay") (param i32 i32 i32 i32) (result i32)
              (call $echo (local.get 0) (local.get 1) (local.get 2) (local.get 3) (i32.const 0))
              (i32.const 0)))"#
        ),
    );
    let host = TestHost::simulated("");
    let packages = [
        service("echo", echo, ""),
        service("relay", relay, "echo = 'echo/main'"),
    ];
    host.load_all(&packages).await.unwrap();
    let relay = host.bind("relay/main").await.unwrap();
    let sent = (
        BTreeMap::from([("a".to_owned(), 1u32), ("bé".to_owned(), 2)]),
        [3u32, 4],
    );
    assert_eq!(
        relay
            .call::<(BTreeMap<_, _>, [u32; 2])>("relay", &sent)
            .await
            .unwrap(),
        sent
    );
    let text = relay
        .call_wave(r#"relay([("a", 1)], [3, 4])"#)
        .await
        .unwrap();
    assert_eq!(text, r#"([("a", 1)], [3, 4])"#);
}
