//! How a host signs in to NATS, and that no secret shows when it cannot.

use super::credentials::Certificates;
use super::*;

async fn join(nats: Nats) {
    TestHost::new(CONFIG).join(nats).await.unwrap();
}

fn url(server: &Server, login: &str) -> String {
    format!("nats://{login}@127.0.0.1:{}", server.port)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_password_or_a_token_signs_in_and_is_never_repeated() {
    let server = Server::start("authorization { user: me, password: \"s3cr@t\" }");
    join(Nats::new(url(&server, "me:s3cr%40t"))).await;
    for (wrong, cause) in [
        (
            Nats::new(url(&server, "me:hunter2")),
            "authorization violation; check",
        ),
        (Nats::new("nats://me:hunter2@127.0.0.1:port"), "malformed"),
        (Nats::new(url(&server, "hunter2/x")), "percent-encode"),
        (
            Nats::new(server.url()).remote(url(&server, "me:hunter2")),
            "a URL was given",
        ),
    ] {
        let said = format!("{wrong:?} {}", refusal(wrong.clone()).await);
        assert!(said.contains(cause) && !said.contains("hunter2"), "{said}");
    }
    let server = Server::start("authorization { token: sesame }");
    join(Nats::new(url(&server, "sesame"))).await;
    assert_in_order(
        &refusal(Nats::new(server.url())).await,
        &["authorization violation"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn each_server_in_a_list_gets_its_own_credentials_at_first_and_later() {
    let mut first = Server::start("authorization { token: sesame }");
    let mut second = Server::start("authorization { user: me, password: pw }");
    let list = format!("{},{}", url(&first, "sesame"), url(&second, "me:pw"));
    first.kill();
    let host = TestHost::new(CONFIG);
    host.join(Nats::new(&list)).await.unwrap();

    first.resume();
    // One server's refusal does not keep a host from the next.
    for _ in 0..8 {
        join(Nats::new(list.replace("sesame", "wrong"))).await;
    }
    second.kill();
    host.wait_for("connected to NATS again").await;

    let failures = refusal(Nats::new(list.replace("sesame", "wrong"))).await;
    let [first, second] = [first, second].map(|it| it.port.to_string());
    assert_in_order(&failures, &[&first, "authorization", &second, "refused"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credentials_file_signs_in() {
    let operator = Operator::new();
    let (server, file) = (
        Server::start(&operator.config()),
        operator.credentials(None),
    );
    join(Nats::new(server.url()).credentials(file.path())).await;
    assert_in_order(
        &refusal(Nats::new(server.url())).await,
        &["authorization violation"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_checks_both_ends_whoever_speaks_first() {
    let (ours, theirs) = (Certificates::new(), Certificates::new());
    let trusting = |server: &Server| Nats::new(server.url()).root_certificate(&ours.authority);
    for more in ["", "handshake_first: true"] {
        let server = Server::start(&ours.config(more));
        join(trusting(&server).client_certificate(&ours.certificate, &ours.key)).await;
        let untrusting = Nats::new(server.url()).client_certificate(&ours.certificate, &ours.key);
        assert_in_order(
            &refusal(untrusting).await,
            &["UnknownIssuer", "certificate authority"],
        );

        // A server refuses a client after the handshake, so the client may see only the close.
        refusal(trusting(&server)).await;
        server.wait_for("client didn't provide a certificate");
        refusal(trusting(&server).client_certificate(&theirs.certificate, &theirs.key)).await;
        server.wait_for("signed by unknown authority");
    }
    let said = refusal(trusting(&Server::start(""))).await;
    assert_in_order(
        &said,
        &["TLS is required, but the server does not offer it"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_returns_to_a_server_that_waits_for_tls() {
    let files = Certificates::new();
    let mut server = Server::start(&files.config("handshake_first: true"));
    let nats = Nats::new(server.url()).root_certificate(&files.authority);
    let host = TestHost::new(CONFIG);
    host.join(nats.client_certificate(&files.certificate, &files.key))
        .await
        .unwrap();
    server.kill();
    server.resume();
    host.wait_for("connected to NATS again").await;
}

#[test]
fn the_flags_give_the_credentials_and_the_certificates() {
    let (operator, files, cli) = (Operator::new(), Certificates::new(), Cli::new());
    let server = Server::start(&format!("{}\n{}", operator.config(), files.config("")));
    let (credentials, far) = (operator.credentials(None), TestPackage::probe("far"));
    let flags: [&[&str]; 3] = [
        &["--nats-creds", credentials.path().to_str().unwrap()],
        &["--nats-ca", &files.authority],
        &["--nats-cert", &files.certificate, "--nats-key", &files.key],
    ];
    let url = server.url();
    let _host = cli.serve(
        &[
            &["--nats", &url, "--offer", "far", far.path()],
            &flags.concat()[..],
        ]
        .concat(),
    );
    let call = [
        "call",
        "--nats",
        &url,
        "--remote",
        "far",
        "far/svc",
        "add(1, 1)",
    ];
    let call_with = |flags: &[&[&str]]| Cli::new().run([&call[..], &flags.concat()].concat());
    assert_eq!(call_with(&flags).expect_code(0).stdout, "2\n");

    let [credentials, authority, certificate] = flags;
    call_with(&[authority, certificate])
        .expect_code(1)
        .expect_said(&["authorization violation"]);
    call_with(&[credentials, certificate])
        .expect_code(1)
        .expect_said(&["UnknownIssuer"]);
    call_with(&[credentials, authority]).expect_code(1);
    server.wait_for("client didn't provide a certificate");
}

#[test]
fn the_command_shows_no_secret_that_is_malformed_or_misplaced() {
    const SECRET: &str = "hunter2";
    let (files, cli) = (Certificates::new(), Cli::new());
    let server = Server::start(&files.config(""));
    let one_line = format!("-----BEGIN PRIVATE KEY----- {SECRET} -----END PRIVATE KEY---- \n");
    cli.write("one-line", &one_line);
    let block = format!("-----BEGIN X-----\n{SECRET}\n-----END X-----\n");
    cli.write("bad-seed", block.repeat(2));
    let url = url(&server, &format!("me:{SECRET}"));
    let (certificate, key) = (&files.certificate, &files.key);
    let cases: [(&[&str], &str); 10] = [
        (&["--nats-creds", "one-line"], "must hold a user's JWT"),
        (&["--nats-creds", "bad-seed"], "must hold a user's JWT"),
        (&["--nats-creds", SECRET], "credentials file: No such file"),
        (&["--nats-creds", &block], "not shown"),
        (
            &["--nats-cert", certificate, "--nats-key", "one-line"],
            "key file cannot be read",
        ),
        (
            &["--nats-cert", "one-line", "--nats-key", key],
            "certificate file cannot be read",
        ),
        (
            &["--nats-cert", certificate, "--nats-key", SECRET],
            "key file: No such file",
        ),
        (&["--offer", &url], "a URL was given"),
        (&["--user", &url], "not shown"),
        (&["--help"], "BINDERY_NATS"),
    ];
    // The library that reads PEM quotes a line as a list of numbers.
    let as_numbers = format!("{:?}", SECRET.as_bytes()).replace(['[', ']'], "");
    for (args, cause) in cases {
        let mut command = cli.command(["serve", "--remote", "far", "--nats-ca", &files.authority]);
        let said = Running::spawn(command.args(args).env("BINDERY_NATS", &url))
            .wait()
            .to_string();
        assert!(said.contains(cause), "{said}");
        assert!(
            !said.contains(SECRET) && !said.contains(&as_numbers),
            "{said}"
        );
    }
    for args in [&["ps", &url][..], &[&url]] {
        let said = cli.run(args).expect_code(2).to_string();
        assert!(!said.contains(SECRET), "{said}");
    }
}
