//! Guests that spin or sleep. Only the spinners need real time.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bindery::{Cause, Intent};
use futures::future::join_all;
use rustix::time::{ClockId, clock_gettime};

use crate::support::{Probes, TestHost, TestPackage, from_wit};

const SHORT_DEADLINES: &str = "timeouts = { foreground = '40s', background = '80s' }";

#[tokio::test(start_paused = true)]
async fn a_sleeper_in_a_callback_is_killed_at_the_foreground_time() {
    let probes = Probes::simulated(SHORT_DEADLINES).await;
    let probe = probes.probe("p").await;
    probe.gives("on bind: sleep", "").await;
    let _binding = probes
        .bind_with(Intent::from("p/svc").action("new"), Default::default())
        .await;
    probes.assert_only_died(&[]).await;

    let death = probes.death_in("p").await;
    death.assert(
        Cause::NotResponding,
        &["in on-bind", "40s", "`timeouts.foreground`"],
    );
    death.assert_in("sleep");
    assert_eq!(probes.wait_for("process died").await.time.as_secs(), 40);
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_callback_asked_for_in_the_background_gets_the_background_time() {
    let probes = Probes::simulated(SHORT_DEADLINES).await;
    let (client, _service) = probes.pair().await;
    client
        .gives(
            "bind 2 service/svc auto-create not-foreground action=do:sleep",
            "",
        )
        .await;
    let death = probes.death_in("service").await;
    death.assert(
        Cause::NotResponding,
        &["in on-bind", "1m 20s", "`timeouts.background`"],
    );
    probes.assert_only_died(&["service"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_clients_callback_gets_the_foreground_time() {
    let probes = Probes::simulated(SHORT_DEADLINES).await;
    let (client, _service) = probes.pair().await;
    client
        .gives("on connected: sleep; bind 2 service/svc not-foreground", "")
        .await;
    let death = probes.death_in("client").await;
    death.assert(Cause::NotResponding, &["in on-service-connected", "40s"]);
    probes.assert_only_died(&["client"]).await;
}

/// A component whose core module has `$sleep`, for an hour.
fn sleeper(exports: &str, items: &str) -> Vec<u8> {
    let wit = format!(
        "package test:sleeper;
        world guest {{ import wasi:clocks/monotonic-clock@0.2.0; {exports} }}
        package wasi:cli@0.2.0 {{ interface run {{ run: func() -> result; }} }}
        package wasi:io@0.2.0 {{ interface poll {{ resource pollable {{ block: func(); }} }} }}
        package wasi:clocks@0.2.0 {{
            interface monotonic-clock {{
                use wasi:io/poll@0.2.0.{{pollable}};
                subscribe-duration: func(when: u64) -> pollable;
            }}
        }}"
    );
    let module = format!(
        r#"(module
            (import "wasi:clocks/monotonic-clock@0.2.0" "subscribe-duration" (func $after (param i64) (result i32)))
            (import "wasi:io/poll@0.2.0" "[method]pollable.block" (func $block (param i32)))
            (func $sleep (call $block (call $after (i64.const 3600_000_000_000))))
            {items})"#
    );
    from_wit(&wit, &module)
}

#[tokio::test(start_paused = true)]
async fn a_sleeper_that_is_starting_is_killed_and_its_service_brought_down() {
    let probes = Probes::simulated("").await;
    let component = sleeper(
        "export run: func();",
        r#"(start $sleep) (func (export "run"))"#,
    );
    probes.component("p", component, "").await;
    let refusal = probes.bind("p/svc").await.unwrap_err().to_string();
    assert!(refusal.contains("`timeouts.process-start`"), "{refusal}");
    let death = probes.death_in("p").await;
    death.assert(Cause::NotResponding, &["while starting", "10s"]);
    death.assert_in("sleep");
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_sleep_straight_after_giving_up_the_core_is_still_timed() {
    let probes = Probes::real("timeouts.process-start = '1s'").await;
    // Ticks pass in the short sleep, so the guest is interrupted at the top of the loop.
    let items = r#"(func (export "run")) (start $nap)
        (func $nap
            (call $block (call $after (i64.const 50_000_000)))
            (loop (call $block (call $after (i64.const 3600_000_000_000))) (br 0)))"#;
    probes
        .component("p", sleeper("export run: func();", items), "")
        .await;
    probes.start_service("p/svc").await.unwrap();
    probes
        .death_in("p")
        .await
        .assert(Cause::NotResponding, &["while starting"]);
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_commands_main_has_no_deadline() {
    let probes = Probes::simulated("").await;
    let run =
        r#"(func (export "wasi:cli/run@0.2.0#run") (result i32) (call $sleep) (i32.const 0))"#;
    let manifest = "[package]\nname = 'p'\nversion = '1.0.0'\n[[activity]]\nname = 'main'\ncomponent = 'it.wasm'";
    let component = sleeper("export wasi:cli/run@0.2.0;", run);
    probes
        .add(TestPackage::new(manifest).with("it.wasm", component))
        .await;
    let start = tokio::time::Instant::now();
    assert_eq!(
        probes
            .launch("p/main", [""; 0])
            .unwrap()
            .wait()
            .await
            .unwrap(),
        0
    );
    assert!(start.elapsed() >= Duration::from_secs(3600));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_spinner_is_killed_with_its_backtrace_in_a_call_in_a_callback_and_while_starting() {
    let probes =
        Probes::real("timeouts = { call = '3s', foreground = '1s', process-start = '1s' }").await;
    let (client, _service) = probes.pair().await;
    let other = probes.probe("other").await;
    client.tell("call 1 spin").await;
    other.tell("on connected: spin; bind 1 healthy/svc").await;
    let items = r#"(func $spin (loop (br 0))) (start $spin) (func (export "run"))"#;
    let wit = "package test:core; world guest { export run: func(); }";
    probes
        .component("starter", from_wit(wit, &format!("(module {items})")), "")
        .await;
    probes.start_service("starter/svc").await.unwrap();

    let keys = [
        ("service", "call`"),
        ("other", "foreground`"),
        ("starter", "process-start`"),
    ];
    for (name, key) in keys {
        let death = probes.death_in(name).await;
        death.assert(Cause::NotResponding, &["`timeouts.", key]);
        death.assert_in("spin");
    }
    probes.wait_for("call 1 spin -> timed-out").await;
    probes.assert_only_died(&keys.map(|key| key.0)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn more_spinners_than_cores_stall_nobody_and_can_be_killed() {
    let probes = Probes::real("timeouts.call = '10m'").await;
    let names = ["a", "b", "c", "d", "e", "f"];
    let spinners = join_all(names.map(|name| probes.probe(name))).await;
    let scripts = [
        "spin",
        "repeat 4000000000 quiet add self 1 1",
        "repeat 4000000000 sleep 0ms",
    ];
    for (spinner, script) in spinners.iter().zip(scripts.iter().cycle()) {
        spinner.tell(&format!("print spinning; {script}")).await;
    }
    probes.wait_for_times("spinning", names.len()).await;
    for _ in 0..5 {
        probes.assert_only_died(&[]).await;
    }
    for spinner in &spinners {
        probes.kill(spinner.pid).await.unwrap();
    }
    probes.death_in("a").await.assert_in("spin");
    probes.assert_only_died(&names).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn time_spent_waiting_for_a_core_is_not_held_against_a_process() {
    let probes = Probes::real("timeouts.foreground = '1s'").await;
    let names = ["a", "b", "c", "d"];
    let sharers = join_all(names.map(|name| probes.probe(name))).await;
    for sharer in &sharers {
        sharer
            .tell("on connected: { spin 1500ms; print done }; bind 1 healthy/svc")
            .await;
    }
    probes.wait_for_times("remote: done", names.len()).await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn time_inside_long_host_calls_counts_in_full() {
    const EACH: Duration = Duration::from_millis(300);
    let builder = TestHost::builder("timeouts.process-start = '1s'");
    let calls = Arc::new(AtomicU32::new(0));
    let counted = calls.clone();
    let builder = builder.interface("test:slow/slow", None, |linker| {
        linker
            .instance("test:slow/slow")?
            .func_wrap("work", move |_, (): ()| {
                counted.fetch_add(1, Relaxed);
                let on_core = || clock_gettime(ClockId::ThreadCPUTime);
                let start = on_core();
                while Duration::try_from(on_core() - start).unwrap() < EACH {}
                Ok(())
            })
    });
    let probes = Probes::on(builder.into()).await;
    let wit = "package test:slow; interface slow { work: func(); } world guest { import slow; export run: func(); }";
    let module = r#"(module (import "test:slow/slow" "work" (func $work))
        (func $spin (loop (call $work) (br 0))) (start $spin) (func (export "run")))"#;
    probes.component("p", from_wit(wit, module), "").await;
    probes.start_service("p/svc").await.unwrap();
    probes
        .death_in("p")
        .await
        .assert(Cause::NotResponding, &["1s"]);
    // Four calls fill the second, and the guest is stopped at its first check after them.
    assert!((4..=5).contains(&calls.load(Relaxed)), "{calls:?}");
}
