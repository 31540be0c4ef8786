//! Killing a process in the middle of a call harms nobody else in that call.

use bindery::Cause;

use crate::support::Probes;

#[tokio::test(start_paused = true)]
async fn a_callee_finishes_unharmed_when_its_caller_is_killed() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    client
        .tell("lend 1 self { print begun; sleep 5s; show add it 1 2 }")
        .await;
    probes.wait_for("service:remote: begun").await;
    probes.kill(client.pid).await.unwrap();

    let death = probes.death_in("client").await;
    death.assert(Cause::Killed, &["the operator killed it"]);
    death.assert_in("calls::command");
    probes
        .wait_for("service:remote: add it 1 2 -> dead-object")
        .await;
    service.gives("pid", &service.pid.to_string()).await;
    probes.assert_only_died(&["client"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_killed_callers_queued_call_never_runs() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 5s").await;
    client.tell("print calling; call 1 crash").await;
    probes.wait_for("client:remote: calling").await;
    probes.kill(client.pid).await.unwrap();
    service.gives("pid", &service.pid.to_string()).await;
}

#[tokio::test(start_paused = true)]
async fn any_process_of_a_nested_chain_can_be_killed_and_the_others_unwind() {
    let names = ["a", "b", "c"];
    for victim in 0..3 {
        let probes = Probes::simulated("").await;
        let chain = [
            probes.probe("a").await,
            probes.probe("b").await,
            probes.probe("c").await,
        ];
        for (at, probe) in chain.iter().enumerate() {
            probe.meet(&chain[(at + 1) % 3], "next").await;
        }
        // Twice round, and the deepest frame is in `a`.
        let script = (0..6).fold("print deepest; sleep 5s".to_owned(), |inner, _| {
            format!("quiet call next {{ {inner} }}; print unwound")
        });
        chain[0].tell(&script).await;
        probes.wait_for("deepest").await;
        probes.kill(chain[victim].pid).await.unwrap();

        for survivor in (0..3).filter(|at| *at != victim) {
            let unwound = format!("{}:remote: unwound", names[survivor]);
            assert!(probes.wait_for_times(&unwound, 2).await.time.as_secs() <= 5);
            chain[survivor]
                .gives("pid", &chain[survivor].pid.to_string())
                .await;
        }
        probes.assert_only_died(&[names[victim]]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_process_can_be_killed_in_each_kind_of_wait() {
    let probes = Probes::simulated("limits.one-way-calls = 2").await;
    let service = probes.probe("service").await;
    let waits = [
        ("asleep", "sleep"),
        ("room", "flood 1 5"),
        ("binder", "connect 2 service/svc data=new:"),
    ];
    for (name, wait) in waits {
        let probe = probes.probe(name).await;
        probe.gives("connect 1 service/svc auto-create", "").await;
        service.tell("sleep 5s").await;
        probe
            .tell(&format!("print waiting; {wait}; print survived"))
            .await;
        let since = probes
            .wait_for(&format!("{name}:remote: waiting"))
            .await
            .time;
        probes.kill(probe.pid).await.unwrap();
        assert_eq!(
            probes
                .wait_for(&format!("{name}:remote: process died"))
                .await
                .time,
            since
        );
    }
    assert!(!probes.log().contains("survived"));
    probes.assert_only_died(&waits.map(|wait| wait.0)).await;
}
