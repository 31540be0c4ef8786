//! A binder answers only through its own interface, in any compatible version.

use super::HEAP;
use crate::support::{Probes, assert_in_order, from_wit};

/// Has a guest that was built against another version of the probe's interface call the probe.
async fn call_as(version: &str, function: &str, second: &str) -> String {
    let wit = format!(
        "package test:caller;
        interface caller {{
            use bindery:os/ipc@0.1.0.{{binder, remote-error}};
            attempt: func(object: binder) -> tuple<result<s32, remote-error>>;
        }}
        world guest {{ import test:probe/probe@{version}; export caller; }}
        package test:probe@{version} {{
            interface probe {{
                use bindery:os/ipc@0.1.0.{{binder, remote-error}};
                {function}: func(target: borrow<binder>, x: s32, y: {second}) -> result<s32, remote-error>;
            }}
        }}"
    );
    let module = format!(
        r#"(module (import "test:probe/probe@{version}" "{function}" (func $f (param i32 i32 i32 i32))) {HEAP}
            (func (export "test:caller/caller#attempt") (param i32) (result i32)
                (call $f (local.get 0) (i32.const 20) (i32.const 22) (i32.const 0))
                (i32.const 0)))"#
    );
    let probes = Probes::simulated("").await;
    let callee = probes.probe("callee").await;
    probes
        .component("caller", from_wit(&wit, &module), "")
        .await;
    let caller = probes.bind("caller/svc").await.unwrap();
    let answer: serde_json::Value = caller.call("attempt", (callee.binder(),)).await.unwrap();
    probes.assert_only_died(&[]).await;
    let answer = answer[0].to_string();

    // The operator learns of it too, from the log and from the counts.
    let failed = answer.contains("wrong-interface");
    let logged = format!("caller: its call to test:probe/probe.{function} failed: wrong-interface");
    assert_eq!(probes.log().contains(&logged), failed, "{}", probes.log());
    let calls = probes.snapshot().calls;
    let counts = calls.iter().find(|it| it.caller == "caller").unwrap();
    assert_eq!((counts.calls, counts.errors), (1, failed.into()));
    answer
}

#[tokio::test(start_paused = true)]
async fn a_compatible_version_works_whatever_it_names_its_parameters() {
    assert_eq!(call_as("0.1.7", "add", "s32").await, r#"{"ok":42}"#);
}

#[tokio::test(start_paused = true)]
async fn a_function_that_the_callee_lacks_is_named() {
    let answer = call_as("0.1.7", "subtract", "s32").await;
    assert_in_order(
        &answer,
        &[
            "wrong-interface",
            "test:probe/probe@0.1.0 has no function `subtract`",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn a_type_that_differs_is_named_with_its_function_and_position() {
    let answer = call_as("0.1.7", "add", "u16").await;
    assert_in_order(
        &answer,
        &[
            "wrong-interface",
            "add`",
            "parameter `y`: expected `u16`, found `s32`",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn an_incompatible_version_is_refused_with_both_versions() {
    let answer = call_as("0.2.0", "add", "s32").await;
    assert_in_order(
        &answer,
        &[
            "wrong-interface",
            "probe@0.2.0",
            "probe@0.1.0",
            "not compatible",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn a_callback_of_the_wrong_interface_is_an_error_to_the_service_and_harms_nobody() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    client
        .gives(
            "new wrong other; give 1 wrong { keep it wrong; ping it }",
            "pong",
        )
        .await;
    service
        .is_refused(
            "add wrong 1 2",
            "wrong-interface",
            "made for test:probe/other",
        )
        .await;
    service.gives("tell wrong crash", "").await;
    probes.wait_for("tell dropped: wrong-interface").await;

    client
        .gives("new t token; give 1 t keep it token", "")
        .await;
    service
        .is_refused(
            "ping token",
            "wrong-interface",
            "does not offer test:probe/other",
        )
        .await;
    probes.assert_only_died(&[]).await;
}
