//! `bindery run`.

use rustix::process::Signal;

use crate::support::{Cli, Finished, TestPackage, assert_in_order, from_wat, guest};

#[test]
fn the_demo_prints_each_step_and_nothing_else() {
    let finished = Cli::new()
        .run(["run".into(), guest("guests/compute")])
        .expect_code(0);
    assert_eq!(
        finished.stdout,
        "onCreate: process=com.example.compute.remote\n\
         onBind: process=com.example.compute.remote\n\
         onServiceConnected: result=2, process=com.example.compute\n\
         onUnbind: process=com.example.compute.remote\n\
         onDestroy: process=com.example.compute.remote\n"
    );
    assert_eq!(finished.stderr, "");
}

fn run_script(flags: &[&str], script: &str) -> Finished {
    let package = TestPackage::probe("a");
    Cli::new().run([&["run", package.path()], flags, &["--", script]].concat())
}

#[test]
fn the_trace_shows_each_step_of_a_bind_with_its_process() {
    let compute = guest("guests/compute");
    let finished = Cli::new()
        .run(["run", "--trace", compute.to_str().unwrap()])
        .expect_code(0);
    let steps = finished
        .stderr
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    assert_in_order(
        &steps,
        &[
            "com.example.compute[1] bind com.example.compute/compute auto-create",
            "com.example.compute.remote[2] process started",
            "com.example.compute.remote[2] on-create",
            "com.example.compute.remote[2] on-bind",
            "com.example.compute.remote[2] publish",
            "com.example.compute[1] on-service-connected",
            "com.example.compute.remote[2] call example:compute/compute.add(1, 1)",
            "com.example.compute.remote[2] return ok(2)",
            "com.example.compute[1] unbind",
            "com.example.compute.remote[2] on-unbind",
            "com.example.compute.remote[2] on-destroy",
        ],
    );
    assert_eq!(finished.stdout.lines().count(), 5);
}

#[test]
fn a_trace_file_is_complete_and_a_bad_name_for_one_runs_nothing() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let script = "quiet connect 1 ./svc auto-create; add 1 2 3; quiet unbind 1; finish";
    let run = |file| cli.run(["run", package.path(), "--trace-out", file, "--", script]);
    assert_eq!(run("t.jsonl").expect_code(0).stderr, "");
    let trace = std::fs::read_to_string(cli.dir().join("t.jsonl")).unwrap();
    assert_in_order(&trace, &[r#""event":"call""#, r#""event":"process-died""#]);
    assert_eq!(
        run("t.txt")
            .expect_code(1)
            .expect_said(&["t.txt", ".html"])
            .stdout,
        ""
    );
}

#[test]
fn guests_lines_reach_the_same_stream_unchanged() {
    let finished = run_script(&[], "print a\x1b[1mé; warn b; finish").expect_code(0);
    assert_eq!(
        (&*finished.stdout, &*finished.stderr),
        ("a\x1b[1mé\n", "b\n")
    );
}

#[test]
fn the_exit_code_is_the_activitys_or_1_if_it_died() {
    assert_eq!(run_script(&[], "finish 7").expect_code(7).stderr, "");
    run_script(&[], "crash").expect_code(1).expect_said(&[
        "a: process died (crashed)",
        "unreachable",
        "at probe::",
    ]);
}

#[test]
fn a_later_success_does_not_hide_a_failure() {
    let (cli, a, b) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    // `b` starts a service that `a` will stop as it ends, and finishes when that has gone.
    let script = "if $process = a: { on connected: { on destroy: stop b/svc; finish 5 }; bind 1 b/svc }; \
                  if $process = b: { on binding-died: finish; bind 1 ./svc; start ./svc }";
    cli.run(["run", a.path(), b.path(), "--", script])
        .expect_code(5);
}

#[test]
fn launch_picks_activities_and_a_wrong_name_launches_none() {
    let (cli, a, b) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let run = |more: &[&str]| {
        cli.run(
            [
                &["run", a.path(), b.path()],
                more,
                &["--", "print $process; finish"],
            ]
            .concat(),
        )
    };
    assert_eq!(run(&["--launch", "b/main"]).expect_code(0).stdout, "b\n");
    let refused = run(&["--launch", "b/main", "--launch", "b/mian"]).expect_code(1);
    assert_eq!(
        refused.expect_said(&["b/mian", "a/main, b/main"]).stdout,
        ""
    );
}

#[test]
fn a_leak_is_shown_with_the_location_of_its_bind() {
    run_script(&[], "bind 1 ./svc auto-create; finish")
        .expect_code(0)
        .expect_said(&["a/main leaked its connection to a/svc", "bind_service"]);
}

#[test]
fn dropped_calls_are_shown_a_few_at_a_time_and_all_counted() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "limits.message = '1 KiB'");
    let script = "connect 1 ./svc auto-create; flood 1 40 2KiB; unbind 1; finish";
    let finished = cli
        .run(["run", package.path(), "--config", "host.toml", "--", script])
        .expect_code(0);
    assert_eq!(
        finished.stderr.matches("dropped: too-large").count(),
        5,
        "{finished}"
    );
    finished.expect_said(&["35 more failed calls"]);
}

#[test]
fn a_bar_is_shown() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    package.edit("'svc'", "'crash-on-create'");
    cli.write("host.toml", "restart = { delay = '1ms', crash-limit = 2 }");
    let script = "on binding-died: { unbind 1; finish }; bind 1 ./crash-on-create auto-create";
    cli.run(["run", package.path(), "--config", "host.toml", "--", script])
        .expect_code(0)
        .expect_said(&["a:remote crashed 2 times"]);
}

#[test]
fn data_is_kept_between_runs_for_each_user() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let run = |user, script| cli.ok(["run", package.path(), "--user", user, "--", script]);
    run("0", "write /data/note zero; finish");
    run("7", "write /data/note seven; finish");
    assert_eq!(
        run("0", "read /data/note; finish"),
        "read /data/note -> zero\n"
    );
    assert_eq!(
        run("7", "read /data/note; finish"),
        "read /data/note -> seven\n"
    );
}

#[test]
fn a_grant_opens_a_service_and_a_useless_one_is_pointed_out() {
    let (cli, client) = (Cli::new(), TestPackage::probe("a"));
    let service = TestPackage::probe_with("b", "permission = 'b.USE'");
    client.edit("version", "uses-permissions = ['b.USE']\nversion");
    let script = "quiet connect 1 b/svc auto-create; add 1 2 3; quiet unbind 1; finish";
    let run = |grant| {
        cli.run([
            "run",
            client.path(),
            service.path(),
            "--launch",
            "a/main",
            "--grant",
            grant,
            "--",
            script,
        ])
    };
    assert_eq!(run("a=b.USE").stdout, "add 1 2 3 -> 5\n");
    let refused = run("a=b.UZE").expect_said(&["--grant a=b.UZE does nothing", "uses-permissions"]);
    assert_eq!(refused.stdout, "add 1 2 3 -> no-binder\n");
}

#[test]
fn a_signal_stops_clients_and_then_services() {
    for (signal, code) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let (cli, package) = (Cli::new(), TestPackage::probe("a"));
        let script =
            "log destroy; connect 1 ./svc auto-create; call 1 log unbind destroy; print ready";
        let running = cli.spawn(["run", package.path(), "--", script]);
        running.wait_for("ready");
        let finished = running.stop(signal).expect_code(code);
        assert_in_order(
            &finished.stdout,
            &["destroy main", "unbind svc", "destroy svc"],
        );
    }
}

#[test]
fn a_second_signal_does_not_wait() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write(
        "host.toml",
        "timeouts = { shutdown = '1h', foreground = '1h', background = '1h' }",
    );
    let script = "on destroy: { sleep 1s; print stuck; sleep }; print ready";
    let running = cli.spawn(["run", package.path(), "--config", "host.toml", "--", script]);
    running.wait_for("ready");
    running.signal(Signal::INT);
    running.wait_for("stuck");
    running.stop(Signal::INT).expect_code(130);
}

/// A command that copies up to 100 bytes from standard input to standard output.
const CAT: &str = r#"(component
  (import "wasi:io/error@0.2.0" (instance $errors (export "error" (type (sub resource)))))
  (alias export $errors "error" (type $error))
  (import "wasi:io/streams@0.2.0" (instance $streams
    (export "input-stream" (type $in (sub resource)))
    (export "output-stream" (type $out (sub resource)))
    (type $failure (variant (case "last-operation-failed" (own $error)) (case "closed")))
    (export "stream-error" (type $stream-error (eq $failure)))
    (export "[method]output-stream.blocking-splice" (func (param "self" (borrow $out))
      (param "src" (borrow $in)) (param "len" u64) (result (result u64 (error $stream-error)))))))
  (alias export $streams "input-stream" (type $in))
  (alias export $streams "output-stream" (type $out))
  (import "wasi:cli/stdin@0.2.0" (instance $stdin (export "get-stdin" (func (result (own $in))))))
  (import "wasi:cli/stdout@0.2.0" (instance $stdout (export "get-stdout" (func (result (own $out))))))
  (core module $heap (memory (export "memory") 1))
  (core instance $heap (instantiate $heap))
  (alias core export $heap "memory" (core memory $memory))
  (core func $in (canon lower (func $stdin "get-stdin")))
  (core func $out (canon lower (func $stdout "get-stdout")))
  (core func $splice (canon lower (func $streams "[method]output-stream.blocking-splice") (memory $memory)))
  (core module $main
    (import "" "in" (func $in (result i32)))
    (import "" "out" (func $out (result i32)))
    (import "" "splice" (func $splice (param i32 i32 i64 i32)))
    (func (export "run") (result i32)
      (call $splice (call $out) (call $in) (i64.const 100) (i32.const 0)) (i32.const 0)))
  (core instance $main (instantiate $main (with "" (instance
    (export "in" (func $in)) (export "out" (func $out)) (export "splice" (func $splice))))))
  (func $run (result (result)) (canon lift (core func $main "run")))
  (instance $run (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $run)))"#;

#[test]
fn a_lone_command_needs_no_manifest_and_reads_standard_input() {
    let cli = Cli::new();
    cli.write("cat.wasm", from_wat(CAT));
    let finished = cli
        .spawn(["run", "cat.wasm"])
        .feed("one\nno line end")
        .wait();
    assert_eq!(finished.expect_code(0).stdout, "one\nno line end");
    cli.run(["call", "cat.wasm", "run()"])
        .expect_code(1)
        .expect_said(&["bindery run cat.wasm"]);
}
