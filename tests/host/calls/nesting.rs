//! Calls made back to a waiting process, and cycles of waiting processes.

use crate::support::{Probe, Probes, TestPackage, assert_in_order};

/// Three probes, each of which knows the one after it as `next`.
async fn cycle(probes: &Probes) -> [Probe; 3] {
    let cycle = [
        probes.probe("a").await,
        probes.probe("b").await,
        probes.probe("c").await,
    ];
    for (at, probe) in cycle.iter().enumerate() {
        probe.meet(&cycle[(at + 1) % 3], "next").await;
    }
    cycle
}

#[tokio::test(start_paused = true)]
async fn calls_nest_up_to_the_depth_in_each_process() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    // The service takes the odd calls: one from its queue, and 32 on top of that.
    client.gives("nest 1 65", "bottom").await;
    client.gives("nest 1 100", "too-large with 35 to go").await;
    client
        .gives("nest 1 9 { sleep 1s; say awake }", "awake")
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn too_deep_a_call_names_the_limit() {
    let probes = Probes::simulated("package.p.limits.call-depth = 2").await;
    let probe = probes.probe("p").await;
    probe.gives("call self call self say deep", "deep").await;
    let script = "call self call self call self say deeper";
    probe
        .is_refused(script, "too-large", "2 deep; raise `limits.call-depth`")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_call_comes_back_through_any_number_of_processes() {
    let probes = Probes::simulated("").await;
    let [a, ..] = &cycle(&probes).await;
    a.gives(&("call next ".repeat(9) + "pid"), &a.pid.to_string())
        .await;
}

#[tokio::test(start_paused = true)]
async fn other_calls_wait_until_the_waiting_process_has_finished() {
    let probes = Probes::simulated("").await;
    let [a, _b, c] = &cycle(&probes).await;
    a.tell("lend next self { sleep 2s; tell it print one-way; call it print nested }; print outer")
        .await;
    c.gives("sleep 1s; call next print stranger", "").await;
    probes.wait_for("a:remote: one-way").await;
    assert_eq!(probes.output(), ["nested", "outer", "stranger", "one-way"]);
}

#[tokio::test(start_paused = true)]
async fn a_component_that_cannot_be_reentered_gives_deadlock() {
    let probes = Probes::simulated("").await;
    let closed = probes
        .probe_from(TestPackage::probe_with("closed", "reentrant = false"))
        .await;
    closed.meet(&probes.probe("other").await, "other").await;
    closed
        .gives(
            "lend other self add it 1 2; add self 1 2; add other 1 2",
            "deadlock; deadlock; 3",
        )
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn the_call_that_would_close_a_cycle_gets_deadlock_at_once_and_the_rest_go_on() {
    let probes = Probes::simulated("").await;
    let [a, b, c] = &cycle(&probes).await;
    let start = tokio::time::Instant::now();
    let answers = tokio::join!(
        a.run("sleep 1s; add next 1 1"),
        b.run("sleep 2s; add next 2 2"),
        c.run("sleep 3s; add next 3 3"),
    );
    assert_eq!(answers, ("2".into(), "4".into(), "deadlock".into()));
    assert_eq!(start.elapsed().as_secs(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_cycle_is_seen_through_calls_that_have_not_had_to_wait() {
    for (closing, refusal) in [
        ("add next 1 1", "deadlock"),
        ("call self add next 1 1", "deadlock"),
        (
            "connect 1 c/svc action=new auto-create; why",
            "while it waits",
        ),
    ] {
        let probes = Probes::simulated("").await;
        let [a, _b, c] = &cycle(&probes).await;
        let start = tokio::time::Instant::now();
        // The first call leaves a record that the second uses again.
        let script = format!("sleep 2s; quiet add next 0 0; call next {{ {closing} }}");
        let (closed, queued) = tokio::join!(a.run(&script), c.run("sleep 1s; add next 3 3"));
        assert!(closed.contains(refusal), "{closing}: {closed}");
        assert_eq!(
            (queued.as_str(), start.elapsed().as_millis() / 100),
            ("6", 20)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_nested_call_that_outlasts_its_callers_timeout_leaves_no_cycle() {
    let probes = Probes::simulated("timeouts.call = '10s'").await;
    let [a, _b, c] = &cycle(&probes).await;
    // `a` runs a nested call that `b` gives up on. Then `b` waits for `c`, which waits for `a`.
    a.meet(&probes.probe("slow").await, "slow").await;
    a.meet(&probes.probe("slower").await, "slower").await;
    a.tell("lend next self { call it { call slow sleep 6s; call slower sleep 6s }; show add next 1 1 }").await;
    c.tell("sleep 5s; show add next 2 2").await;
    probes.wait_for("add next 1 1 ->").await;
    // By then the call from `a` has timed out as well, which breaks the cycle.
    assert_in_order(&probes.log(), &["add next 2 2 -> 4", "add next 1 1 -> 2"]);
    probes.assert_only_died(&[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn cycles_that_close_on_two_threads_at_once_never_hang() {
    let probes = Probes::real("").await;
    let racers = cycle(&probes).await.map(|probe| {
        tokio::spawn(async move {
            for _ in 0..100 {
                let answer = probe.run("add next 1 1; nest next 3").await;
                assert!(
                    !answer.contains("timed-out") && !answer.contains("error"),
                    "{answer}"
                );
            }
            probe
        })
    });
    let _finished = futures::future::try_join_all(racers).await.unwrap();
    probes.assert_only_died(&[]).await;
}
