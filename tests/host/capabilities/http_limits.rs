//! How much a guest can make the host hold for its requests.

use std::fs;
use std::time::Instant;

use super::server::Server;
use super::wasi_user::{Request, WasiUser};
use crate::support::{PATIENCE, is_alone};

const TOO_MANY: &str = "ConnectionLimitReached";
const WAYS: [&str; 7] = [
    "from-list",
    "append",
    "set",
    "clone",
    "tiny-entries",
    "requests",
    "paths",
];

#[tokio::test(flavor = "multi_thread")]
async fn each_process_may_have_so_many_requests_open() {
    let server = Server::new();
    let user = WasiUser::with(&(server.grant() + "limits.http-requests = 2")).await;
    let unanswered = user.send(server.url("/silent")).await;
    let half_read = user.send(server.url("/stall")).await;
    assert_eq!(user.read(half_read, 5).await.unwrap().text, "start");

    for exchange in [unanswered, half_read] {
        assert_eq!(user.get(&server.url("/refused")).await, TOO_MANY);
        assert_eq!(
            user.service("a/second").await.get(&server.url("/")).await,
            "hello"
        );
        user.call::<()>("abandon", (exchange,)).await;
        assert_eq!(user.get(&server.url("/")).await, "hello");
        user.send(server.url("/silent")).await;
    }
    assert!(!server.lines().contains(&"GET /refused".into()));
    user.assert_none_died();
}

#[tokio::test(flavor = "multi_thread")]
async fn by_default_that_is_128() {
    let server = Server::with_tls("h2");
    let user = WasiUser::with(&(server.grant() + "timeouts.call = '1h'")).await;
    assert_eq!(user.get(&server.url("/")).await, "hello");
    for _ in 0..128 {
        user.send(server.url("/silent")).await;
    }
    assert_eq!(user.get(&server.url("/")).await, TOO_MANY);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_is_answered_or_has_failed_is_not_open() {
    let (server, other) = (Server::new(), Server::new());
    let user = WasiUser::with(&(server.grant() + "limits.http-requests = 1")).await;
    // The guest keeps each of these.
    for path in ["/", "/status/204", "/pattern/1000000", "/cut", "/"] {
        let exchange = user.send(server.url(path)).await;
        let response = user.read(exchange, usize::MAX).await;
        assert_eq!(
            response.is_err(),
            path == "/cut",
            "{response:?} from {path}"
        );
        assert_eq!(user.get(&other.url("/")).await, "HttpRequestDenied");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_that_nobody_reads_gives_up_its_place_in_time() {
    let server = Server::new();
    let limits = "limits.http-requests = 1\ntimeouts.call = '2s'";
    let user = WasiUser::with(&(server.grant() + limits)).await;
    let forgotten = user.send(server.url("/pattern/20000000")).await;
    user.read(forgotten, 1).await.unwrap();

    let deadline = Instant::now() + PATIENCE;
    while user.get(&server.url("/")).await != "hello" {
        assert!(Instant::now() < deadline, "{}", user.host.log());
    }
    let rest = user.read(forgotten, usize::MAX).await;
    assert_eq!(rest.unwrap_err(), "ConnectionReadTimeout");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_may_have_64_kib_of_headers() {
    for server in [Server::new(), Server::with_tls("h2")] {
        let user = WasiUser::with(&server.grant()).await;
        let get = |path| user.fetch(Request::new("GET", server.url(path)), 0);
        let headers = get("/header/60000").await.unwrap().headers;
        assert!(headers.iter().any(|(_, value)| value.len() == 60_000));
        assert!(get("/header/70000").await.is_err(), "{}", server.url(""));
        user.assert_none_died();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn fields_that_are_dropped_no_longer_count() {
    let user = WasiUser::with("limits.memory = '8 MiB'").await;
    for way in WAYS {
        user.call::<()>("make-fields", (way, 300, false)).await;
    }
    user.assert_none_died();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_that_hoards_fields_is_ended_near_its_limit_of_memory() {
    if !is_alone() {
        return;
    }
    let restarts = "[restart]\ndelay = '1ms'\nfactor = 1\ncrash-limit = 100";
    let user = WasiUser::with(&format!("limits.memory = '16 MiB'\n{restarts}")).await;
    for (earlier, way) in WAYS.into_iter().enumerate() {
        // Forgets the peak so far.
        fs::write("/proc/self/clear_refs", "5").unwrap();
        let before = peak_mib();
        // This would take 120 MB or more, and stays within `limits.handles`.
        let hoarded = user
            .connection
            .call::<()>("make-fields", (way, 2000, true))
            .await;
        let growth = peak_mib() - before;
        assert!(
            hoarded.is_err() && growth < 40,
            "{way} took {growth} MiB: {hoarded:?}"
        );
        let death = user.host.wait_for_times("process died", earlier + 1).await;
        assert!(
            death.kind.to_string().contains("limits.memory"),
            "{}",
            death.kind
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn fields_that_were_emptied_hold_none_of_the_hosts_memory() {
    if !is_alone() {
        return;
    }
    let user = WasiUser::with("").await;
    fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = peak_mib();
    user.call::<()>("make-fields", ("emptied", 1000, true))
        .await;
    // Each had 800 values, which took over 50 KB.
    assert!(peak_mib() - before < 20, "{before} to {}", peak_mib());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_may_have_many_headers_but_a_request_no_endless_authority() {
    let server = Server::new();
    let user = WasiUser::with(&server.grant()).await;
    let response = user
        .fetch(Request::new("GET", server.url("/headers/500")), 0)
        .await;
    assert!(response.unwrap().headers.len() >= 500);
    let endless = Request::new("GET", format!("http://{}/", "x".repeat(2000)));
    assert_eq!(user.fetch(endless, 0).await.err().unwrap(), "Malformed");
}

fn peak_mib() -> i64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let peak = status
        .split_once("VmHWM:")
        .unwrap()
        .1
        .split_whitespace()
        .next();
    peak.unwrap().parse::<i64>().unwrap() >> 10
}
