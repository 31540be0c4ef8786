//! Which servers a guest reaches, and over which connections.

use std::collections::HashSet;

use bindery::EventKind;

use super::server::Server;
use super::wasi_user::{Request, WasiUser};
use crate::support::TestHost;

const DENIED: &str = "HttpRequestDenied";

#[tokio::test(flavor = "multi_thread")]
async fn a_granted_server_gets_the_request_as_it_was_made() {
    let server = Server::new();
    let user = WasiUser::with(&server.grant()).await;
    let mut request = Request::new("PATCH", server.url("/a%20b/../c?d=e&f"));
    for (name, value) in [
        ("authorization", "Bearer x"),
        ("twice", "1"),
        ("twice", "2"),
    ] {
        request.headers.push((name.into(), value.into()));
    }
    let response = user.fetch(request, 0).await.unwrap();
    assert_eq!((response.status, &*response.text), (200, "hello"));
    assert!(
        response
            .headers
            .contains(&("content-length".into(), "5".into()))
    );

    assert_eq!(server.lines(), ["PATCH /a%20b/../c?d=e&f"]);
    let headers = &server.requests()[0].headers;
    assert_eq!(headers["host"], format!("127.0.0.1:{}", server.port));
    assert_eq!(headers["authorization"], "Bearer x");
    assert_eq!(Vec::from_iter(headers.get_all("twice")), ["1", "2"]);

    let failing = Request::new("GET", server.url("/status/503"));
    assert_eq!(user.fetch(failing, 0).await.unwrap().status, 503);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rule_must_match_in_scheme_host_and_port() {
    let (server, other) = (Server::new(), Server::new());
    let user = WasiUser::with(&server.grant()).await;
    for url in [
        other.url("/"),
        format!("https://127.0.0.1:{}/", server.port),
        format!("http://localhost:{}/", server.port),
    ] {
        let begun: Result<u32, String> = user.call("begin", (Request::new("GET", url),)).await;
        assert_eq!(begun.unwrap_err(), DENIED);
    }
    assert_eq!((server.connections(), other.connections()), (0, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rule_in_the_warning_allows_the_request() {
    let server = Server::new();
    for origin in [server.url(""), format!("http://localhost:{}", server.port)] {
        let url = format!("{origin}/path?key=secret");
        let user = WasiUser::with("").await;
        assert_eq!(user.get(&url).await, DENIED);
        let EventKind::Warning { message, .. } = user.host.wait_for("http = [").await.kind else {
            panic!("{}", user.host.log());
        };
        assert!(
            message.contains("[package.\"a\"]") && !message.contains("secret"),
            "{message}"
        );
        let rule = message.split('`').find(|it| it.starts_with("http = ["));
        assert_eq!(rule.unwrap(), format!("http = [{origin:?}]"));
        assert_eq!(WasiUser::with(rule.unwrap()).await.get(&url).await, "hello");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn localhost_and_blocks_of_addresses_may_have_any_port() {
    let servers = [Server::new(), Server::new()];
    for (rule, host) in [
        ("http://localhost:*", "localhost"),
        ("http://localhost:*", "LocalHost"),
        ("http://127.0.0.0/8:*", "127.0.0.1"),
    ] {
        let user = WasiUser::with(&format!("http = [{rule:?}]")).await;
        for server in &servers {
            let url = format!("http://{host}:{}/", server.port);
            assert_eq!(user.get(&url).await, "hello", "{url} under {rule}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_the_public_internet_nor_a_grant_of_sockets_covers_this_machine() {
    let server = Server::new();
    for grant in [
        "http = ['http://*:*']",
        "network = ['127.0.0.1:*']\ndns = true",
    ] {
        let user = WasiUser::with(grant).await;
        for host in ["127.0.0.1", "localhost"] {
            let error = user.get(&format!("http://{host}:{}/", server.port)).await;
            assert!(
                [DENIED, "DestinationIpProhibited"].contains(&&*error),
                "{error}"
            );
        }
    }
    assert_eq!(server.connections(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_is_for_one_package_and_not_for_its_isolated_services() {
    let server = Server::new();
    let user = WasiUser::with(&server.grant()).await;
    assert_eq!(user.get(&server.url("/")).await, "hello");
    let stranger = WasiUser::on(user.host.clone(), "b").await;
    for other in [stranger, user.service("a/isolated").await] {
        assert_eq!(other.get(&server.url("/")).await, DENIED);
    }
    assert_eq!(server.requests().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_redirect_goes_to_the_guest() {
    let (server, other) = (Server::new(), Server::new());
    let user = WasiUser::with(&server.grant()).await;
    for target in [server.url("/moved"), other.url("/moved")] {
        let request = Request::new("GET", server.url(&format!("/redirect?{target}")));
        let response = user.fetch(request, 0).await.unwrap();
        assert_eq!(response.status, 302);
        assert!(response.headers.contains(&("location".into(), target)));
    }
    assert_eq!((server.requests().len(), other.connections()), (2, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tunnel_a_user_name_and_a_host_header_are_refused() {
    let server = Server::new();
    let user = WasiUser::with(&server.grant()).await;
    let mut renamed = Request::new("GET", server.url("/"));
    renamed.headers.push(("host".into(), "localhost".into()));
    for request in [
        Request::new("CONNECT", server.url("/")),
        Request::new("GET", server.url("/").replace("//", "//me:secret@")),
        Request::new("GET", server.url("/").replace("http", "ftp")),
        renamed,
    ] {
        user.fetch(request, 0).await.unwrap_err();
    }
    assert_eq!(server.connections(), 0);
    assert!(!user.host.log().contains("secret"), "{}", user.host.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_closed_port_is_an_error_for_the_guest() {
    // Bound, so that no other test takes the port, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let origin = format!("http://{}", socket.local_addr().unwrap());
    let user = WasiUser::with(&format!("http = [{origin:?}]")).await;
    assert_eq!(user.get(&format!("{origin}/")).await, "ConnectionRefused");
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_are_shared_within_a_package_and_not_beyond() {
    for server in [Server::new(), Server::with_tls("h2")] {
        let config = format!("[package.a]\n{0}[package.b]\n{0}", server.grant());
        let a = WasiUser::on(TestHost::new(&config), "a").await;
        let (second, b) = (
            a.service("a/second").await,
            WasiUser::on(a.host.clone(), "b").await,
        );
        for _ in 0..20 {
            for (user, path) in [(&a, "/a"), (&second, "/second"), (&b, "/b")] {
                assert_eq!(user.get(&server.url(path)).await, "hello");
            }
        }
        let [a, second, b] = ["GET /a", "GET /second", "GET /b"].map(|line| {
            let requests = server.requests().into_iter().filter(|it| it.line == line);
            HashSet::<_>::from_iter(requests.map(|it| it.connection))
        });
        assert!(!a.is_disjoint(&second), "{a:?} {second:?}");
        assert!(b.is_disjoint(&(&a | &second)), "{a:?} {second:?} {b:?}");
        // A request may begin just before the last one's connection is free.
        assert!(server.connections() <= 12, "{}", server.connections());
    }
}
