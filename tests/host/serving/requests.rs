//! What becomes of a request, on a simulated clock and with no socket.

use std::time::Duration;

use bindery::Config;
use futures::future::join_all;
use tokio::time::{sleep, timeout};

use super::{load, workers};
use crate::support::{TestHost, assert_in_order};

/// The status and the body, and `...` if that was cut short.
async fn get(host: &TestHost, path: &str) -> String {
    let request = hyper::Request::get(path)
        .header("host", "a")
        .body(String::new());
    let response = host
        .send_request("a/web", request.unwrap(), 1 << 16)
        .await
        .unwrap();
    let (body, has_failed) = response.body();
    let (status, body) = (response.status().as_u16(), String::from_utf8_lossy(body));
    format!(
        "{status} {}{}",
        body.trim_end(),
        if *has_failed { "..." } else { "" }
    )
}

#[tokio::test(start_paused = true)]
async fn each_request_has_a_fresh_instance_unless_the_manifest_asks_for_reuse() {
    for (keys, second) in [
        ("workers = 1", "200 1"),
        ("workers = 1\nreuse = true", "200 2"),
    ] {
        let host = TestHost::simulated("");
        let _package = load(&host, keys).await;
        assert_eq!(get(&host, "/run/count").await, "200 1");
        assert_eq!(get(&host, "/run/count").await, second);
        assert_eq!(workers(&host), [2]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_handler_may_bind_and_nothing_that_it_leaves_reaches_the_next_request() {
    let host = TestHost::simulated("");
    let _package = load(&host, "workers = 1").await;
    let pid = get(&host, "/run/pid").await;
    assert_eq!(get(&host, "/run/call+a/pool+say+hello").await, "200 hello");
    assert_eq!(get(&host, "/run/pid").await, pid);
    for _ in 0..2 {
        assert_eq!(get(&host, "/run/keep+a/pool+say+hello").await, "200 hello");
    }
    assert_ne!(get(&host, "/run/pid").await, pid);
    assert_eq!(host.snapshot().services.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_fails_gives_502_or_504_and_is_never_barred() {
    let host = TestHost::simulated("");
    let _package = load(&host, "workers = 4").await;
    for _ in 0..10 {
        for path in ["/run/crash", "/error", "/forget", "/status/101"] {
            assert_eq!(get(&host, path).await, "502 502 Bad Gateway", "{path}");
        }
    }
    assert_eq!(
        get(&host, "/run/sleep+99000").await,
        "504 504 Gateway Timeout"
    );
    assert_eq!(get(&host, "/parts/say+a/sleep+1/crash").await, "200 a...");
    assert_eq!(get(&host, "/parts/say+a/sleep+99000").await, "200 a...");
    assert_eq!(get(&host, "/parts/say+a/sleep+1/say+b").await, "200 ab");
    assert_eq!(get(&host, "/short").await, "200 ...");
    assert_eq!(get(&host, "/crash-after").await, "200 whole");
    assert_eq!(host.snapshot().calls[0].errors, 41);
    assert_in_order(
        &host.log(),
        &[
            "died (crashed): in an HTTP request",
            "502: the handler returned without",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_gives_503_and_a_visitor_who_leaves_frees_a_place() {
    let host = TestHost::simulated("limits.http-queue = 1");
    let _package = load(&host, "workers = 2").await;
    let slow = || get(&host, "/run/sleep+1000,print+ran");
    let statuses = join_all((0..5).map(|_| slow())).await;
    let statuses: Vec<_> = statuses.iter().map(|it| &it[..3]).collect();
    assert_eq!(statuses, ["200", "200", "200", "503", "503"]);

    let one_leaves = async {
        timeout(Duration::from_millis(10), slow())
            .await
            .unwrap_err();
        slow().await
    };
    assert_eq!(tokio::join!(biased; slow(), slow(), one_leaves).2, "200 ");
    sleep(Duration::from_secs(5)).await;
    assert_eq!(host.output().len(), 6);
}

#[tokio::test(start_paused = true)]
async fn the_listener_binds_at_the_first_request_and_unbinds_when_idle() {
    let host = TestHost::simulated("");
    for _ in 0..2 {
        assert_eq!(get(&host, "/").await, "503 503 Service Unavailable");
    }
    assert_eq!(host.log().matches("requests for a/web get 503").count(), 1);
    let package = load(&host, "workers = 4").await;
    for _ in 0..2 {
        assert_eq!(get(&host, "/run/say+a").await, "200 a");
        let services = host.snapshot().services;
        assert_eq!(
            services[0].bindings[0].connections[0].client.process,
            "listener"
        );
        sleep(Duration::from_secs(61)).await;
        assert_eq!(host.snapshot().processes.len(), 0);
    }

    for change in 0..4 {
        get(&host, "/").await;
        match change {
            0 => host.force_stop("a").await.unwrap(),
            1 => host.kill_process("a:web").await,
            2 => drop(
                host.reload(Config::parse("limits.timers = 5").unwrap())
                    .await
                    .unwrap(),
            ),
            _ => {
                host.uninstall("a").await.unwrap();
                host.load(&package).await.unwrap();
            }
        }
        assert_eq!(get(&host, "/run/say+a").await, "200 a", "{change}");
    }
}

/// Only components that cannot be re-entered run in the recycling engine, which has 256 such places.
#[tokio::test(start_paused = true)]
async fn recycled_instances_are_fresh_and_the_workers_past_the_last_slot_work_too() {
    let host = TestHost::simulated("timeouts.call = '5s'");
    let _package = load(&host, "workers = 300\nreuse = false\nreentrant = false").await;
    for _ in 0..2 {
        let answers = join_all((0..300).map(|_| get(&host, "/run/sleep+1000,count"))).await;
        assert_eq!(
            (answers, workers(&host).len()),
            (vec!["200 1".to_owned(); 300], 300)
        );
    }
    host.force_stop("a").await.unwrap();
    assert_eq!(get(&host, "/run/call+a/pool+count").await, "200 1");
    assert_eq!(&get(&host, "/run/spin").await[..3], "504");
    host.wait_for("died (not-responding)").await;
}
