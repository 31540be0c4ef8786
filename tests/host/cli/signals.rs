//! Signals, and the limits that the OS sets on the `bindery` command.

use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::support::{Cli, Running, TestPackage, binary, code_cache, from_wat};

/// Runs `bindery` from a shell, after `setup`.
fn after(cli: &Cli, setup: &str, args: &[&str]) -> Running {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{setup}; exec \"$0\" \"$@\"")]);
    shell.arg(binary()).args(args).current_dir(cli.dir());
    shell.env("BINDERY_STATE", cli.state());
    shell.env("BINDERY_CACHE", code_cache());
    Running::spawn(shell.stdout(Stdio::piped()).stderr(Stdio::piped()))
}

/// Runs the probe with each signal's default action, whatever the tests were started with.
fn run_probe(cli: &Cli, package: &TestPackage, script: &str) -> Running {
    let setup = r#"exec env --default-signal "$0" "$@""#;
    let running = after(cli, setup, &["run", package.path(), "--", script]);
    running.wait_for("ready");
    running
}

#[test]
fn each_way_of_asking_gives_an_orderly_stop() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::QUIT] {
        let running = run_probe(&cli, &package, "on destroy: warn destroyed; print ready");
        (running.stop(signal).expect_code(128 + signal.as_raw())).expect_said(&["destroyed"]);
    }
}

#[test]
fn a_request_that_comes_twice_gives_one_stop() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let script = "on destroy: { sleep 1s; warn destroyed }; print ready";
    let running = run_probe(&cli, &package, script);
    for signal in [Signal::TERM, Signal::INT, Signal::HUP] {
        running.signal(signal);
    }
    running.wait().expect_said(&["destroyed"]);
}

#[test]
fn a_hangup_is_ignored_under_nohup() {
    let cli = Cli::new();
    let host = after(&cli, "trap '' HUP", &["serve"]);
    host.wait_for("serving");
    host.signal(Signal::HUP);
    let package = TestPackage::probe("a");
    cli.ok(["install", package.path()]);
    assert_eq!(
        cli.ok(["call", "a/svc", "do(\"say alive\")"]),
        "\"alive\"\n"
    );
}

#[test]
fn a_write_past_the_limit_on_file_sizes_fails_and_the_host_lives() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let args = [
        "run",
        package.path(),
        "--",
        "resize /data/big 500MiB; finish",
    ];
    let finished = after(&cli, "ulimit -f 100000", &args).wait().expect_code(0);
    assert!(finished.stdout.contains("file-too-large"), "{finished}");
}

#[test]
fn a_limit_on_address_space_is_named() {
    let cli = Cli::new();
    let component = r#"(component
        (core module $m (memory 1) (func (export "f")))
        (core instance $i (instantiate $m))
        (func (export "f") (canon lift (core func $i "f"))))"#;
    cli.write("tiny.wasm", from_wat(component));
    let running = after(&cli, "ulimit -v 4000000", &["call", "tiny.wasm", "f()"]);
    (running.wait().expect_code(1)).expect_said(&["address space", "`ulimit -v unlimited`"]);
}
