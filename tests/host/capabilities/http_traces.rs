//! Requests in traces and in transcripts.

use serde_json::{Value, json};

use super::server::{Server, Upload};
use super::wasi_user::{Request, WasiUser, package};
use crate::support::{Cli, TestHost};

/// Makes one request that is answered and one that is not, with secrets in both.
async fn requests_in_events(trace_calls: bool, server: &Server) -> Vec<Value> {
    let config = format!("[package.a]\n{}", server.grant());
    let host = TestHost::from(TestHost::builder(&config).trace_calls(trace_calls));
    let user = WasiUser::on(host, "a").await;
    for (method, path, first_byte_ms) in
        [("POST", "/status/201", None), ("GET", "/silent", Some(50))]
    {
        let request = Request {
            headers: vec![("authorization".into(), "secret".into())],
            first_byte_ms,
            ..Request::new(method, server.url(&format!("{path}?key=secret")))
        };
        assert_eq!(user.fetch(request, 0).await.is_ok(), method == "POST");
    }
    if trace_calls {
        user.host
            .wait_for(&format!("POST {} -> 201", server.url("/status/201")))
            .await;
        user.host
            .wait_for(&format!("GET {} -> ", server.url("/silent")))
            .await;
    }
    let events = user.host.recorded().into_iter().map(|it| json!(it));
    events.filter(|it| it["event"] == "http-request").collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trace_has_each_outcome_and_no_header_or_query() {
    let server = Server::new();
    let events = requests_in_events(true, &server).await;
    let fields = |it: &Value| json!([it["method"], it["url"], it["status"], it["error"]]);
    assert_eq!(
        Vec::from_iter(events.iter().map(fields)),
        [
            json!(["POST", server.url("/status/201"), 201, null]),
            json!(["GET", server.url("/silent"), null, "HTTP-response-timeout"]),
        ]
    );
    for event in events {
        assert_eq!(event["process"]["package"], "a");
        assert!(event["duration"].is_number(), "{event}");
        assert!(!event.to_string().contains("secret"), "{event}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_are_events_only_while_calls_are_traced() {
    let events = requests_in_events(false, &Server::new()).await;
    assert!(events.is_empty(), "{events:?}");
}

#[test]
fn a_request_in_a_transcript_takes_no_time_and_is_limited_like_a_message() {
    let (server, other, package) = (Server::new(), Server::new(), package("a"));
    let (url, denied) = (server.url(""), other.url("/"));
    let transcript = format!(
        r#"
config
  | [package.a]
  | http = ["{url}"]
  | limits.message = "1 MiB"
hide callbacks connections
load .
bind c a/main

call c get-text("{url}/path?query")
  [a] GET {url}/path -> 200
  -> ok("hello")

call c fetch({{method: "PUT", url: "{url}/upload", headers: []}}, 500000)
  [a] PUT {url}/upload -> 200
  -> ok({{status: 200, ...

hide http
call c get-text("{url}/pattern/2000000")
  -> err("HttpResponseBodySize...
call c fetch({{method: "PUT", url: "{url}/upload", headers: []}}, 2000000)
  -> err("HttpRequestBodySize...
call c get-text("{denied}")
  -> err("HttpRequestDenied")
"#
    );
    package.write("http.transcript", transcript);
    Cli::new().ok(["test", package.path()]);
    assert_eq!(server.requests()[1].body, Upload::Whole(500_000));
}
