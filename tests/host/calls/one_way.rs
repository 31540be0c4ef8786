//! One-way calls: their order, and what happens when a queue is full or the host stops.

use crate::support::{Probes, TestPackage, assert_in_order};

const SHORT_QUEUES: &str = "limits.one-way-calls = 10";

fn dropped(probes: &Probes) -> u64 {
    probes
        .snapshot()
        .calls
        .iter()
        .map(|count| count.dropped)
        .sum()
}

#[tokio::test(start_paused = true)]
async fn the_sender_goes_on_at_once_and_a_two_way_call_does_not_overtake() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    let script = "flood 1 50; backlog 1; call 1 received; backlog 1; flood 1 5; call 1 received";
    client
        .gives(script, "50; 50 in order; 0; 55 in order")
        .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn floods_from_two_threads_through_short_queues_lose_and_reorder_nothing() {
    let probes = Probes::real(SHORT_QUEUES).await;
    let (client, service) = probes.pair().await;
    let second = probes.probe("second").await;
    second.gives("connect 1 service/svc auto-create", "").await;
    for sender in [&client, &second] {
        sender
            .tell("repeat 10 { flood 1 100; quiet add 1 1 1 }; print sent")
            .await;
    }
    probes.wait_for_times("remote: sent", 2).await;
    service.gives("received", "2000 in order").await;
}

#[tokio::test(start_paused = true)]
async fn a_client_waits_for_capacity_by_count_and_by_size() {
    for (config, most) in [
        (SHORT_QUEUES, "10"),
        ("limits.one-way-bytes = '40 KiB'", "3"),
    ] {
        let probes = Probes::simulated(config).await;
        let (client, service) = probes.pair().await;
        service.gives("on number: sleep 1100ms", "").await;
        client.gives("flood 1 20 10KiB; backlog 1", most).await;
        service.gives("received", "20 in order").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_gives_up_on_capacity_after_the_call_time() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (client, service) = probes.pair().await;
    service
        .gives(
            "timer 1 0ms { print asleep; sleep 19s }; timer 2 0ms sleep 19s",
            "",
        )
        .await;
    probes.wait_for("asleep").await;
    client.tell("flood 1 12; call 1 received").await;
    let drop = probes
        .wait_for("client:remote: one-way call to test:probe/probe.number dropped: timed-out")
        .await;
    assert_eq!(drop.time.as_secs(), 30);
    probes.wait_for("received -> 11 in order, 1 skipped").await;
    assert_eq!(dropped(&probes), 1);
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_listener_that_never_drains_costs_a_service_one_second_and_others_nothing() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (stuck, service) = probes.pair().await;
    let good = probes.probe("good").await;
    service.meet(&stuck, "stuck").await;
    service.meet(&good, "good").await;
    stuck.tell("print asleep; sleep 20s").await;
    probes.wait_for("asleep").await;

    let start = tokio::time::Instant::now();
    service
        .gives("repeat 100 { flood stuck 1; flood good 1 }", "")
        .await;
    assert_eq!(start.elapsed().as_secs(), 1);
    good.gives("received", "100 in order").await;
    assert_eq!(dropped(&probes), 90);
    let report = probes
        .wait_for_times("number dropped", 90)
        .await
        .kind
        .to_string();
    assert_in_order(&report, &["queue is full", "`limits.one-way-calls`"]);

    stuck.gives("received", "10 in order").await;
    service
        .gives(
            "flood stuck 5; call stuck received",
            "15 in order, 90 skipped",
        )
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn drops_go_on_until_the_queue_has_half_emptied() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (slow, service) = probes.pair().await;
    service.meet(&slow, "slow").await;
    slow.gives("on number: sleep 2s", "").await;
    let script = "flood slow 11; backlog slow; sleep 4s; flood slow 1; backlog slow; \
                  sleep 4s; flood slow 1; backlog slow";
    service.gives(script, "9; 7; 6").await;
}

#[tokio::test(start_paused = true)]
async fn a_flooder_does_not_fill_another_senders_queue() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (client, service) = probes.pair().await;
    let flooder = probes.probe("flooder").await;
    flooder.meet(&service, "service").await;
    service.tell("sleep 10s").await;
    flooder.gives("flood service 500", "").await;
    client
        .gives("flood 1 10; call 1 received", "20 in order")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_to_a_process_that_waits_for_the_sender_drops_at_once() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (client, _service) = probes.pair().await;
    let start = tokio::time::Instant::now();
    client
        .gives("lend 1 self flood it 15; flood self 12", "")
        .await;
    assert_eq!(start.elapsed().as_secs(), 0);
    client.gives("received", "20 in order").await;
    probes.wait_for_times("number dropped: deadlock", 7).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_cannot_be_made_is_dropped_and_reported_unless_its_object_is_dead() {
    let probes = Probes::simulated("limits.message = '64 KiB'").await;
    let (client, service) = probes.pair().await;
    client.gives("flood 1 1 65KiB", "").await;
    probes
        .wait_for("number dropped: too-large: the arguments passed 64.0 KiB")
        .await;
    probes.assert_only_died(&[]).await;

    let before = dropped(&probes);
    probes.kill(service.pid).await.unwrap();
    client.gives("flood 1 5; backlog 1", "0").await;
    assert_eq!(dropped(&probes), before);
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_waits_for_capacity_goes_on_when_the_receiver_dies() {
    let probes = Probes::simulated(SHORT_QUEUES).await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 2s; crash").await;
    let start = tokio::time::Instant::now();
    client.gives("flood 1 50; alive 1", "false").await;
    assert_eq!(start.elapsed().as_secs(), 2);
}

#[tokio::test(start_paused = true)]
async fn calls_from_on_destroy_run_before_their_receiver_is_destroyed() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service
        .gives("on number: sleep 100ms; on destroy: show received", "")
        .await;
    client.gives("on destroy: flood 1 5", "").await;
    probes.add(TestPackage::probe("app")).await;
    let script = "connect 1 service/svc auto-create; on destroy: flood 1 10; print ready";
    probes.launch("app/main", [script]).unwrap();
    probes.wait_for("app: ready").await;
    probes.shutdown().await;
    assert_in_order(&probes.log(), &["received -> 15 in order"]);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_queued_at_a_shutdown_can_still_use_other_services() {
    let probes = Probes::simulated("").await;
    // Of services that are not bound to each other, the newest stops first.
    let (relay, _store) = (probes.probe("relay").await, probes.probe("store").await);
    relay
        .tell("sleep 1s; connect 1 store/svc auto-create; tell 1 { print relayed }")
        .await;
    probes.shutdown().await;
    assert_eq!(probes.output(), ["relayed"]);
}

#[tokio::test(start_paused = true)]
async fn a_service_that_keeps_calling_itself_does_not_hold_up_a_shutdown() {
    let probes = Probes::simulated("").await;
    let service = probes.probe("service").await;
    let script =
        "keep self me; on number: { sleep 10ms; flood me 1 }; on destroy: off number; flood me 1";
    service.gives(script, "").await;
    let start = tokio::time::Instant::now();
    probes.shutdown().await;
    assert!(start.elapsed().as_millis() < 200, "{:?}", start.elapsed());
    assert_eq!(dropped(&probes), 0);
}

#[tokio::test(start_paused = true)]
async fn services_that_a_shutdown_has_no_time_for_are_reported() {
    let probes = Probes::simulated("timeouts.shutdown = '1s'").await;
    let (client, _service) = probes.pair().await;
    client.gives("on destroy: sleep 3s", "").await;
    probes.shutdown().await;
    let log = probes.log();
    for warning in [
        "client:remote: the shutdown cut a call or a callback short",
        "service:remote: the shutdown had no time left to stop its services",
    ] {
        assert!(log.contains(warning), "{log}");
    }
    let has_backtrace = |event: &bindery::Event| matches!(&event.kind, bindery::EventKind::ProcessDied { backtrace, .. } if !backtrace.is_empty());
    assert!(probes.recorded().iter().any(has_backtrace), "{log}");
}

#[tokio::test(start_paused = true)]
async fn calls_that_a_shutdown_has_no_time_for_are_reported() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.gives("on number: sleep 3s", "").await;
    client
        .gives("flood 1 10; on destroy: print stopped in order", "")
        .await;
    probes.shutdown().await;
    let log = probes.log();
    assert_in_order(
        &log,
        &[
            "stopped in order",
            "service:remote: the shutdown cut a one-way call short",
        ],
    );
    assert_eq!(
        log.matches("number dropped: unavailable: the host shut down")
            .count(),
        6
    );
    assert_eq!(dropped(&probes), 6);
}
