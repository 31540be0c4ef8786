//! Whatever NATS refuses or drops is reported, and a host offers only what can be reached.

use std::time::Duration;

use futures::StreamExt;

use super::*;

/// A server whose one user has these permissions, and is everyone who does not sign in.
fn permitting(permissions: &str) -> String {
    format!(
        "no_auth_user: me\nauthorization {{ users = [\
         {{ user: me, password: pw, permissions: {{ {permissions} }} }}, {{ user: admin, password: pw }}] }}"
    )
}

fn as_admin(server: &Server) -> String {
    format!("nats://admin:pw@127.0.0.1:{}", server.port)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_may_not_do_what_it_must_does_not_join() {
    for (config, words) in [
        (
            permitting("publish: { deny: 'bindery.v1.all' }"),
            ["Publish to", "`bindery.>`"],
        ),
        (
            permitting("publish: { deny: 'bindery.v1.host.>' }"),
            ["Publish to", "`bindery.>`"],
        ),
        (
            permitting("subscribe: 'bindery.v1.all'"),
            ["Subscription to", "`bindery.>`"],
        ),
        (
            permitting("subscribe: 'bindery.v1.host.>'"),
            ["Subscription to", "`bindery.>`"],
        ),
        (
            "max_subscriptions: 1".into(),
            ["maximum subscriptions", "two subscriptions"],
        ),
        ("max_payload: 8".into(), ["payload", "`max_payload`"]),
        (
            "max_payload: 100".into(),
            ["offered packages", "`max_payload`"],
        ),
    ] {
        let server = Server::start(&config);
        let nats = Nats::new(server.url())
            .offer("a".repeat(50))
            .offer("b".repeat(50));
        assert_in_order(&refusal(nats.remote("c")).await, &words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_may_not_ask_who_is_there_is_warned_once_and_works() {
    let server = Server::start(&permitting("publish: 'bindery.v1.host.>'"));
    let (here, near) = client(&server.url(), CONFIG, &["far"]).await;
    let _there = serving(&as_admin(&server), CONFIG, &TestPackage::probe("far")).await;
    let script = "connect 1 far/svc auto-create timeout=2m; add 1 1 1";
    eventually("it connects", async || run(&near, script).await == "2").await;
    assert_eq!(here.log().matches("Permissions Violation").count(), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn serve_says_that_it_offers_only_what_it_can() {
    let (cli, far, shy) = (
        Cli::new(),
        TestPackage::probe("far"),
        TestPackage::probe("shy"),
    );
    shy.edit("exported = true", "");
    let server = Server::start(&permitting("publish: 'bindery.*', subscribe: 'bindery.*'"));
    let refused = cli.run([
        "serve",
        "--nats",
        &server.url(),
        "--offer",
        "far",
        far.path(),
    ]);
    let refused = refused
        .expect_code(1)
        .expect_said(&["Permissions Violation"]);
    assert!(!refused.stderr.contains("offering"));

    let offers = ["--offer=shy", "--offer=absent", "--offer=far"];
    let host = cli.serve(
        &[
            &["--nats", &as_admin(&server), far.path(), shy.path()],
            &offers[..],
        ]
        .concat(),
    );
    let said = [
        "--offer shy does nothing",
        "--offer absent does nothing",
        "offering far as",
    ];
    assert_in_order(&host.output(), &said);
}

#[tokio::test(flavor = "multi_thread")]
async fn offers_are_withdrawn_while_a_permission_is_taken_away() {
    let server = Server::start(&permitting(""));
    // No session depends on this lease. It sets how soon the host subscribes again.
    let config = "timeouts.lease = '500ms'";
    let (there, _) = serving(&server.url(), config, &TestPackage::probe("test.far")).await;
    let admin = async_nats::ConnectOptions::with_user_and_password("admin".into(), "pw".into());
    let admin = admin.connect(server.url()).await.unwrap();
    let mut broadcasts = admin.subscribe("bindery.v1.all").await.unwrap();
    let mut until_offered_is = async |expected: bool| {
        let offers = |packet: &[u8]| packet.ends_with(b"test.far");
        let wait = async { while offers(&broadcasts.next().await.unwrap().payload) != expected {} };
        tokio::time::timeout(PATIENCE, wait).await.unwrap();
    };
    until_offered_is(true).await;

    server.reload(&permitting("subscribe: 'bindery.v1.all'"));
    there
        .wait_for("Permissions Violation for Subscription")
        .await;
    until_offered_is(false).await;
    server.reload(&permitting(""));
    until_offered_is(true).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_server_a_refused_return_and_the_recovery_are_reported() {
    let mut server = Server::start("authorization { token: sesame }");
    let host = TestHost::new(CONFIG);
    let url = format!("nats://sesame@127.0.0.1:{}", server.port);
    host.join(Nats::new(url).remote("far")).await.unwrap();
    assert_eq!(host.log(), "");

    server.reload("authorization { token: other }");
    host.wait_for("lost the connection to NATS").await;
    host.wait_for("cannot connect to NATS again: authorization violation; check")
        .await;
    server.reload("authorization { token: sesame }");
    host.wait_for("connected to NATS again").await;
    server.kill();
    host.wait_for("cannot connect to NATS again: IO error")
        .await;
    assert_eq!(host.log().matches("again: authorization").count(), 1);
    assert!(!host.log().contains("sesame"));
    assert_eq!(host.log().matches("lost the connection").count(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_address_that_hangs_up_is_not_blamed_on_tls() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("nats://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    let joined = TestHost::new(CONFIG)
        .join(Nats::new(url).remote("far"))
        .await;
    let said = joined.unwrap_err().to_string();
    assert!(said.contains("got nothing"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn credentials_that_expire_are_reported() {
    let authority = Operator::new();
    let (server, host) = (Server::start(&authority.config()), TestHost::new(CONFIG));
    // On a busy machine they may expire before they are used.
    eventually("it joins", async || {
        let file = authority.credentials(Some(Duration::from_secs(2)));
        host.join(Nats::new(server.url()).credentials(file.path()))
            .await
            .is_ok()
    })
    .await;
    host.wait_for("Authentication Expired; renew the credentials")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_accounts_own_payload_limit_is_kept_to() {
    let config = "no_auth_user: me\naccounts { A { users = [{ user: me, password: pw }], limits { max_payload: 2000 } } }";
    let two = Two::through(Server::start(config)).await;
    assert_eq!(two.run("echo 1 100KiB").await, "unchanged");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn packets_that_a_host_has_no_capacity_for_are_reported() {
    let (server, cli, far) = (Server::start(""), Cli::new(), TestPackage::probe("far"));
    let host = cli.serve(&["--nats", &server.url(), "--offer", "far", far.path()]);
    let flooder = async_nats::connect(server.url()).await.unwrap();
    // Each asks for the host's offers, which takes it longer than reading one does.
    eventually("it falls behind", async || {
        for _ in 0..20_000 {
            flooder
                .publish("bindery.v1.all", b"\x01\0"[..].into())
                .await
                .unwrap();
        }
        host.output().contains("slow consumer")
    })
    .await;
    assert_eq!(host.output().matches("slow consumer").count(), 1);
}
