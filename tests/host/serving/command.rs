//! `bindery serve` with listeners and metrics.

use std::net::SocketAddr;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use super::{get, rest_of, send};
use crate::support::{Cli, Running, TestPackage, assert_in_order, guest};

/// Prometheus's own parser. It prints each sample as `NAME LABELS VALUE`.
const PARSE: &str = "
import sys
from prometheus_client.parser import text_string_to_metric_families
for family in text_string_to_metric_families(sys.stdin.read()):
    assert family.documentation and family.type != 'unknown', family
    for it in family.samples:
        print(it.name, *[value for _, value in sorted(it.labels.items())], f'{it.value:g}')
";

fn address_after(host: &Running, words: &str) -> SocketAddr {
    let output = host.output();
    let (_, rest) = output
        .split_once(&format!("{words} http://"))
        .expect(&output);
    rest.split(['\n', '/']).next().unwrap().parse().unwrap()
}

#[tokio::test]
async fn the_example_is_served_with_one_flag() {
    let (cli, site) = (Cli::new(), guest("guests/site"));
    let host = cli.serve(&["--listen", "localhost:0", "--trace", site.to_str().unwrap()]);
    let address = address_after(&host, "listening on");
    assert_eq!(get(address, "/?secret").await, "200 You are visitor 1.");
    host.wait_for("served GET / -> 200");
    assert_in_order(
        &cli.ok(["ps"]),
        &["CPU", "1 of 64 workers, 0 queued", "worker of 1"],
    );
    assert_in_order(&cli.ok(["dump"]), &[&format!("http://{address}")]);
    let other = Cli::new().run([
        "serve",
        "--listen",
        &address.to_string(),
        site.to_str().unwrap(),
    ]);
    other
        .expect_code(1)
        .expect_said(&["cannot listen on", "another port"]);
    host.stop(Signal::TERM).expect_code(0);
}

#[test]
fn an_ordinary_handler_gets_the_recycling_engine() {
    let cli = Cli::new();
    let mut call = cli.command([
        "call".into(),
        "--load".into(),
        guest("guests/site"),
        "com.example.site/counter".into(),
        "count()".into(),
    ]);
    let said = Running::spawn(call.env("BINDERY_LOG", "debug"))
        .wait()
        .expect_code(0);
    said.expect_said(&["linked the component for recycling"]);
}

#[test]
fn listen_needs_exactly_one_handler() {
    let (cli, none) = (Cli::new(), TestPackage::probe("p"));
    let [a, b] = ["a", "b"].map(|it| TestPackage::worker(it, "workers = 1"));
    for (args, code, words) in [
        (&["127.0.0.1:0", none.path()][..], 1, "have none"),
        (&["127.0.0.1:0", a.path(), b.path()], 1, "a/web and b/web"),
        (&["8080", a.path()], 2, "127.0.0.1:8080"),
    ] {
        let finished = cli.run(["serve", "--listen"].iter().chain(args));
        finished.expect_code(code).expect_said(&[words]);
    }
    cli.serve(&[a.path()]).wait_for("but nothing listens");
}

#[tokio::test]
async fn routes_follow_a_reload_and_metrics_count_by_package() {
    let cli = Cli::new();
    let [a, b] = ["a", "b"].map(|it| TestPackage::worker(it, "workers = 1"));
    let write_config = |port, routes| {
        let config = format!(
            "metrics.address = '127.0.0.1:0'\nlisten = [{{ address = '127.0.0.1:{port}', routes = {{ {routes} }} }}]"
        );
        cli.write("host.toml", config);
    };
    write_config(
        0,
        "'/run' = 'a/web', 'b.test/' = 'b/web', '/status' = 'a/pool'",
    );
    let host = cli.serve(&["--config", "host.toml", a.path(), b.path()]);
    host.wait_for("this route gives 503: a/pool");
    let (site, metrics) = (
        address_after(&host, "listening on"),
        address_after(&host, "metrics at"),
    );
    for (path, status) in [
        ("/run/pid", "200"),
        ("/run/crash", "502"),
        ("/running", "404"),
        ("/status/200", "503"),
    ] {
        assert_eq!(&get(site, path).await[..3], status);
    }
    rest_of(send(site, "GET /run/pid HTTP/1.0\r\nhost: B.test:80\r\n\r\n").await).await;
    cli.ok(["install", a.path()]);

    write_config(1, "'/' = 'b/web'");
    cli.run(["reload"])
        .expect_code(1)
        .expect_said(&["`listen.address` cannot change"]);
    write_config(0, "'/' = 'b/web'");
    cli.ok(["reload"]);
    assert_eq!(get(site, "/status/201").await, "201 text");

    assert_eq!(&get(metrics, "/").await[..3], "404");
    let text = get(metrics, "/metrics").await.split_off(4) + "\n";
    let parser = Running::spawn(
        Command::new("python")
            .args(["-c", PARSE])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped()),
    );
    let samples = parser.feed(text).wait().expect_code(0).stdout;
    for sample in [
        "calls_total a 2",
        "call_errors_total a 1",
        "process_deaths_total crashed a 1",
        "http_requests_total 200 a 1",
        "http_requests_total 503 a 1",
        "http_requests_total 200 b 1",
        "http_request_duration_seconds_bucket +Inf b 2",
        "processes b 1",
        "workers b 1",
        "queued_jobs b 0",
        "restarts_total b 0",
    ] {
        assert_in_order(&samples, &[&format!("bindery_{sample}\n")]);
    }
    assert!(!samples.contains("bindery_memory_bytes b 0\n"), "{samples}");
}

#[test]
fn a_transcript_shows_headers_late_answers_and_broken_bodies_and_catches_slips() {
    let (cli, package) = (Cli::new(), TestPackage::worker("a", "workers = 1"));
    let load = format!("hide all\nload {}\n", package.path());
    let steps = "request a/web PUT /head x-b=2 x-a='one two'
  -> 200
  -> x-a: one two
  -> x-b: 2
  -> | Method::Put localhost /head
request a/web POST /echo 'a=1&b=2'
  -> 200
  -> | a=1&b=2
request a/web GET /parts/say+a/sleep+1000/crash
advance 1s
  after 1s:
  GET /parts/say+a/sleep+1000/crash -> 200
  GET /parts/say+a/sleep+1000/crash -> | a
  GET /parts/say+a/sleep+1000/crash -> error: incomplete
";
    cli.write("t.transcript", format!("{load}{steps}"));
    cli.ok(["test"]);
    for (line, words) in [
        ("a/wb GET /", "a/web"),
        ("GET /", "name it first"),
        ("a/web get /", "in capitals"),
        ("a/web POST / two words", "in quotes"),
    ] {
        cli.write("t.transcript", format!("{load}request {line}\n"));
        cli.run(["test"]).expect_code(1).expect_said(&[words]);
    }
}
