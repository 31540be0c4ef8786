//! A caller stops waiting after the call time. Only a callee that used the time itself is killed.

use std::time::Duration;

use bindery::Cause;

use crate::support::Probes;

#[tokio::test(start_paused = true)]
async fn a_sleeper_is_killed_and_those_who_waited_for_it_are_not() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    let sleeper = probes.probe("sleeper").await;
    service.meet(&sleeper, "sleeper").await;
    client
        .tell("call 1 { sleep 20s; show call sleeper sleep; sleep 9s; print done }")
        .await;

    assert_eq!(
        probes
            .wait_for("client:remote: call 1")
            .await
            .time
            .as_secs(),
        30
    );
    assert!(probes.output()[0].ends_with("-> timed-out"));
    assert_eq!(
        probes
            .wait_for("sleeper:remote: process died")
            .await
            .time
            .as_secs(),
        50
    );
    let death = probes.death_in("sleeper").await;
    death.assert(
        Cause::NotResponding,
        &["in test:probe/probe.do", "30s", "`timeouts.call`"],
    );
    death.assert_in("sleep");
    probes
        .wait_for("service:remote: call sleeper sleep -> timed-out")
        .await;
    probes.wait_for("service:remote: done").await;
    probes.assert_only_died(&["sleeper"]).await;
}

#[tokio::test(start_paused = true)]
async fn time_in_a_queue_counts_for_the_caller_and_not_against_the_callee() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 20s").await;
    client
        .tell("call 1 { sleep 20s; print finished }; add 1 1 2")
        .await;
    probes.wait_for("print finished } -> timed-out").await;
    probes.wait_for("service:remote: finished").await;
    // The late answer is not taken for the next one.
    probes.wait_for("add 1 1 2 -> 3").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_timed_out_in_the_queue_never_runs() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 20s").await;
    service.tell("sleep 20s").await;
    client.tell("call 1 crash").await;
    probes.wait_for("call 1 crash -> timed-out").await;
    service.gives("pid", &service.pid.to_string()).await;
}

#[tokio::test(start_paused = true)]
async fn short_sleeps_add_up_within_one_call_but_not_across_calls() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe("p").await;
    for _ in 0..3 {
        probe.gives("repeat 29 sleep 1s", "").await;
    }
    probe.tell("repeat 31 call self sleep 1s").await;
    probes
        .death_in("p")
        .await
        .assert(Cause::NotResponding, &["30s"]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stalls_in_a_callback_is_killed_and_its_service_is_not() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    client.tell("lend 1 self show call it sleep").await;
    probes
        .death_in("client")
        .await
        .assert(Cause::NotResponding, &["`timeouts.call`"]);
    probes
        .wait_for("service:remote: call it sleep -> timed-out")
        .await;
    probes.assert_only_died(&["client"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_callback_may_wait_for_other_processes_past_its_own_time() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    client
        .gives(
            "timer 1 0ms { repeat 3 call 1 sleep 25s; print patient }",
            "",
        )
        .await;
    probes.wait_for("client:remote: patient").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_drops_its_future_leaves_the_callee_to_finish() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe("p").await;
    let call = probe.run("sleep 5s; print finished");
    tokio::time::timeout(std::time::Duration::from_secs(1), call)
        .await
        .unwrap_err();
    probes.wait_for("p:remote: finished").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_package_has_the_times_that_it_is_given_and_its_callers_wait_that_long() {
    let config = "package.service.timeouts = { call = '5m', foreground = '2m' }\n\
                  package.hasty.timeouts = { call = '1s' }";
    let probes = Probes::simulated(config).await;
    let (client, service) = probes.pair().await;
    service.gives("sleep 4m; say done", "done").await;
    client.tell("call 1 { sleep 4m; say slow }").await;
    tokio::time::sleep(Duration::from_mins(4)).await;
    probes.wait_for("-> slow").await;
    let launched = probes.launch("service/main", ["sleep 100s; finish 7"]);
    assert_eq!(launched.unwrap().wait().await.unwrap(), 7);

    let hasty = probes.probe("hasty").await;
    hasty.gives("sleep 2s", "error: timed-out").await;
    probes.assert_only_died(&["hasty"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_connections_call_behind_a_hang_is_sent_again_but_a_binders_is_not() {
    let probes = Probes::simulated("").await;
    let service = probes.probe("service").await;
    let binder = service.binder();
    service.tell("sleep").await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    let (typed, wave, direct) = tokio::join!(
        service.run("say typed"),
        service.connection.call_wave("do(\"say wave\")"),
        binder.call::<String>("do", ("say direct",))
    );
    assert_eq!((&*typed, &*wave.unwrap()), ("typed", "\"wave\""));
    assert!(direct.unwrap_err().to_string().starts_with("dead-object"));
}
