//! Hosts that die or are cut off. Nothing hangs, no call runs twice, and no binding is left.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::server::Wire;
use super::*;

/// For hosts whose clock is put forward, so that only the lease can run out.
const ONLY_A_LEASE: &str =
    "timeouts = { lease = '20s', call = '30d', foreground = '30d', background = '30d' }";

/// Puts the clock forward by a lease at a time, until `is_so`. The runtime must have one thread.
async fn pass_leases_until(is_so: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so() {
        assert!(Instant::now() < deadline, "the lease did not run out");
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(21)).await;
        tokio::time::resume();
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn when_a_serving_host_is_killed_its_clients_move_to_another() {
    let (server, package, cli) = (Server::start(""), TestPackage::probe("far"), Cli::new());
    let doomed = cli.serve(&["--nats", &server.url(), "--offer", "far", package.path()]);
    let (here, near) = client(&server.url(), "", &["far"]).await;
    run(
        &near,
        "connect 1 far/svc auto-create timeout=2m; keep 1 old; link 1 9; write /data/x 1",
    )
    .await;
    let (heir, _) = serving(&server.url(), "", &package).await;

    let in_flight = run(&near, "call 1 { print once; sleep 25s }");
    let kill = tokio::task::spawn_blocking(move || {
        let ran = cli.until(&["logs"], |logs| logs.contains("once"));
        doomed.stop(Signal::KILL);
        ran
    });
    assert_eq!(in_flight.await, "dead-object");
    assert_eq!(kill.await.unwrap().matches("once").count(), 1);
    here.wait_for("near:remote: on-service-connected far/svc key=1")
        .await;
    assert_in_order(
        &here.log(),
        &["on-service-disconnected far/svc key=1 cause=unreachable"],
    );
    here.wait_for("on-binder-died 9").await;
    assert_eq!(run(&near, "add old 1 1; add 1 1 1").await, "dead-object; 2");
    assert!(heir.output().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn when_a_clients_host_is_killed_its_connections_are_unbound() {
    let (server, near, cli) = (Server::start(""), TestPackage::probe("near"), Cli::new());
    let (there, _) = serving(&server.url(), "", &TestPackage::probe("far")).await;
    let script = "connect 1 far/svc auto-create timeout=2m; new me; give 1 me { keep it x; link x 5; print bound }";
    let doomed = cli.spawn([
        "run",
        "--nats",
        &server.url(),
        "--remote",
        "far",
        near.path(),
        "--",
        script,
    ]);
    there.wait_for("bound").await;
    doomed.stop(Signal::KILL);
    there.wait_for("on-binder-died 5").await;
    there.wait_for("on-destroy far/svc").await;
    let left = there.snapshot();
    assert!(
        left.services.is_empty()
            && left
                .processes
                .iter()
                .all(|it| it.identity.remote_host.is_none())
    );
}

/// Loses the connection between two hosts with `fail`, and has it back with `mend`.
async fn survives(url: &str, far_url: &str, fail: impl FnOnce(), mend: impl FnOnce()) {
    let (there, _) = serving(far_url, ONLY_A_LEASE, &TestPackage::probe("far")).await;
    let (here, near) = client(url, ONLY_A_LEASE, &["far"]).await;
    let connect = "connect 1 far/svc auto-create timeout=2m; keep 1 old; add 1 1 1";
    assert_eq!(run(&near, connect).await, "2");

    fail();
    let in_flight = run(&near, "flood 1 10; print calling; call 1 { print once }");
    let both_give_up = async {
        here.wait_for("calling").await;
        let disconnected = "on-service-disconnected far/svc key=1 cause=unreachable";
        pass_leases_until(|| {
            here.log().contains(disconnected) && there.snapshot().services.is_empty()
        })
        .await;
    };
    assert_eq!(tokio::join!(in_flight, both_give_up).0, "dead-object");
    assert_in_order(&here.log(), &["10 one-way calls", "may have been dropped"]);

    mend();
    eventually("it answers again", async || {
        run(&near, "add 1 1 1").await == "2"
    })
    .await;
    assert_eq!(run(&near, "add old 1 1").await, "dead-object");
    // Frames of the old session that arrive late are not acted on.
    assert!(there.output().is_empty());
    run(&near, "unbind 1").await;
    eventually("nothing is bound", async || {
        there.snapshot().services.is_empty()
    })
    .await;
    assert!(here.snapshot().other_connections.is_empty());
}

#[tokio::test]
async fn hosts_outlive_a_restart_of_the_server() {
    let server = std::sync::Mutex::new(Server::start(""));
    let url = server.lock().unwrap().url();
    survives(
        &url,
        &url,
        || server.lock().unwrap().kill(),
        || server.lock().unwrap().resume(),
    )
    .await;
}

#[tokio::test]
async fn a_partition_heals() {
    let server = Server::start("");
    let wire = Wire::to(&server).await;
    survives(
        &server.url(),
        &wire.url,
        || wire.set_whole(false),
        || wire.set_whole(true),
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn hosts_that_stop_in_order_report_no_loss() {
    let (server, cli) = (Server::start(""), Cli::new());
    let (there, _) = serving(&server.url(), CONFIG, &TestPackage::probe("far")).await;
    let args = [
        "call",
        "--nats",
        &server.url(),
        "--remote",
        "far",
        "far/svc",
        "add(1, 1)",
    ]
    .map(String::from);
    let called = tokio::task::spawn_blocking(move || cli.run(args))
        .await
        .unwrap()
        .expect_code(0);
    assert_eq!((&*called.stdout, &*called.stderr), ("2\n", ""));
    there.wait_for("process died (stopped)").await;
    assert!(there.snapshot().deaths.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_call_gives_up_when_no_host_is_left() {
    let server = Server::start("");
    let (there, here, user) = plain_across(&server, "timeouts.call = '5s'").await;
    eventually("it answers", async || {
        user.call::<String>("scenario", ("hold",)).await.is_ok()
    })
    .await;
    there.shutdown().await;
    here.wait_for("its host").await;
    user.call::<String>("scenario", ("version",))
        .await
        .unwrap_err();
    here.wait_for("no host that offers far/store can be reached")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_recovers_when_its_binder_had_come_through_a_host_that_is_lost() {
    let server = Server::start("");
    let (b, _c) = b_using_c(&server).await;
    let (here, near) = client(&server.url(), CONFIG, &["b", "c"]).await;
    let script = "connect 1 b/svc auto-create timeout=2m; fetch 1 x { connect 1 c/svc auto-create timeout=2m; return 1 }; \
        connect 2 c/svc auto-create timeout=2m; same x 2";
    assert_eq!(run(&near, script).await, "true");
    drop(b);
    here.wait_for("near:remote: on-service-connected c/svc key=2")
        .await;
    assert_eq!(run(&near, "add 2 1 1").await, "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_connection_does_not_hold_new_ones_to_its_host() {
    let two = Two::new().await;
    let (_heir, _) = serving(&two.server.url(), CONFIG, &TestPackage::probe("far")).await;
    two.there.uninstall("far").await.unwrap();
    two.here
        .wait_for("on-binding-died far/svc key=1 cause=uninstalled")
        .await;
    eventually("it binds elsewhere", async || {
        two.run("connect 2 far/svc auto-create; add 2 1 1").await == "2"
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn acting_as_a_user_again_is_the_same_process_to_other_hosts() {
    let two = Two::new().await;
    for _ in 0..3 {
        two.here.as_user(0).unwrap().bind("far/svc").await.unwrap();
    }
    let processes = two.there.snapshot().processes;
    assert_eq!(
        processes
            .iter()
            .filter(|it| it.identity.process == "operator")
            .count(),
        1
    );
}
