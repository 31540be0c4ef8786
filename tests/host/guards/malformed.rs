//! A guest that sends what is not a value ends, and whoever it was meant for never sees it.

use bindery::Cause;
use wit_component::StringEncoding::{UTF8, UTF16};

use crate::calls::HEAP;
use crate::support::{Probes, from_wit_encoded};

#[tokio::test(start_paused = true)]
async fn a_malformed_result_ends_the_callee_alone() {
    let probes = Probes::simulated("").await;
    // The bytes at address 0, which is what the function returns.
    let results = [
        (
            "utf8",
            "string",
            UTF8,
            r"\08\00\00\00\02\00\00\00\c3\28",
            "UTF-8",
        ),
        (
            "utf16",
            "string",
            UTF16,
            r"\08\00\00\00\01\00\00\00\00\d8",
            "UTF-16",
        ),
        (
            "outside",
            "list<u8>",
            UTF8,
            r"\ff\ff\01\00\02\00\00\00",
            "outside",
        ),
        (
            "wraps",
            "list<u64>",
            UTF8,
            r"\f8\ff\ff\ff\02\00\00\00",
            "outside",
        ),
        (
            "askew",
            "list<u32>",
            UTF8,
            r"\09\00\00\00\01\00\00\00",
            "aligned",
        ),
        (
            "surrogate",
            "tuple<char, u8>",
            UTF8,
            r"\00\d8\00\00",
            "char",
        ),
        ("case", "option<u32>", UTF8, r"\02", "discriminant"),
    ];
    for (name, ty, strings, bytes, reason) in results {
        let wit = format!("package test:bad; world guest {{ export get: func() -> {ty}; }}");
        let module = format!(
            r#"(module {HEAP} (data (i32.const 0) "{bytes}") (func (export "get") (result i32) (i32.const 0)))"#
        );
        probes
            .component(name, from_wit_encoded(&wit, &module, strings), "")
            .await;
        let service = probes.bind(format!("{name}/svc").as_str()).await.unwrap();
        let error = service.call_wave("get()").await.unwrap_err().to_string();
        assert!(error.starts_with("dead-object"), "{error}");
        probes
            .death_in(name)
            .await
            .assert(Cause::Crashed, &["in get", reason]);
    }
    probes
        .assert_only_died(&results.map(|result| result.0))
        .await;
}

#[tokio::test(start_paused = true)]
async fn malformed_arguments_and_forged_binders_end_the_caller_alone() {
    let probes = Probes::simulated("").await;
    let callee = probes.probe("callee").await;
    let wit = "package test:bad;
        interface caller { use bindery:os/ipc@0.1.0.{binder}; attempt: func(object: binder); }
        world guest { import test:probe/probe@0.1.0; export caller; }
        package test:probe@0.1.0 {
            interface probe {
                use bindery:os/ipc@0.1.0.{binder};
                tell: func(target: borrow<binder>, script: string);
            }
        }";
    let calls = [
        ("utf8", "(local.get 0) (i32.const 0) (i32.const 6)", "UTF-8"),
        (
            "outside",
            "(local.get 0) (i32.const 131070) (i32.const 5)",
            "outside",
        ),
        (
            "forged",
            "(i32.add (local.get 0) (i32.const 1)) (i32.const 0) (i32.const 5)",
            "handle",
        ),
    ];
    for (name, arguments, reason) in calls {
        let module = format!(
            r#"(module (import "test:probe/probe@0.1.0" "tell" (func $tell (param i32 i32 i32))) {HEAP}
                (data (i32.const 0) "crash\ff")
                (func $attempt (export "test:bad/caller#attempt") (param i32) (call $tell {arguments})))"#
        );
        probes
            .component(name, from_wit_encoded(wit, &module, UTF8), "")
            .await;
        let caller = probes.bind(format!("{name}/svc").as_str()).await.unwrap();
        caller
            .call::<()>("attempt", (callee.binder(),))
            .await
            .unwrap_err();
        let death = probes.death_in(name).await;
        death.assert(Cause::Crashed, &[reason]);
        death.assert_in("attempt");
    }
    callee.gives("pid", &callee.pid.to_string()).await;
    probes.assert_only_died(&calls.map(|call| call.0)).await;
}

#[tokio::test(start_paused = true)]
async fn an_allocator_that_points_outside_memory_ends_the_receiver_alone() {
    let probes = Probes::simulated("").await;
    let wit = "package test:bad; world guest { export put: func(bytes: list<u8>); }";
    let module = r#"(module (memory (export "memory") 1)
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 65535))
        (func (export "put") (param i32 i32)))"#;
    probes
        .component("p", from_wit_encoded(wit, module, UTF8), "")
        .await;
    let service = probes.bind("p/svc").await.unwrap();
    service.call_wave("put([1, 2])").await.unwrap_err();
    probes
        .death_in("p")
        .await
        .assert(Cause::Crashed, &["in put"]);
    probes.assert_only_died(&["p"]).await;
}
