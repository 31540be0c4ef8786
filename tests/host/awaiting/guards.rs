//! Async guests that misbehave. Each test also checks that nobody else suffers.

use std::time::Duration;

use bindery::{Cause, Event, EventKind};

use super::record;
use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_task_that_spins_is_stopped_and_so_is_one_that_only_yields() {
    for script in ["spin", "sleep 1; spin", "churn", "spawn { sleep 1; spin }"] {
        let host = Probes::real("package.a.timeouts.call = '300ms'").await;
        let probe = host.async_probe("a").await;
        probe.tell(script).await;
        host.death_in("a").await.assert(Cause::NotResponding, &[]);
        host.assert_only_died(&["a"]).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn endless_work_in_the_background_starves_nobody() {
    let host = Probes::real("").await;
    let (client, service) = host.async_pair().await;
    service.gives("spawn churn; spawn churn", "").await;
    client
        .gives("spawn bytes 1 endless; spawn beats 1 endless", "")
        .await;
    client
        .gives("repeat 20 add 1 1 1; rows 1 100 10", "100 rows")
        .await;
    host.assert_only_died(&[]).await;
    host.kill(service.pid).await.unwrap();
    host.death_in("service").await.assert(Cause::Killed, &[]);
}

#[tokio::test(start_paused = true)]
async fn calls_that_never_return_cannot_keep_every_place() {
    let host =
        Probes::simulated("package.service.limits.concurrent-calls = 3\nrestart.crash-limit = 1")
            .await;
    let (client, _service) = host.async_pair().await;
    client
        .gives("together 3 within 5 do 1 sleep endless", "gave up")
        .await;
    let words = ["3 calls in flight", "limits.concurrent-calls"];
    host.death_in("service")
        .await
        .assert(Cause::NotResponding, &words);
    host.assert_only_died(&["service"]).await;
    assert_eq!(host.snapshot().barred[0].caller.as_deref(), Some("client"));
}

#[tokio::test(start_paused = true)]
async fn a_blocking_wait_has_the_deadline_of_its_task() {
    let host = Probes::simulated("").await;
    let probe = host.async_probe("a").await;
    probe.tell("sleep 1; block 100000000").await;
    host.death_in("a")
        .await
        .assert(Cause::NotResponding, &["tell"]);
    host.assert_only_died(&["a"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_is_never_read_or_never_closed_holds_up_nothing() {
    let host = Probes::simulated("").await;
    let (client, service) = host.async_pair().await;
    let script =
        "repeat 50 { unread 1 endless; dump 1 endless }; within 1000 bytes 1 10 sleep endless";
    client.gives(script, "gave up").await;
    tokio::time::sleep(Duration::from_secs(3600)).await;
    service.gives("say well", "well").await;
    assert_eq!(record(&host, "client:remote").open_streams, 50);
    assert!(record(&host, "client:remote").memory < 16 << 20);
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn hoarding_calls_or_waits_ends_only_the_hoarder() {
    for script in [
        "together 100000 do 1 sleep endless",
        "together 100000 sleep endless",
    ] {
        let limits = "package.client.limits = { handles = 100, concurrent-calls = 10 }";
        let host = Probes::simulated(limits).await;
        let (client, _service) = host.async_pair().await;
        client.gives(script, "error: dead-object").await;
        host.death_in("client")
            .await
            .assert(Cause::Crashed, &["limits.handles"]);
        host.assert_only_died(&["client"]).await;
    }
}

#[tokio::test]
async fn a_client_that_hoards_streams_is_refused_before_their_writer_suffers() {
    let host = Probes::real("timeouts.call = '2m'").await;
    let (client, _service) = host.async_pair().await;
    client
        .gives("repeat 3000 rows 1 1 1; rows 1 1 1", "1 rows")
        .await;
    client
        .gives("repeat 3000 unread 1 1; unread 1 1", "too-large")
        .await;
    client.gives("do 1 sleep 1", "").await;
    assert_eq!(record(&host, "service:remote").open_streams, 2048);
    host.assert_only_died(&[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_composed_task_that_outlives_its_caller_does_not_hang_the_host() {
    let host = Probes::real("").await;
    host.component("a", from_wat(include_str!("orphan.wat")), "")
        .await;
    let service = host.bind("a/svc").await.unwrap();
    service.call_wave("start()").await.unwrap();
    for _ in 0..100 {
        let call = tokio::time::timeout(PATIENCE, service.call_wave("nop()"));
        call.await.unwrap().unwrap();
    }
    host.assert_only_died(&[]).await;
}

#[tokio::test]
async fn calls_that_each_start_the_next_leave_no_chain_behind() {
    let host = Probes::real("").await;
    let probe = host.async_probe("a").await;
    probe.gives("relay self 20000", "").await;
    let is_over = |it: &Event| {
        matches!(
            it.kind,
            EventKind::Output { .. } | EventKind::ProcessDied { .. }
        )
    };
    assert_eq!(
        host.wait_until(is_over).await.kind.to_string(),
        "the relay has ended"
    );
    host.kill(probe.pid).await.unwrap();
    host.assert_only_died(&["a"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_quick_calls_does_not_starve_a_task_that_yields() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    let yielding = "spawn show do 1 { sleep 2; repeat 3 yield; count }";
    client
        .gives(
            &format!("{yielding}; sleep 2; together 1000 do 1 quiet count"),
            "",
        )
        .await;
    let turn: u32 = host.output()[0].parse().unwrap();
    assert!(turn < 500, "{turn}");
}
