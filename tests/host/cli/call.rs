//! `bindery call` on a host of its own.

use crate::support::{Cli, Finished, TestPackage, assert_in_order, from_wit, guest};

fn call_probe(calls: &[&str]) -> Finished {
    let package = TestPackage::probe("a");
    Cli::new().run([&["call", "--load", package.path(), "a/svc"], calls].concat())
}

#[test]
fn results_alone_go_to_standard_output_and_the_service_is_stopped_in_order() {
    let finished = call_probe(&[
        "add(1, 2)",
        r#"do("log unbind destroy; caller")"#,
        r#"tell("print told")"#,
    ]);
    let finished = finished
        .expect_code(0)
        .expect_said(&["told", "unbind svc", "destroy svc"]);
    assert_in_order(&finished.stdout, &["3\n\"", "operator\"\n()\n"]);
    assert_eq!(finished.stdout.lines().count(), 3);
}

#[test]
fn the_first_failure_ends_the_calls() {
    let finished = call_probe(&[
        "add(1, 2)",
        r#"do("fail service-specific 4 no")"#,
        "add(3, 4)",
    ]);
    assert_eq!(
        finished
            .expect_code(1)
            .expect_said(&["service-specific 4: no"])
            .stdout,
        "3\n"
    );
}

#[test]
fn errors_in_a_call_are_named() {
    call_probe(&["add", "1", "2"])
        .expect_code(2)
        .expect_said(&["`1` is not a call", "'add(1, 1)'"]);
    call_probe(&["addd(1, 2)"])
        .expect_code(1)
        .expect_said(&["did you mean `add`?"]);
    call_probe(&[r#"add(1, "2")"#])
        .expect_code(1)
        .expect_said(&["`add`", "s32"]);
    call_probe(&["@absent.txt"])
        .expect_code(1)
        .expect_said(&["absent.txt", "No such file"]);
}

#[test]
fn a_guests_error_cannot_steer_the_terminal() {
    let finished =
        call_probe(&[r#"do("say a\u{1b}[2J")"#, r#"do("fail failed b\u{1b}[2J")"#]).expect_code(1);
    assert_in_order(&finished.to_string(), &[r"a\u{1b}[2J", r"b\u{1b}[2J"]);
}

#[test]
fn with_no_calls_it_lists_the_functions_as_they_are_called() {
    let listing = call_probe(&[]).expect_code(0).stdout;
    let parts = [
        "test:probe/probe@0.1.0\n",
        "  tell: func(script: string)  // one-way\n",
        "  add: func(a: s32, b: s32)",
    ];
    assert_in_order(&listing, &parts);
}

#[test]
fn a_service_that_dies_while_starting_fails_at_once() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    package.edit("'svc'", "'crash-on-bind'");
    cli.write(
        "host.toml",
        "timeouts.call = '1h'\nrestart = { delay = '1h', max-delay = '1h' }",
    );
    cli.run([
        "call",
        "--config",
        "host.toml",
        "--load",
        package.path(),
        "a/crash-on-bind",
        "add(1, 1)",
    ])
    .expect_code(1)
    .expect_said(&[
        "error: a/crash-on-bind died while starting",
        "on-bind",
        "unreachable",
    ]);
}

#[test]
fn a_lone_component_needs_no_manifest_and_its_resources_last_between_calls() {
    let store = guest("guests/kv/store.wasm");
    let calls = [
        r#"bucket("b")"#,
        r#"bucket.set(handle(1), "k", "v")"#,
        r#"bucket.get(handle(1), "k")"#,
    ];
    let results = Cli::new().ok([&["call", store.to_str().unwrap()], &calls[..]].concat());
    assert_eq!(results, "handle(1)\n()\nsome(\"v\")\n");
}

/// WIT that the host has never seen. The sum weighs each byte by its position.
const WIT: &str = "package fresh:sums;
    interface sums { weigh: func(start: u64, bytes: list<u8>) -> u64; }";
const BYTES: u64 = 4 << 20;

const SERVICE: &str = r#"(module
  (memory (export "memory") 65)
  (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 0))
  (func (export "fresh:sums/sums#weigh") (param $sum i64) (param $at i32) (param $length i32) (result i64)
    (loop $next
      (local.set $sum (i64.add (local.get $sum)
        (i64.mul (i64.load8_u (local.get $at)) (i64.extend_i32_u (local.get $at)))))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (br_if $next (i32.lt_u (local.get $at) (local.get $length))))
    (local.get $sum)))"#;

/// Passes on 4 MiB of sevens.
const CLIENT: &str = r#"(module
  (import "fresh:sums/sums" "weigh" (func $weigh (param i64 i32 i32) (result i64)))
  (memory (export "memory") 64)
  (func (export "sevens") (result i64)
    (memory.fill (i32.const 0) (i32.const 7) (i32.const 4194304))
    (call $weigh (i64.const 1) (i32.const 0) (i32.const 4194304))))"#;

fn sums() -> TestPackage {
    let manifest = "[package]\nname = 'sums'\n[uses]\n'fresh:sums/sums' = 'sums/service'\n\
        [[service]]\nname = 'service'\ncomponent = 'service.wasm'\nprocess = ':service'\n\
        [[service]]\nname = 'client'\ncomponent = 'client.wasm'";
    let client = format!("{WIT} world w {{ import sums; export sevens: func() -> u64; }}");
    TestPackage::new(manifest)
        .with(
            "service.wasm",
            from_wit(&format!("{WIT} world w {{ export sums; }}"), SERVICE),
        )
        .with("client.wasm", from_wit(&client, CLIENT))
}

#[test]
fn a_guest_calls_new_wit_with_4_mib() {
    let result = Cli::new().ok(["call", "--load", sums().path(), "sums/client", "sevens()"]);
    assert_eq!(
        result,
        format!("{}\n", 1 + (0..BYTES).map(|at| 7 * at).sum::<u64>())
    );
}

#[test]
fn the_command_line_calls_new_wit_with_4_mib_from_a_file() {
    let (cli, package) = (Cli::new(), sums());
    let cycle = "0,1,2,3,4,5,6,7,".repeat(BYTES as usize / 8);
    cli.write("call.txt", format!("weigh(5, [{cycle}])\n"));
    let running = cli.spawn([
        "call",
        "--load",
        package.path(),
        "sums/service",
        "@call.txt",
        "-",
    ]);
    let finished = running.feed("weigh(1, [9, 2])").wait().expect_code(0);
    let sum: u64 = (0..BYTES).map(|at| at % 8 * at).sum();
    assert_eq!(finished.stdout, format!("{}\n3\n", 5 + sum));
}

#[test]
fn a_caller_behind_anothers_hang_is_answered_after_the_restart() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "timeouts.call = '3s'\nrestart.delay = '500ms'");
    let host = cli.serve(&[package.path(), "--config", "host.toml"]);
    let hanging = cli.spawn(["call", "a/svc", "do(\"print hanging; sleep\")"]);
    host.wait_for("hanging");
    hanging.stop(rustix::process::Signal::KILL);
    assert_eq!(cli.ok(["call", "a/svc", "do(\"say 7\")"]), "\"7\"\n");
}
