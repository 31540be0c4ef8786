//! The commands that act on a running host, and those that look into it.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Cli, Running, TestPackage, assert_in_order};

/// A host with the probe installed as `a` and as `b`.
fn serving(config: &str) -> (Cli, Running) {
    let cli = Cli::new();
    cli.write("host.toml", config);
    let host = cli.serve(&["--config", "host.toml"]);
    cli.ok([
        "install",
        TestPackage::probe("a").path(),
        TestPackage::probe("b").path(),
    ]);
    (cli, host)
}

fn records(cli: &Cli) -> Value {
    serde_json::from_str(&cli.ok(["dump", "--format", "json"])).unwrap()
}

fn wait_until_no_services(cli: &Cli) {
    cli.until(&["dump", "--format", "json"], |json| {
        json.contains(r#""services": []"#)
    });
}

#[test]
fn each_command_says_when_no_host_is_running() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let install = format!("install {}", package.path());
    let commands = [
        "uninstall a",
        "launch a/main",
        "start a/svc",
        "stop a/svc",
        "kill 1",
        "force-stop a",
        "call a/svc f()",
        "ps",
        "dump",
        "logs -f",
        &install,
    ];
    for command in commands {
        cli.run(command.split(' '))
            .expect_code(3)
            .expect_said(&["no host is running", "bindery serve"]);
    }
    assert!(!cli.state().exists());
}

#[test]
fn each_command_names_what_it_cannot_find() {
    let (cli, _host) = serving("");
    let commands = [
        "uninstall nope",
        "launch a/nope",
        "start a/nope",
        "stop a/nope",
        "kill nope",
        "force-stop nope",
        "call a/nope f()",
        "logs nope",
    ];
    for command in commands {
        cli.run(command.split(' '))
            .expect_code(1)
            .expect_said(&["error: ", "nope"]);
    }
    cli.run(["call", "b/scv"])
        .expect_said(&["help: this host has b/svc, a/svc"]);
    cli.run(["launch", "b"])
        .expect_said(&["help: this host has b/main, a/main"]);
    cli.run(["uninstall", "./a"])
        .expect_code(2)
        .expect_said(&["the package's name"]);
    cli.run(["start", "a/svc", "--user", "9"])
        .expect_code(1)
        .expect_said(&["user 9"]);
    cli.run(["call", "--trace", "a/svc"])
        .expect_code(2)
        .expect_said(&["--trace needs --load"]);
}

#[test]
fn start_delivers_its_intent_and_stop_ends_the_service() {
    let (cli, host) = serving("package.a.env.PROBE = 'log start destroy'");
    let started = cli.ok([
        "start", "a/svc", "--action", "pull", "--data", "x:y", "--extra", "k=v", "--extra", "z=",
    ]);
    assert_eq!(started, "started a/svc\n");
    host.wait_for("start svc 1");
    assert_in_order(
        &host.output(),
        &["action=pull", "data=x:y", "text.k=v", "text.z="],
    );
    assert_eq!(records(&cli)["services"][0]["started"], true);
    assert_eq!(cli.ok(["stop", "a/svc"]), "stopped a/svc\n");
    host.wait_for("destroy svc");
    assert_eq!(cli.ok(["stop", "a/svc"]), "a/svc was not running\n");
}

#[test]
fn launch_can_wait_for_the_exit_code() {
    let (cli, _host) = serving("");
    cli.run(["launch", "--wait", "a/main", "--", "finish 6"])
        .expect_code(6);
    cli.run(["launch", "--wait", "a/main", "--", "crash"])
        .expect_code(1)
        .expect_said(&["crashed"]);
}

#[test]
fn a_killed_service_restarts_and_a_force_stopped_one_does_not() {
    let (cli, host) = serving("restart.delay = '1ms'");
    cli.ok(["launch", "a/main", "--", "log; bind 1 b/svc auto-create"]);
    host.wait_for("| connected 1");
    assert_eq!(cli.ok(["kill", "b:remote"]), "killed b:remote[2]\n");
    host.wait_for_times("| connected 1", 2);
    assert_eq!(cli.ok(["kill", "3"]), "killed b:remote[3]\n");
    host.wait_for_times("| connected 1", 3);

    assert_in_order(&cli.ok(["ps"]), &["running", "b:remote"]);
    assert_in_order(&cli.ok(["dump"]), &["b/svc", "auto-create", "killed"]);
    assert_in_order(
        &cli.ok(["dump", "--format", "mermaid"]),
        &["flowchart", "-->"],
    );
    assert_eq!(records(&cli)["services"][0]["restarts"], 2);

    cli.ok(["force-stop", "b"]);
    host.wait_for("binding-died 1 b/svc killed");
    assert_eq!(records(&cli)["services"], Value::Array(Vec::new()));
}

#[test]
fn users_have_processes_of_their_own_and_a_shared_name_kills_neither() {
    let (cli, _host) = serving("users = [0, 7]");
    assert!(
        cli.ok(["call", "--user", "7", "a/svc", r#"do("whoami")"#])
            .contains("user=7")
    );
    assert!(
        !cli.ok(["call", "a/svc", r#"do("whoami")"#])
            .contains("user=")
    );
    cli.run(["kill", "a:remote"])
        .expect_code(1)
        .expect_said(&["give the pid", "[1]", "[2]"]);
    assert_eq!(records(&cli)["processes"].as_array().unwrap().len(), 2);
}

#[test]
fn an_interrupted_call_leaves_no_binding_and_harms_no_service() {
    let (cli, host) = serving("timeouts.call = '1h'");
    for (round, signal) in [Signal::INT, Signal::KILL].into_iter().enumerate() {
        let client = cli.spawn(["call", "a/svc", r#"do("print busy; sleep")"#]);
        host.wait_for_times("| busy", round + 1);
        client.stop(signal);
        wait_until_no_services(&cli);
        assert_eq!(records(&cli)["deaths"].as_array().unwrap().len(), round);
        cli.ok(["force-stop", "a"]);
    }
}

#[test]
fn a_call_on_a_service_that_dies_while_starting_fails_at_once_and_unbinds() {
    let (cli, _host) = serving("timeouts.call = '1h'\npackage.a.env.PROBE = 'on create: crash'");
    cli.run(["call", "a/svc", "add(1, 1)"])
        .expect_code(1)
        .expect_said(&["died while starting", "on-create"]);
    wait_until_no_services(&cli);
}

#[test]
fn logs_show_output_and_events_as_text_and_can_be_kept_to_one_package() {
    let (cli, _host) = serving("");
    cli.ok(["call", "a/svc", r#"do("print from a\u{1b}[2J")"#]);
    cli.run(["call", "b/svc", r#"do("warn from b; crash")"#])
        .expect_code(1)
        .expect_said(&["dead-object", "it died (crashed)", "unreachable"]);
    let all = cli.until(&["logs"], |logs| logs.contains("process died (crashed)"));
    assert_in_order(
        &all,
        &[
            "loaded a",
            "a:remote[1]",
            r"stdout| from a\u{1b}[2J",
            "stderr| from b",
            "at probe::",
        ],
    );
    let of_a = cli.ok(["logs", "a"]);
    assert_in_order(&of_a, &["loaded a", "bind a/svc", "from a"]);
    assert!(
        !of_a.contains("b:remote") && !of_a.contains("b/svc"),
        "{of_a}"
    );
}

#[test]
fn following_the_log_gives_each_line_once_until_the_host_stops() {
    let (cli, host) = serving("");
    cli.ok([
        "start",
        "a/svc",
        "--extra",
        "script=print before; on destroy: print last",
    ]);
    let follower = cli.spawn(["logs", "-f", "a"]);
    follower.wait_for("| before");
    cli.ok(["call", "a/svc", r#"do("print after")"#]);
    follower.wait_for("| after");
    host.stop(Signal::TERM);
    let logs = follower.wait().expect_code(0).stdout;
    let printed: Vec<_> = logs
        .lines()
        .filter_map(|line| line.split("stdout| ").nth(1))
        .collect();
    assert_eq!(printed, ["before", "after", "last"]);
}

#[test]
fn a_chatty_package_pushes_only_its_own_lines_out_of_the_log() {
    let (cli, _host) = serving("");
    cli.ok(["call", "b/svc", r#"do("print quiet")"#]);
    let line = "x".repeat(10_000);
    cli.ok([
        "call",
        "a/svc",
        &format!(r#"do("print oldest; repeat 600 print {line}; print newest")"#),
    ]);
    let logs = cli.ok(["logs"]);
    assert!(logs.len() < 4 << 20 && !logs.contains("oldest"));
    let lost = "lines are no longer in the log";
    assert_in_order(&logs, &[lost, "| quiet", "newest"]);
    assert_in_order(&cli.ok(["logs", "a"]), &[lost, "newest"]);
    let of_b = cli.ok(["logs", "b"]);
    assert!(of_b.contains("| quiet") && !of_b.contains(lost), "{of_b}");
    cli.run(["logs", "nope"]).expect_code(1);
}
