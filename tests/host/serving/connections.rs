//! Real connections: both protocols, bodies, visitors who misbehave, updates and shutdown.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::join_all;
use http_body_util::{BodyExt, Full};
use hyper::Request;
use hyper::body::Bytes;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::{get, listen, load, rest_of, send};
use crate::support::{TestHost, TestPackage, assert_in_order, guest};

async fn site(config: &str, keys: &str) -> (TestHost, SocketAddr, TestPackage) {
    let host = TestHost::new(config);
    let package = load(&host, keys).await;
    let address = listen(&host, "a/web").await;
    (host, address, package)
}

async fn http2(
    address: SocketAddr,
    window: u32,
) -> (SendRequest<Full<Bytes>>, tokio::task::JoinHandle<bool>) {
    let stream = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let mut builder = Builder::new(TokioExecutor::new());
    let (sender, connection) = builder
        .initial_stream_window_size(window)
        .handshake(stream)
        .await
        .unwrap();
    (sender, tokio::spawn(async { connection.await.is_ok() }))
}

fn post(path: &str, body: impl Into<Bytes>) -> Request<Full<Bytes>> {
    (Request::post(format!("http://a.test{path}")).body(Full::new(body.into()))).unwrap()
}

async fn read_until(stream: &mut TcpStream, text: &str) {
    let mut seen = Vec::new();
    while !seen.ends_with(text.as_bytes()) {
        seen.push(stream.read_u8().await.unwrap());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bodies_many_times_the_memory_limit_pass_both_ways_at_once() {
    let (_host, address, _package) = site("limits.memory = '2 MiB'", "workers = 2").await;
    let (sender, _connection) = http2(address, 1 << 16).await;
    let mut random = fastrand::Rng::with_seed(1);
    let echo = |length| {
        let bytes: Bytes = (0..length).map(|_| random.u8(..)).collect();
        let response = sender.clone().send_request(post("/echo", bytes.clone()));
        async move { assert!(response.await.unwrap().collect().await.unwrap().to_bytes() == bytes) }
    };
    join_all([6 << 20, 0, 1, 65_536, 65_537, 1 << 20].map(echo)).await;

    let head = "POST /echo HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n";
    let mut stream = send(address, head).await;
    for word in ["ping", "pong"] {
        stream
            .write_all(format!("4\r\n{word}\r\n").as_bytes())
            .await
            .unwrap();
        read_until(&mut stream, word).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn odd_requests_get_a_fitting_answer_and_kill_nothing() {
    let (host, address, _package) = site("", "workers = 2").await;
    let large = format!("GET /head HTTP/1.1\r\nhost: a\r\nx: {}", "x".repeat(70_000));
    let many = format!("GET /head HTTP/1.1\r\nhost: a{}", "\r\nx: y".repeat(101));
    for (head, answer) in [
        (
            "GET /head?q HTTP/1.1\r\nhost: a:1\r\nx: y",
            &["200", "x: y", "Get a:1 /head?q"][..],
        ),
        (
            "PURGE http://b/head HTTP/1.1\r\nhost: a",
            &["200", "PURGE", " b /head"],
        ),
        ("GET /head HTTP/1.0", &["200", "127.0.0.1:"]),
        ("HEAD /parts/sleep+20/say+a HTTP/1.1\r\nhost: a", &["200"]),
        ("GET /status/204 HTTP/1.1\r\nhost: a", &["204"]),
        ("OPTIONS * HTTP/1.1\r\nhost: a", &["404"]),
        ("GET /head HTTP/1.1", &["400"]),
        ("GET /head HTTP/1.1\r\nhost: \u{e9}", &["400"]),
        ("GET /head HTTP/1.1\r\nhost: a\r\nhost: b", &["400"]),
        ("CONNECT a:1 HTTP/1.1\r\nhost: a:1", &["501"]),
        ("\0", &["400"]),
        (&large, &["431"]),
        (&many, &["431"]),
    ] {
        let stream = send(address, format!("{head}\r\nconnection: close\r\n\r\n")).await;
        assert_in_order(&rest_of(stream).await, answer);
    }
    let crashed = send(
        address,
        "GET /parts/say+a/sleep+50/crash HTTP/1.1\r\nhost: a\r\n\r\n",
    )
    .await;
    assert!(rest_of(crashed).await.ends_with("\r\n1\r\na\r\n"));
    host.wait_for("died (crashed)").await;
    assert_eq!(host.log().matches("died").count(), 1, "{}", host.log());
    assert!(!host.log().contains("cannot write"));

    let mut leaving = send(address, "GET /endless HTTP/1.1\r\nhost: a\r\n\r\n").await;
    read_until(&mut leaving, "xxxx").await;
    drop(leaving);
    host.wait_for("cannot write").await;
    assert_in_order(
        &rest_of(send(address, "HEAD /endless HTTP/1.0\r\n\r\n").await).await,
        &["200"],
    );
    host.wait_for_times("cannot write", 2).await;
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_never_finishes_a_request_is_closed() {
    let host = TestHost::simulated("");
    let address = listen(&host, "a/web").await;
    for start in [
        "",
        "GET / HTTP/1.1\r\nhost",
        "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nsome",
        "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
    ] {
        let since = Instant::now();
        rest_of(send(address, start).await).await;
        assert!(since.elapsed() >= Duration::from_secs(60), "{start}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_make_way_for_new_ones() {
    let config = "limits.http-connections = 4\ntimeouts.http-connection = '1h'";
    let (_host, address, _package) = site(config, "workers = 2").await;
    let head = "POST /echo HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\n!\r\n";
    let mut busy = send(address, head).await;
    read_until(&mut busy, "!").await;
    let mut idle = Vec::new();
    for _ in 0..5 {
        idle.push(
            send(
                address,
                "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n",
            )
            .await,
        );
    }
    assert_eq!(get(address, "/run/say+a").await, "200 a");
    assert_eq!(rest_of(idle.remove(0)).await, "");
    busy.write_all(b"1\r\n?\r\n").await.unwrap();
    read_until(&mut busy, "?").await;

    let (mut sender, connection) = http2(address, 0).await;
    let mut unread = Vec::new();
    while let Ok(response) = sender.send_request(post("/run/say+a", "")).await {
        unread.push(response);
        assert!(unread.len() < 30);
    }
    connection.await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn slow_visitors_lose_their_workers_to_those_who_wait() {
    let (host, address, _package) = site("timeouts.call = '1h'", "workers = 1").await;
    let head =
        "POST /read HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 999999\r\n\r\n";
    let mut slow_sender = send(address, head).await;
    read_until(&mut slow_sender, "100 Continue").await;
    assert_eq!(get(address, "/run/say+a").await, "200 a");
    assert_in_order(&rest_of(slow_sender).await, &["408"]);

    let mut slow_reader = send(address, "GET /endless HTTP/1.1\r\nhost: a\r\n\r\n").await;
    read_until(&mut slow_reader, "xxxx").await;
    assert_eq!(get(address, "/run/say+a").await, "200 a");
    assert!(!host.log().contains("died"), "{}", host.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_update_neither_waits_for_a_slow_request_nor_cuts_it_off() {
    let (host, address, package) = site("timeouts.call = '1h'", "workers = 1").await;
    let head = "POST /echo HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\n!\r\n";
    let mut slow = send(address, head).await;
    read_until(&mut slow, "!").await;
    host.load(&package).await.unwrap();
    assert_eq!(get(address, "/run/sleep+2500,say+new").await, "200 new");
    slow.write_all(b"1\r\n?\r\n0\r\n\r\n").await.unwrap();
    read_until(&mut slow, "?\r\n0\r\n\r\n").await;
}

/// The example's handler calls a service of its own package, which is updated with it.
#[tokio::test(flavor = "multi_thread")]
async fn updates_under_load_fail_no_request() {
    let (host, package) = (TestHost::new(""), guest("guests/site"));
    host.load(&package).await.unwrap();
    let address = listen(&host, "com.example.site/main").await;
    let is_done = AtomicBool::new(false);
    let visitor = async |_| {
        while !is_done.load(Relaxed) {
            assert_in_order(&get(address, "/").await, &["200 You are visitor"]);
        }
    };
    let updates = async {
        for update in 1..=8 {
            get(address, "/").await;
            host.load(&package).await.unwrap();
            host.wait_for_times("site:main: process died (updated)", update)
                .await;
        }
        is_done.store(true, Relaxed);
    };
    tokio::join!(join_all((0..12).map(visitor)), updates);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shutdown_lets_requests_finish_and_does_not_wait_for_idle_connections() {
    let config = "timeouts = { shutdown = '1h', http-connection = '1h' }";
    let (host, address, _package) = site(config, "workers = 1").await;
    let _idle = [
        send(address, "").await,
        send(address, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await,
        send(address, "GET / HTTP/1.1\r\nhost: a\r\n\r\n").await,
    ];
    let (mut sender, _connection) = http2(address, 1 << 16).await;
    let request = |_| sender.send_request(post("/run/print+begun,sleep+200,call+a/pool+say+a", ""));
    let responses = join_all([1, 2].map(request));
    host.wait_for("begun").await;
    let bodies = async {
        for response in responses.await {
            assert_eq!(response.unwrap().collect().await.unwrap().to_bytes(), "a");
        }
    };
    tokio::join!(bodies, host.shutdown());
    assert!(TcpStream::connect(address).await.is_err());
}
