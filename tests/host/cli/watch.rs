//! `--watch`, in `serve` and in `run`.

use std::fs;

use rustix::process::Signal;

use crate::support::{Cli, Running, TestPackage, assert_in_order, probe};

const STAY_BOUND: &str = "log connected disconnected; bind 1 b/svc auto-create";

/// Its build fails if `source` says so, and leaves a line in `builds`, among the sources.
fn built(name: &str) -> TestPackage {
    let command = "cat source >> builds; ! grep -q broken source && touch probe.wasm";
    TestPackage::probe_with(name, &format!("[build]\ncommand = '{command}'"))
        .with("source", "first\n")
}

#[test]
fn serve_updates_a_changed_package_and_keeps_the_old_one_over_a_broken_one() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let host = cli.serve(&["--watch", client.path(), service.path()]);
    cli.ok(["launch", "a/main", "--", STAY_BOUND]);
    host.wait_for("| connected 1");

    let pid = cli.ok(["call", "b/svc", r#"do("pid")"#]);
    service.write("probe.wasm", "half written");
    host.wait_for("its old version still runs");
    service.edit("[package]", "[pakage]");
    host.wait_for("did you mean `package`");
    assert_eq!(cli.ok(["call", "b/svc", r#"do("pid")"#]), pid);

    service.write("probe.wasm", probe());
    service.edit("[pakage]", "[package]");
    host.wait_for_times("| connected 1", 2);
    assert_in_order(
        &host.output(),
        &["| disconnected 1 b/svc updated", "| connected 1"],
    );
    assert!(!cli.ok(["logs"]).contains("updated a"));
}

#[test]
fn sources_are_built_once_for_each_change_and_a_broken_build_leaves_the_old_one_serving() {
    let (cli, package, other) = (Cli::new(), built("b"), TestPackage::probe("other"));
    // The host's own files lie among the sources too.
    let (state, trace) = (package.file("state"), package.file("trace.jsonl"));
    let host = cli.serve(&[
        "--watch",
        "--build",
        package.path(),
        other.path(),
        "--state",
        &state,
        "--trace-out",
        &trace,
    ]);
    package.write("source", "broken\n");
    host.wait_for("the build of b failed");
    assert_eq!(
        cli.ok(["call", "--state", &state, "b/svc", "add(1, 1)"]),
        "2\n"
    );
    package.write("source", "second\n");
    host.wait_for("updated b");

    package.write("target/debug/object", "ignored");
    package.write(".source.swp", "ignored");
    // Any build that was still due would come before this update.
    other.edit("1.0.0", "2.0.0");
    host.wait_for("updated other");
    assert_eq!(
        fs::read_to_string(package.file("builds")).unwrap(),
        "first\nbroken\nsecond\n"
    );
}

#[test]
fn a_source_that_is_saved_during_a_build_is_built_too() {
    let command = "seen=$(cat src/deep/source); echo read $seen; while [ $seen = slow -a ! -e .go ]; do sleep 0.01; done";
    let package = TestPackage::probe_with("b", &format!("[build]\ncommand = '{command}'"))
        .with("src/deep/source", "first");
    let cli = Cli::new();
    let host = cli.serve(&["--watch", "--build", package.path()]);
    package.write("src/deep/source", "slow");
    host.wait_for("read slow");
    package.write("src/deep/source", "latest");
    package.write(".go", "");
    host.wait_for("read latest");
}

#[test]
fn a_folder_that_is_replaced_is_still_watched() {
    let cli = Cli::new();
    let put = |version| {
        let package = TestPackage::probe("b");
        package.edit("1.0.0", version);
        let _ = fs::remove_dir_all(cli.dir().join("b"));
        fs::rename(package.path(), cli.dir().join("b")).unwrap();
    };
    put("1.0.0");
    let host = cli.serve(&["--watch", "b"]);
    for version in ["2.0.0", "3.0.0"] {
        put(version);
        host.wait_for(&format!("updated b to {version}"));
    }
}

fn run_watching(cli: &Cli, client: &TestPackage, service: &TestPackage, script: &str) -> Running {
    cli.spawn([
        "run",
        "--watch",
        client.path(),
        service.path(),
        "--launch",
        "a/main",
        "--",
        script,
    ])
}

#[test]
fn run_lets_a_live_client_reconnect_and_launches_an_updated_one_again() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let running = run_watching(
        &cli,
        &client,
        &service,
        &format!("print launched; {STAY_BOUND}"),
    );
    running.wait_for("\nconnected 1");
    service.edit("1.0.0", "2.0.0");
    running.wait_for_times("\nconnected 1", 2);
    client.edit("1.0.0", "2.0.0");
    running.wait_for_times("\nconnected 1", 3);
    let stdout = running.stop(Signal::INT).expect_code(130).stdout;
    assert_in_order(
        &stdout,
        &["launched", "disconnected 1 b/svc updated", "launched"],
    );
    assert_eq!(stdout.matches("launched").count(), 2);
}

#[test]
fn run_launches_a_finished_activity_again_after_any_update() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let running = run_watching(&cli, &client, &service, "finish 4");
    running.wait_for("a/main finished with code 4");
    service.edit("1.0.0", "2.0.0");
    running.wait_for_times("a/main finished with code 4", 2);
}
