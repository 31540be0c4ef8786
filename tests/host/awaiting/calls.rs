//! Calls to and from async processes.

use bindery::{Cause, EventKind};
use futures::future::join_all;

use super::{record, settle};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_thousand_calls_wait_at_once_in_one_process() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    client
        .gives("time together 1000 do 1 sleep 100", "100")
        .await;
    client
        .gives("together 3 do 1 { sleep 5; count }", "1, 2, 3")
        .await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn callers_wait_past_the_limit_and_the_records_show_it() {
    let host = Probes::simulated("package.service.limits.concurrent-calls = 4").await;
    let (client, _service) = host.async_pair().await;
    let look = async {
        settle().await;
        let service = record(&host, "service:remote");
        assert_eq!(
            (service.is_async, service.calls_in_flight, service.queued),
            (true, 4, 6)
        );
    };
    tokio::join!(client.gives("time together 10 do 1 sleep 100", "300"), look);
    assert_eq!(record(&host, "service:remote").calls_in_flight, 0);
    assert!(!record(&host, "healthy:remote").is_async);
}

#[tokio::test(start_paused = true)]
async fn sync_and_async_packages_call_each_other() {
    let host = Probes::simulated("").await;
    let (plain, awaiting) = (
        host.probe("plain").await,
        host.async_probe("awaiting").await,
    );
    plain.gives("connect 1 awaiting/svc auto-create", "").await;
    awaiting.gives("connect 1 plain/svc", "").await;

    let script = "add 1 2 3; echo 1 1MiB; call 1 { sleep 50; who }";
    plain.gives(script, "5; unchanged; plain").await;
    let script = "add 1 2 3; echo 1 1000000; do 1 caller; together 3 do 1 say hi";
    let values = "5; unchanged; awaiting process=awaiting:remote; hi";
    awaiting.gives(script, values).await;

    // Each calls back the other while that waits.
    plain
        .gives("lend 1 self { sleep 5; do it say back }", "back")
        .await;
    awaiting
        .gives("lend 1 self call it { sleep 5; say back }", "back")
        .await;
    plain.gives("tell 1 print one", "").await;
    awaiting.gives("tell 1 print two", "").await;
    host.wait_for("awaiting:remote: one").await;
    host.wait_for("plain:remote: two").await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn async_processes_call_each_other_back_and_themselves() {
    let host = Probes::simulated("").await;
    let (client, service) = host.async_pair().await;
    client
        .gives("give 1 self lend it self do it who", "client")
        .await;
    client.gives("do self { sleep 1; who }", "client").await;
    service.gives("connect 1 client/svc", "").await;
    let crossing =
        [&client, &service].map(|it| it.gives("sleep 1; do 1 { sleep 1; say hi }", "hi"));
    join_all(crossing).await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn each_call_keeps_its_identity_across_awaits() {
    let host = Probes::simulated("").await;
    let _service = host.async_probe("service").await;
    let mut clients = Vec::new();
    for name in ["a", "b", "c"] {
        let client = host.async_probe(name).await;
        client.gives("connect 1 service/svc", "").await;
        clients.push((name, client));
    }
    join_all(
        clients
            .iter()
            .zip([7, 5, 3])
            .map(async |((name, client), ms)| {
                let script =
                    format!("together 20 do 1 {{ who; sleep {ms}; who; sleep {ms}; who }}");
                client.gives(&script, &[*name; 3].join("; ")).await;
            }),
    )
    .await;

    // Work that outlives its call has no caller.
    clients[0]
        .1
        .gives("do 1 spawn { sleep 1; show who }", "")
        .await;
    host.wait_for("service:remote: none").await;
}

#[tokio::test(start_paused = true)]
async fn a_death_fails_every_call_in_flight_and_fires_links() {
    let host = Probes::simulated("").await;
    let (client, service) = host.async_pair().await;
    client.gives("link 1", "").await;
    tokio::join!(
        client.gives("together 50 do 1 sleep 1000", "dead-object"),
        service.gives("sleep 1000", "error: dead-object"),
        service.gives("sleep 10; crash", "error: dead-object"),
    );
    host.wait_for("client:remote: 1 died").await;
    host.death_in("service").await.assert(Cause::Crashed, &[]);
    host.assert_only_died(&["service"]).await;
}

#[tokio::test(start_paused = true)]
async fn the_callee_hears_of_a_caller_that_gives_up_or_dies() {
    let host = Probes::simulated("").await;
    let (client, service) = host.async_pair().await;
    let waits = |name| format!("show is-cancelled; until-cancelled; print {name} left");
    client
        .gives(
            &format!("within 10 do 1 {{ {} }}", waits("guest")),
            "gave up",
        )
        .await;
    host.wait_for("guest left").await;

    let script = waits("embedder");
    tokio::select! {
        _ = service.run(&script) => panic!("it returned"),
        () = settle() => {}
    }
    host.wait_for("embedder left").await;

    client
        .tell(&format!("do 1 {{ {} }}", waits("victim")))
        .await;
    settle().await;
    host.kill(client.pid).await.unwrap();
    host.wait_for("victim left").await;
    assert_eq!(host.output().iter().filter(|it| *it == "false").count(), 3);
    host.assert_only_died(&["client"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_cancelled_in_the_queue_never_runs() {
    let host = Probes::simulated("package.service.limits.concurrent-calls = 1").await;
    let (client, _service) = host.async_pair().await;
    let script = "spawn do 1 sleep 100; sleep 1; within 10 do 1 count; do 1 count";
    client.gives(script, "gave up; 1").await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_awaits_too_long_times_out_and_its_process_lives() {
    let host = Probes::simulated("timeouts.call = '1s'").await;
    let (client, service) = host.async_pair().await;
    client.tell("show time show do 1 sleep 5000").await;
    host.wait_for("1000").await;
    assert_eq!(host.output(), ["timed-out", "1000"]);
    service.gives("pid", &service.pid.to_string()).await;
}

#[tokio::test(start_paused = true)]
async fn a_message_over_the_limit_fails_only_its_call() {
    let host = Probes::simulated("package.service.limits.message = '4KiB'").await;
    let (client, _service) = host.async_pair().await;
    let script = "echo 1 5000; do 1 text 5000; echo 1 3000";
    client
        .gives(script, "too-large; too-large; unchanged")
        .await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn overlapping_calls_are_traced_each_with_its_own_return() {
    let host = Probes::on(
        TestHost::builder("")
            .simulated_time(true)
            .trace_calls(true)
            .into(),
    )
    .await;
    let service = host.async_probe("service").await;
    let before = host.recorded().len();
    tokio::join!(
        service.gives("sleep 20; say slow", "slow"),
        service.gives("sleep 10; say quick", "quick")
    );
    let (mut started, mut returned) = (Vec::new(), Vec::new());
    for event in &host.recorded()[before..] {
        match &event.kind {
            EventKind::Call {
                call,
                concurrent: true,
                ..
            } => started.push(*call),
            EventKind::Return { call, result, .. } => returned.push((*call, result.clone())),
            _ => {}
        }
    }
    let expected = [
        (started[1], r#"ok("quick")"#.into()),
        (started[0], r#"ok("slow")"#.into()),
    ];
    assert_eq!(returned, expected);
}

#[tokio::test(start_paused = true)]
async fn workers_of_an_async_package_take_one_call_each() {
    let host = Probes::simulated("").await;
    let package = super::wasi::package("a");
    package.edit("process = \":scripts\"", "workers = 2");
    host.add(package).await;
    let pool = host.bind("a/scripts").await.unwrap();
    let calls = (0..4).map(|_| pool.call::<String>("run", ("sleep 100,say hi",)));
    let start = tokio::time::Instant::now();
    assert!(
        join_all(calls)
            .await
            .iter()
            .all(|it| it.as_ref().unwrap() == "hi")
    );
    assert_eq!(start.elapsed().as_millis() / 100, 2);
}

#[tokio::test(start_paused = true)]
async fn a_process_that_waits_for_a_sync_function_cannot_be_called_and_is_told_why() {
    let host = Probes::simulated("").await;
    let probe = host.async_probe("a").await;
    probe
        .gives("add self 1 2; add self 1 2", "deadlock; deadlock")
        .await;
    assert_eq!(host.log().matches("make that function `async`").count(), 1);
    host.assert_only_died(&[]).await;
}
