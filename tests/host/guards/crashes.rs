//! A guest that ends itself ends nothing else, and its death says where and why.

use bindery::Cause;

use super::death_of_module;
use crate::support::{Probes, TestPackage, probe};

#[tokio::test(start_paused = true)]
async fn each_way_to_crash_in_a_call_gives_dead_object_a_cause_and_a_backtrace() {
    let probes = Probes::simulated("").await;
    let client = probes.probe("client").await;
    let ways = [
        ("trap", "call x crash", "unreachable", "crash"),
        ("panic", "call x panic oops", "unreachable", "panic"),
        ("exit", "call x exit 1", "exited with code 1", "exit"),
        (
            "overflow",
            "call x overflow",
            "call stack exhausted",
            "recurse",
        ),
        (
            "realloc",
            "call x break-realloc; echo x 100",
            "unreachable",
            "realloc",
        ),
    ];
    for (name, script, reason, function) in ways {
        let service = probes.probe(name).await;
        client.meet(&service, "x").await;
        client.gives(script, "dead-object").await;
        let death = probes.death_in(name).await;
        death.assert(Cause::Crashed, &["in test:probe/probe.", reason]);
        death.assert_in(function);
        service.gives("say restarted", "restarted").await;
    }
    probes.assert_only_died(&ways.map(|way| way.0)).await;
}

#[tokio::test(start_paused = true)]
async fn a_stack_overflow_at_the_bottom_of_a_nested_chain_ends_one_process() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    client.gives("nest 1 41 overflow", "dead-object").await;
    probes.death_in("service").await.assert_in("recurse");
    probes.assert_only_died(&["service"]).await;
}

#[tokio::test(start_paused = true)]
async fn calls_queued_behind_a_crash_are_dead_object() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 1s; crash").await;
    let answers = tokio::join!(client.run("add 1 1 2"), service.run("say queued"));
    assert_eq!(answers, ("dead-object".into(), "error: dead-object".into()));
}

#[tokio::test(start_paused = true)]
async fn a_crash_ends_every_service_in_the_process() {
    let probes = Probes::simulated("").await;
    let twin = "[[service]]\nname = 'twin'\ncomponent = 'other.wasm'\nprocess = ':remote'";
    let package = TestPackage::probe_with("p", twin);
    let probe = probes.probe_from(package.with("other.wasm", probe())).await;
    let twin = probes.bind("p/twin").await.unwrap();
    let binder = twin.binder().unwrap();
    probe.gives("crash", "error: dead-object").await;
    assert!(!binder.is_alive());
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_package_whose_calls_crash_a_service_is_barred_and_others_are_not() {
    let probes = Probes::simulated("restart = { crash-limit = 2, factor = 1 }").await;
    let (client, service) = probes.pair().await;
    client.gives("call 1 crash; unbind 1", "dead-object").await;
    client
        .gives(
            "connect 1 service/svc auto-create; call 1 crash",
            "dead-object",
        )
        .await;
    client
        .gives("connect 2 service/svc auto-create", "unavailable")
        .await;
    service.gives("say open", "open").await;
    probes.assert_only_died(&["service"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_refusal_of_memory_does_not_hide_the_cause_of_a_later_crash() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe("p").await;
    probe.gives("take 1GiB", "out-of-memory").await;
    probe.gives("overflow", "error: dead-object").await;
    probes
        .death_in("p")
        .await
        .assert(Cause::Crashed, &["call stack exhausted"]);
}

#[tokio::test(start_paused = true)]
async fn a_guests_words_in_its_death_are_short_and_stay_text() {
    let probes = Probes::simulated("").await;
    let name = format!(r"\1b[2J\0a{}", "x".repeat(50_000));
    let items = format!(r#"(func (@name "{name}") (export "run") unreachable)"#);
    let death = death_of_module(&probes, "names", &items).await;
    assert!(death.backtrace.starts_with(r"\u{1b}[2J\nxxx"), "{death:?}");
    assert!(death.backtrace.len() < 300);

    let probe = probes.probe("p").await;
    probe
        .run(&format!("new x descriptor=\x1b[2J{}", "x".repeat(50_000)))
        .await;
    let death = probes.death_in("p").await;
    death.assert(Cause::Crashed, &["not a binder interface that it exports"]);
    assert!(
        death.reason.len() < 500 && !death.reason.contains('\x1b'),
        "{death:?}"
    );
    probes.assert_only_died(&["names", "p"]).await;
}

#[tokio::test(start_paused = true)]
async fn the_stack_has_the_size_that_is_set_and_an_overflow_names_its_key() {
    let wit = "package test:core; world guest { export run: func(depth: u32); }";
    let module = r#"(module (func $run (export "run") (param i32)
        (if (local.get 0) (then (call $run (i32.sub (local.get 0) (i32.const 1)))))))"#;
    for (config, fits) in [("", true), ("limits.stack = '256 KiB'", false)] {
        let probes = Probes::simulated(config).await;
        probes
            .component("p", crate::support::from_wit(wit, module), "")
            .await;
        let service = probes.bind("p/svc").await.unwrap();
        assert_eq!(service.call::<()>("run", (50_000,)).await.is_ok(), fits);
        assert_eq!(
            probes.log().contains("raise `limits.stack` from 256"),
            !fits
        );
    }
}
