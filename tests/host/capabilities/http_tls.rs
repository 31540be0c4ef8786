//! Certificates, and the protocol that TLS agrees on.

use bindery::Config;
use hyper::Version;

use super::server::Server;
use super::wasi_user::{WasiUser, package};
use crate::support::Cli;

const UNTRUSTED: &str = "TlsCertificateError";

#[tokio::test(flavor = "multi_thread")]
async fn a_trusted_server_is_spoken_to_in_its_protocol() {
    for (protocol, version) in [("http/1.1", Version::HTTP_11), ("h2", Version::HTTP_2)] {
        let server = Server::with_tls(protocol);
        let user = WasiUser::with(&server.grant()).await;
        assert_eq!(user.get(&server.url("/")).await, "hello");
        assert_eq!(server.requests()[0].version, version);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_authority_is_refused_with_a_warning() {
    let (server, other) = (Server::with_tls("h2"), Server::with_tls("h2"));
    for trust in [
        String::new(),
        format!("http-ca = [{:?}]", other.authority()),
    ] {
        let user = WasiUser::with(&format!("http = [{:?}]\n{trust}", server.url(""))).await;
        assert_eq!(user.get(&server.url("/")).await, UNTRUSTED);
        user.host.wait_for("http-ca").await;
    }
    assert!(server.requests().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_authority_is_trusted_only_by_the_package_that_names_it() {
    let server = Server::with_tls("h2");
    let others = format!("[package.b]\nhttp = [{:?}]", server.url(""));
    let a = WasiUser::with(&(server.grant() + &others)).await;
    let b = WasiUser::on(a.host.clone(), "b").await;
    assert_eq!(a.get(&server.url("/")).await, "hello");
    assert_eq!(b.get(&server.url("/")).await, UNTRUSTED);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_certificate_for_another_name_is_refused() {
    let server = Server::with_tls("http/1.1");
    let by_address = |text: String| text.replace("localhost", "127.0.0.1");
    let user = WasiUser::with(&by_address(server.grant())).await;
    assert_eq!(user.get(&by_address(server.url("/"))).await, UNTRUSTED);
    assert!(server.requests().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_without_tls_gets_no_request_that_asked_for_it() {
    let server = Server::new();
    let secure = |text: String| text.replace("http://", "https://");
    let user = WasiUser::with(&secure(server.grant())).await;
    assert_eq!(user.get(&secure(server.url("/"))).await, "TlsProtocolError");
    assert!(server.requests().is_empty());
}

#[test]
fn a_file_may_hold_several_authorities_but_not_none() {
    let (cli, servers) = (Cli::new(), [Server::with_tls("h2"), Server::with_tls("h2")]);
    let pems = servers
        .each_ref()
        .map(|it| std::fs::read(it.authority()).unwrap());
    cli.write("both.pem", pems.concat());
    cli.write(
        "host.toml",
        "[package.a]\nhttp = ['https://localhost:*']\nhttp-ca = ['both.pem']",
    );
    let package = package("a");
    let [first, second] = servers
        .each_ref()
        .map(|it| format!("get-text({:?})", it.url("/")));
    let call = [
        "call",
        "--config",
        "host.toml",
        "--load",
        package.path(),
        "a/main",
        &first,
        &second,
    ];
    assert_eq!(cli.ok(call), "ok(\"hello\")\n".repeat(2));

    cli.write("text.pem", "no certificate");
    for file in ["text.pem", "missing.pem"] {
        let config = Config::parse_in(&format!("package.a.http-ca = [{file:?}]"), cli.dir());
        let problems = config.err().unwrap().to_string();
        assert!(problems.contains(file), "{problems}");
    }
}
