//! Servers that are too slow. The guest gets an error, and lives.

use std::net::TcpListener;

use super::server::Server;
use super::wasi_user::{Request, WasiUser};

const SHORT: &str = "timeouts.call = '2s'";
/// Longer than a test waits.
const LONG: &str = "timeouts.call = '1h'";

/// Makes the request in both versions of HTTP, and asserts that it ends in one of these errors.
async fn times_out(limit: &str, request: fn(&Server) -> Request, upload: usize, errors: &[&str]) {
    let with = async |server: Server| {
        let user = WasiUser::with(&(server.grant() + limit)).await;
        let error = user.fetch(request(&server), upload).await.unwrap_err();
        assert!(errors.contains(&&*error), "{error} from {}", server.url(""));
        assert_eq!(user.get(&server.url("/")).await, "hello");
        user.assert_none_died();
    };
    tokio::join!(with(Server::new()), with(Server::with_tls("h2")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_never_answers() {
    let request = |server: &Server| Request::new("GET", server.url("/silent"));
    times_out(SHORT, request, 0, &["HttpResponseTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_stops_in_the_body() {
    let request = |server: &Server| Request::new("GET", server.url("/stall"));
    times_out(SHORT, request, 0, &["ConnectionReadTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_drips_for_ever() {
    let request = |server: &Server| Request::new("GET", server.url("/drip"));
    times_out(SHORT, request, 0, &["ConnectionReadTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_never_reads_the_upload() {
    let request = |server: &Server| Request::new("POST", server.url("/silent"));
    let errors = ["HttpResponseTimeout", "ConnectionWriteTimeout"];
    times_out(SHORT, request, usize::MAX, &errors).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_never_shakes_hands() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("https://{}", listener.local_addr().unwrap());
    for (limit, connect_ms) in [(SHORT, None), (LONG, Some(100))] {
        let user = WasiUser::with(&format!("http = [{origin:?}]\n{limit}")).await;
        let request = Request {
            connect_ms,
            ..Request::new("GET", format!("{origin}/"))
        };
        let error = user.fetch(request, 0).await.unwrap_err();
        let at_the_deadline = connect_ms.is_none() && error == "HttpResponseTimeout";
        assert!(error == "ConnectionTimeout" || at_the_deadline, "{error}");
        user.assert_none_died();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_may_wait_less_for_the_response() {
    let request = |server: &Server| Request {
        first_byte_ms: Some(100),
        ..Request::new("GET", server.url("/silent"))
    };
    times_out(LONG, request, 0, &["HttpResponseTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_may_wait_less_in_the_body() {
    let request = |server: &Server| Request {
        between_bytes_ms: Some(100),
        ..Request::new("GET", server.url("/stall"))
    };
    times_out(LONG, request, 0, &["ConnectionReadTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_that_would_wait_past_its_deadline_is_still_spared() {
    let request = |server: &Server| Request {
        connect_ms: Some(u64::MAX / 1_000_000),
        first_byte_ms: Some(u64::MAX / 1_000_000),
        between_bytes_ms: Some(u64::MAX / 1_000_000),
        ..Request::new("GET", server.url("/silent"))
    };
    times_out(SHORT, request, 0, &["HttpResponseTimeout"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_may_outlast_many_calls_while_it_keeps_coming() {
    let server = Server::new();
    let user = WasiUser::with(&(server.grant() + SHORT)).await;
    let exchange = user.send(server.url("/drip")).await;
    // The server takes three seconds or more over these.
    for _ in 0..150 {
        assert_eq!(user.read(exchange, 1).await.unwrap().text, ".");
    }
}
