//! `bindery serve`: its start, its socket and its end.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixStream};

use rustix::process::Signal;

use crate::support::{Cli, PATIENCE, Running, TestPackage, assert_in_order};

#[test]
fn the_socket_is_private_and_goes_with_the_host() {
    let cli = Cli::new();
    let host = cli.serve(&[]);
    let socket = cli.state().join("control.sock");
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(cli.state()), mode(socket.clone())), (0o700, 0o600));
    host.stop(Signal::TERM).expect_code(0);
    assert!(!socket.exists());
}

#[test]
fn a_second_host_is_refused_and_harms_nothing() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let first = cli.serve(&[package.path(), "--trace-out", "t.jsonl"]);
    let second = cli.run(["serve", "--trace-out", "t.jsonl"]).expect_code(1);
    second.expect_said(&[&format!("another host (pid {})", first.pid()), "--state"]);
    assert_eq!(cli.ok(["call", "a/svc", "add(1, 1)"]), "2\n");
    first.stop(Signal::TERM).expect_code(0);
    let trace = fs::read_to_string(cli.dir().join("t.jsonl")).unwrap();
    assert!(
        trace
            .lines()
            .next()
            .unwrap()
            .contains(r#""event":"loaded""#),
        "{trace}"
    );
}

#[test]
fn a_stale_socket_is_no_host_and_no_obstacle() {
    let cli = Cli::new();
    cli.serve(&[]).stop(Signal::KILL);
    assert!(cli.state().join("control.sock").exists());
    cli.run(["ps"])
        .expect_code(3)
        .expect_said(&["no host is running"]);
    let _host = cli.serve(&[]);
    cli.ok(["ps"]);
}

#[test]
fn the_state_folder_may_have_a_long_path() {
    let cli = Cli::new();
    let state = format!("{0} é/{0}", "long".repeat(30));
    cli.run(["ps", "--state", &state]).expect_code(3);
    let _host = cli.serve(&["--state", &state]);
    cli.ok(["ps", "--state", &state]);
    assert!(cli.dir().join(state).join("control.sock").exists());
}

#[test]
fn the_default_state_folder_follows_xdg() {
    let cli = Cli::new();
    let mut command = cli.command(["ps"]);
    command
        .env_remove("BINDERY_STATE")
        .env("XDG_STATE_HOME", cli.dir());
    let expected = cli.dir().join("bindery");
    Running::spawn(&mut command)
        .wait()
        .expect_said(&[expected.to_str().unwrap()]);
}

#[test]
fn autostart_services_start_with_it_and_a_signal_stops_them_in_order() {
    for signal in [Signal::INT, Signal::TERM] {
        let (cli, b) = (Cli::new(), TestPackage::probe("b"));
        let a = TestPackage::probe_with("a", "autostart = true");
        let on_start =
            "log destroy; on start: { connect 1 b/svc auto-create; call 1 log destroy; print up }";
        cli.write("host.toml", format!("package.a.env.PROBE = '{on_start}'"));
        let host = cli.serve(&[a.path(), b.path(), "--config", "host.toml"]);
        host.wait_for("stdout| up");
        let stdout = host.stop(signal).expect_code(0).stdout;
        let destroyed: Vec<_> = stdout
            .lines()
            .filter(|line| line.contains("destroy svc"))
            .collect();
        assert!(
            matches!(destroyed[..], [a, b] if a.contains("a:remote") && b.contains("b:remote")),
            "{stdout}"
        );
    }
}

#[test]
fn a_service_that_will_not_stop_is_killed_at_the_deadline() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write(
        "host.toml",
        "timeouts = { shutdown = '100ms', foreground = '1h', background = '1h' }",
    );
    let host = cli.serve(&[package.path(), "--config", "host.toml"]);
    cli.ok([
        "start",
        "a/svc",
        "--extra",
        "script=on destroy: sleep; print armed",
    ]);
    host.wait_for("armed");
    host.stop(Signal::TERM).expect_code(0);
}

#[test]
fn systemd_hears_when_it_is_ready_and_when_it_stops() {
    let cli = Cli::new();
    let path = cli.dir().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let host = Running::spawn(cli.command(["serve"]).env("NOTIFY_SOCKET", &path));
    assert_eq!(hear(), "READY=1");
    cli.ok(["ps"]);
    host.signal(Signal::TERM);
    assert_eq!(hear(), "STOPPING=1");
}

#[test]
fn a_request_during_the_load_waits_for_it() {
    let cli = Cli::new();
    let package = TestPackage::probe_with(
        "a",
        "[build]\ncommand = 'while [ ! -e go ]; do sleep 0.01; done'",
    );
    let host = cli.spawn(["serve", "--build", package.path()]);
    host.wait_for("building a");
    let request = r#"{"protocol":1,"request":{"call":{"service":"a/svc","calls":["add(1, 1)"]}}}"#;
    let replies = send(&cli, format!("{request}\n").as_bytes());
    package.write("go", "");
    assert_eq!(
        replies.collect::<Vec<_>>(),
        [r#"{"output":"2"}"#, r#"{"done":0}"#]
    );
}

/// Writes to the socket of the test's own host.
fn send(cli: &Cli, bytes: &[u8]) -> impl Iterator<Item = String> + use<> {
    let mut stream = UnixStream::connect(cli.state().join("control.sock")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let _ = stream.write_all(bytes);
    BufReader::new(stream).lines().map_while(Result::ok)
}

#[test]
fn bad_requests_are_answered_and_hold_nobody_up() {
    let cli = Cli::new();
    let _host = cli.serve(&[]);
    let _silent = send(&cli, b"{");
    let refusal = |bytes: &[u8]| send(&cli, bytes).next().unwrap();
    assert_in_order(&refusal(b"hello\n"), &["failed", "not a request"]);
    assert_in_order(
        &refusal(b"{\"protocol\":2}\n"),
        &["protocol 1, not 2", "same version"],
    );
    assert_in_order(
        &refusal(b"{\"protocol\":1,\"request\":\"dance\"}\n"),
        &["does not know", "dance"],
    );
    assert_in_order(&refusal(&vec![b' '; 100 << 20]), &["is over 97"]);
    cli.ok(["ps"]);
}

#[test]
fn clients_past_the_limit_are_told_so() {
    let cli = Cli::new();
    let _host = cli.serve(&[]);
    let idle: Vec<_> = (0..128).map(|_| send(&cli, b"")).collect();
    cli.run(["ps"])
        .expect_code(1)
        .expect_said(&["already has 128 clients"]);
    drop(idle);
    cli.until(&["dump", "--format", "json"], |json| {
        json.contains("processes")
    });
}

#[test]
fn output_that_nobody_reads_does_not_hold_the_host_up() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let (_unread, pipe) = std::io::pipe().unwrap();
    let host = Running::spawn(cli.command(["serve", package.path()]).stdout(pipe));
    host.wait_for("serving");
    cli.ok(["call", "a/svc", r#"do("hoard 5000 output")"#]);
    assert_eq!(cli.ok(["call", "a/svc", "add(1, 1)"]), "2\n");
    host.stop(Signal::TERM).expect_code(0);
}
