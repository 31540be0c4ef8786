//! One-way calls that are on their way when a host stops in order arrive, or are reported.

use rustix::process::Signal;

use super::server::Wire;
use super::*;

/// About 1 MB, which is more than sockets hold on the way to a slow wire.
const FLOOD: &str = "flood 1 20 50KiB";
const CONNECT: &str = "connect 1 far/svc auto-create timeout=2m";

/// A host that offers `far`, and a slow wire to its server.
struct Far {
    host: TestHost,
    probe: Connection,
    wire: Wire,
    _server: Server,
}

impl Far {
    async fn new() -> Self {
        let server = Server::start("");
        let (host, _) = serving(&server.url(), CONFIG, &TestPackage::probe("far")).await;
        Self {
            probe: host.bind("far/svc").await.unwrap(),
            host,
            wire: Wire::slow(&server).await,
            _server: server,
        }
    }

    /// The command's arguments, for a host at the other end of the wire.
    fn args<'a>(&'a self, cli: &Cli, args: &[&'a str]) -> Vec<&'a str> {
        cli.write("host.toml", CONFIG);
        let flags = [
            "--config",
            "host.toml",
            "--nats",
            &self.wire.url,
            "--remote",
            "far",
        ];
        [&args[..1], &flags, &args[1..]].concat()
    }

    /// It does not wait, since the sender has gone.
    async fn expect_flood(&self) {
        assert_eq!(run(&self.probe, "received").await, "20 in order");
        assert!(!self.host.log().contains("lost the host"));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn call_ends_once_its_one_way_call_has_arrived() {
    let (far, cli) = (Far::new().await, Cli::new());
    let script = format!("quiet say {}; print arrived", "x".repeat(1 << 20));
    cli.write("big", format!("tell(\"\"\"\n{script}\n\"\"\")"));
    let called = cli.run(far.args(&cli, &["call", "far/svc", "@big"]));
    assert_eq!(called.expect_code(0).stderr, "");
    run(&far.probe, "").await;
    assert_eq!(far.host.output(), ["arrived"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn run_ends_once_the_calls_from_on_destroy_have_arrived() {
    let (far, cli, near) = (Far::new().await, Cli::new(), TestPackage::probe("near"));
    let script = format!("{CONNECT}; on destroy: {{ {FLOOD}; unbind 1 }}; finish");
    let ran = cli.run(far.args(&cli, &["run", near.path(), "--", &script]));
    assert_eq!(ran.expect_code(0).stderr, "");
    far.expect_flood().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn serve_ends_once_the_calls_from_on_destroy_have_arrived() {
    let (far, cli) = (Far::new().await, Cli::new());
    let near = TestPackage::probe_with("near", "autostart = true");
    let host = cli.serve(&far.args(&cli, &["serve", near.path()])[1..]);
    let script = format!("do(\"{CONNECT}; on destroy: {FLOOD}\")");
    cli.ok(["call", "near/svc", &script]);
    host.stop(Signal::TERM).expect_code(0);
    far.expect_flood().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shutdown_waits_for_calls_to_arrive_but_not_for_them_to_run() {
    let far = Far::new().await;
    let (here, near) = client(&far.wire.url, CONFIG, &["far"]).await;
    run(
        &near,
        &format!("{CONNECT}; tell 1 {{ sleep 25s }}; {FLOOD}"),
    )
    .await;
    here.shutdown().await;
    let calls = far.host.snapshot().calls;
    assert_eq!(
        calls.iter().find(|it| it.caller == "near").unwrap().calls,
        21
    );
    assert!(!here.log().contains("dropped"), "{}", here.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_cannot_arrive_in_time_are_reported() {
    let far = Far::new().await;
    let config = format!("{CONFIG}timeouts.shutdown = '200ms'");
    let (here, near) = client(&far.wire.url, &config, &["far"]).await;
    run(&near, &format!("{CONNECT}; flood 1 2; add 1 1 1")).await;
    far.wire.set_whole(false);
    run(&near, "flood 1 3").await;
    here.shutdown().await;
    assert_in_order(
        &here.log(),
        &[
            "3 one-way calls to the host",
            "dropped",
            "`timeouts.shutdown`",
        ],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_is_destroyed_only_after_the_calls_on_their_way_to_it() {
    let far = Far::new().await;
    let (here, near) = client(&far.wire.url, CONFIG, &["far"]).await;
    run(&far.probe, "on destroy: show received").await;
    run(&near, &format!("{CONNECT}; {FLOOD}")).await;
    far.host.shutdown().await;
    assert_eq!(far.host.output(), ["received -> 20 in order"]);
    assert!(!here.log().contains("dropped"), "{}", here.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_serving_host_that_cannot_wait_for_a_client_says_so() {
    let server = Server::start("");
    let config = format!("{CONFIG}timeouts.shutdown = '200ms'");
    let (there, _) = serving(&server.url(), &config, &TestPackage::probe("far")).await;
    let wire = Wire::to(&server).await;
    let (here, near) = client(&wire.url, CONFIG, &["far"]).await;
    run(&near, CONNECT).await;
    wire.set_whole(false);
    run(&near, FLOOD).await;
    there.shutdown().await;
    assert_in_order(&there.log(), &["has finished sending", "may be dropped"]);
    wire.set_whole(true);
    here.wait_for("may have been dropped: that host stopped first")
        .await;
}
