//! A service with `workers`.

use std::time::Duration;

use bindery::ConnectionEvent;
use futures::future::join_all;
use futures::{FutureExt, StreamExt};
use tokio::time::{Instant, sleep};

use super::{load, run, workers};
use crate::support::{TestHost, TestPackage, assert_in_order, from_wit, probe, stub_from_wit};

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn workers_start_on_demand_up_to_their_number_and_go_when_idle() {
    let host = TestHost::simulated("");
    let _package = load(&host, "workers = 3").await;
    let pool = host.bind("a/pool").await.unwrap();
    assert_eq!(workers(&host).len(), 0);
    for count in ["1", "2"] {
        assert_eq!(run(&pool, "count").await, count);
    }
    assert_eq!(workers(&host).len(), 1);

    let start = Instant::now();
    join_all((0..7).map(|_| run(&pool, "sleep 1000"))).await;
    assert_eq!((start.elapsed().as_secs(), workers(&host).len()), (3, 3));

    for _ in 0..70 {
        run(&pool, "sleep 1000").await;
    }
    assert_eq!(workers(&host).len(), 1);
    sleep(61 * SECOND).await;
    assert_eq!(workers(&host).len(), 0);
    assert_eq!(run(&pool, "count").await, "1");
}

#[tokio::test(start_paused = true)]
async fn a_worker_in_a_long_call_is_not_idle() {
    let host = TestHost::simulated("timeouts.idle = '1s'");
    let _package = load(&host, "workers = 1").await;
    let pool = host.bind("a/pool").await.unwrap();
    assert_eq!(run(&pool, "sleep 20000, say done").await, "done");
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_dies_fails_its_own_call_and_disconnects_nobody() {
    let host = TestHost::simulated("timeouts.call = '5s'");
    let _package = load(&host, "workers = 2").await;
    let pool = host.bind("a/pool").await.unwrap();
    let mut events = pool.events();
    for _ in 0..10 {
        let scripts = ["sleep 900, say a", "crash", "say b"];
        let values = join_all(scripts.map(|it| run(&pool, it))).await;
        assert_in_order(&values.join(" "), &["a ", "dead-object", " b"]);
    }
    assert_in_order(&run(&pool, "sleep 9000").await, &["timed-out"]);
    host.wait_for("a:pool:worker: process died (not-responding)")
        .await;

    run(&pool, "count").await;
    host.kill(workers(&host)[0]).await.unwrap();
    assert_eq!(run(&pool, "say c").await, "c");
    assert_eq!(events.next().await, Some(ConnectionEvent::Connected));
    assert_eq!(events.next().now_or_never(), None);
    assert_eq!(host.snapshot().barred.len(), 0);
}

#[tokio::test(start_paused = true)]
async fn each_call_to_a_service_that_cannot_start_fails_once() {
    let host = TestHost::simulated("");
    let component = from_wit(
        "package a:b; world it { export f: func(); }",
        r#"(module (func (export "f")) (func $start unreachable) (start $start))"#,
    );
    let manifest =
        "package.name = 'a'\nservice = [{ name = 's', component = 'it.wasm', workers = 2 }]";
    let package = TestPackage::new(manifest).with("it.wasm", component);
    host.load(&package).await.unwrap();
    let pool = host.bind("a/s").await.unwrap();
    for outcome in join_all((0..5).map(|_| pool.call::<()>("f", ()))).await {
        assert_in_order(&outcome.unwrap_err().to_string(), &["dead-object"]);
    }
    sleep(60 * SECOND).await;
    assert!(
        host.log().matches("while starting").count() <= 6,
        "{}",
        host.log()
    );
}

#[tokio::test(start_paused = true)]
async fn workers_obey_the_limit_on_processes() {
    let host = TestHost::simulated("limits.processes = 2");
    let _package = load(&host, "workers = 5").await;
    let (pool, web) = (host.bind("a/pool").await, host.bind("a/web").await);
    let (pool, _web) = (pool.unwrap(), web.unwrap());
    let values = join_all((0..6).map(|_| run(&pool, "sleep 100, say done"))).await;
    assert_eq!(
        (values.concat(), workers(&host).len()),
        ("done".repeat(6), 2)
    );

    let request = hyper::Request::get("/")
        .header("host", "a")
        .body(String::new());
    let response = host
        .send_request("a/web", request.unwrap(), 1 << 16)
        .await
        .unwrap();
    assert_eq!(response.status(), 503);
    assert_in_order(&host.log(), &["no worker can start", "`limits.processes`"]);
}

#[tokio::test(start_paused = true)]
async fn a_call_deadlocks_only_if_every_worker_waits_for_it() {
    for (config, keys, value) in [
        ("", "workers = 3", "bottom"),
        ("", "workers = 2", "Deadlock"),
        ("limits.processes = 2", "workers = 3", "Deadlock"),
    ] {
        let host = TestHost::simulated(config);
        let _package = load(&host, keys).await;
        let (pool, start) = (host.bind("a/pool").await.unwrap(), Instant::now());
        assert_in_order(
            &run(&pool, "call a/pool call a/pool say bottom").await,
            &[value],
        );
        assert!(start.elapsed() < SECOND);
    }
    let host = TestHost::simulated("");
    let _package = load(&host, "workers = 2").await;
    let pool = host.bind("a/pool").await.unwrap();
    let scripts = ["sleep 1000, say first", "call a/pool say second"];
    assert_eq!(
        join_all(scripts.map(|it| run(&pool, it))).await,
        ["first", "second"]
    );
}

#[tokio::test(start_paused = true)]
async fn an_update_and_a_shutdown_let_the_calls_that_were_sent_finish() {
    let host = TestHost::simulated("");
    let package = load(&host, "workers = 2").await;
    let pool = host.bind("a/pool").await.unwrap();
    let post = async |script| pool.call::<()>("post", (script,)).await.unwrap();
    post("sleep 1000, crash").await;
    for _ in 0..4 {
        post("sleep 1000, call a/pool say old").await;
    }
    host.load(&package).await.unwrap();
    let start = Instant::now();
    assert_eq!(run(&pool, "count").await, "1");
    assert!(start.elapsed() < SECOND / 10);
    host.wait_for("a:pool:worker: process died (updated)").await;
    assert_eq!(host.output().iter().filter(|it| *it == "old").count(), 4);

    post("sleep 1000, crash").await;
    for _ in 0..3 {
        post("sleep 500, say last").await;
    }
    let start = Instant::now();
    host.shutdown().await;
    assert_eq!(host.output().iter().filter(|it| *it == "last").count(), 3);
    assert!(start.elapsed() < 3 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn an_old_versions_assets_stay_until_its_last_call_has_finished() {
    let state = tempfile::tempdir().unwrap();
    let host = TestHost::from(
        TestHost::builder("")
            .simulated_time(true)
            .state_dir(state.path()),
    );
    let package = TestPackage::worker("a", "workers = 1").with("files/page", "old");
    package.edit("[package]", "[package]\nassets = 'files'");
    host.install(&package).await.unwrap();
    let pool = host.bind("a/pool").await.unwrap();
    pool.call::<()>("post", ("sleep 1000, read /assets/page",))
        .await
        .unwrap();
    // The version before the current one is kept anyway, for a rollback.
    for page in ["between", "new"] {
        package.write("files/page", page);
        host.install(&package).await.unwrap();
    }
    assert_eq!(run(&pool, "read /assets/page").await, "new");
    let versions = || {
        let entries = std::fs::read_dir(state.path().join("packages/a")).unwrap();
        entries.flatten().filter(|it| it.path().is_dir()).count()
    };
    assert_eq!(versions(), 3);
    sleep(2 * SECOND).await;
    assert_eq!((host.output(), versions()), (vec!["old".into()], 2));
}

#[tokio::test(start_paused = true)]
async fn an_isolated_services_workers_are_isolated() {
    let host = TestHost::simulated("package.a.env = { KEY = 'secret' }");
    for (keys, value) in [
        ("workers = 1", "secret"),
        ("workers = 1\nisolated = true", ""),
    ] {
        let _package = load(&host, keys).await;
        assert_eq!(
            run(&host.bind("a/pool").await.unwrap(), "env KEY").await,
            value
        );
    }
}

#[tokio::test]
async fn a_service_that_is_tied_to_one_process_is_refused_with_the_reason() {
    let with = |interface| {
        stub_from_wit(&format!(
            "package a:b; interface i {{ use bindery:os/ipc@0.1.0.{{binder}}; {interface} }}
            world it {{ export i; }}"
        ))
    };
    let host = TestHost::new("");
    for (component, keys, words) in [
        (probe(), "workers = 2", "it exports bindery:os/service"),
        (
            with("resource r { constructor(); }"),
            "workers = 2",
            "passes a resource",
        ),
        (
            with("f: func(a: borrow<binder>, b: list<binder>);"),
            "workers = 2",
            "a:b/i.f passes",
        ),
        (with("f: func();"), "reuse = false", "only for workers"),
        (with("f: func();"), "workers = 0", "10000"),
    ] {
        let manifest =
            format!("package.name = 'a'\n[[service]]\nname = 's'\ncomponent = 'it.wasm'\n{keys}");
        let package = TestPackage::new(&manifest).with("it.wasm", component);
        let refusal = host.load(&package).await.unwrap_err().to_string();
        assert_in_order(&refusal, &["bindery.toml:5", words]);
    }
}
