//! `bindery test`: the project's own transcripts, and the command itself.

use std::fs;
use std::path::Path;

use crate::support::{Cli, Finished, TestPackage, assert_in_order, from_wit, guest, in_repo};

const PASSING: &str = "\
# Caf\u{e9}.
load probe as server
  | service = [{ name = \"svc\" }]

bind a server/svc
  [server] on-create svc
  # The middle.
  [server] on-bind svc
  a: connected

call a add(1, 1)
  -> 2
";

/// A working folder with the probe in `probe`, and `text` in `t.transcript`.
fn folder_with(text: impl AsRef<[u8]>) -> Cli {
    let cli = Cli::new();
    std::os::unix::fs::symlink(guest("tests/guests/probe"), cli.dir().join("probe")).unwrap();
    cli.write("t.transcript", text);
    cli
}

fn play(text: &str) -> Finished {
    folder_with(text).run(["test", "t.transcript"])
}

fn saved(cli: &Cli) -> Vec<u8> {
    fs::read(cli.dir().join("t.transcript")).unwrap()
}

#[track_caller]
fn assert_all_pass(path: &Path) {
    let output = Cli::new().ok([Path::new("test"), path]);
    assert!(
        output.starts_with("ok ") && output.ends_with(" 0 failed\n"),
        "{output}"
    );
}

#[test]
fn the_host_follows_its_rules() {
    guest("tests/guests/probe");
    assert_all_pass(&in_repo("tests/transcripts"));
}

#[test]
fn each_sdk_does_what_its_transcripts_say() {
    for package in [
        "tests/guests/sdk-user",
        "tests/guests/sdk-c",
        "tests/guests/sdk-go",
    ] {
        assert_all_pass(&guest(package));
    }
}

#[test]
fn the_rust_examples_do_what_their_transcripts_say() {
    for example in ["compute", "filters", "kv", "site", "speaker", "ticker"] {
        assert_all_pass(&in_repo("guests").join(example));
    }
}

#[test]
fn the_manual_s_first_example_passes() {
    let manual = fs::read_to_string(in_repo("docs/testing.md")).unwrap();
    let manifest = "package.name = 'com.example.calc'\n\
                    service = [{ name = 'compute', component = 'probe.wasm', process = ':remote' }]";
    let package =
        TestPackage::new(manifest).with("calc.transcript", manual.split("```").nth(1).unwrap());
    assert_all_pass(package.as_ref());
}

#[test]
fn every_run_gives_the_same_events() {
    let text = "\
show all reasons
load probe as a probe as b probe as c
start a/svc text.script='save on connected: flood it 5; bind 1 b/svc auto-create; bind 2 c/svc auto-create; sticky'
start b/svc text.script='bind 1 a/svc; bind 2 c/svc; timer 1 1s { spin; crash }; cancel 1; timer 2 1s crash'
launch c/main 'bind 1 a/svc; bind 2 b/svc; on connected: { link it 1; tell it sleep 1s; write /data/x y }'
advance 5s
kill a:remote
update c
advance 1m
ps
";
    let first = play(text).expect_code(1).stdout;
    assert_in_order(
        &first,
        &["died (crashed)", "died (killed)", "died (updated)"],
    );
    for _ in 0..5 {
        assert_eq!(play(text).stdout, first);
    }
}

#[test]
fn a_label_may_have_full_names_and_all_is_without_reasons() {
    let text = "\
config
  | users = [0, 7]
load probe
  | service = [{ name = 'svc' }]
show all
hide [com.example.probe user=7]
start probe/svc user=7
show [probe user=7]
kill com.example.probe user=7
  [probe user=7] died (killed)
  probe/svc is brought down (killed)
";
    play(text).expect_code(0);
}

#[test]
fn a_mismatch_prints_a_diff_and_fails() {
    let text = PASSING.replace("-> 2", "-> 3") + "call a do(\"crash\")\n";
    let cli = folder_with(&text);
    cli.write("u.transcript", PASSING);
    let output = cli.run(["test"]).expect_code(1).stdout;
    let diff = [
        "--- t.transcript",
        "\n call a add(1, 1)\n-  -> 3\n+  -> 2\n",
        "+  [server] died (crashed)\n",
    ];
    assert_in_order(&output, &diff);
    assert_in_order(
        &output,
        &[
            "note: [server] died (crashed): ",
            "FAILED  t.",
            "ok      u.",
            "1 passed, 1 failed",
        ],
    );
    assert_eq!(saved(&cli), text.as_bytes());
}

#[test]
fn blessing_changes_only_what_differs() {
    let wanted = PASSING.replace("a: connected", "a: conn...");
    let cli = folder_with(
        wanted
            .replace("on-bind svc", "on-nothing")
            .replace("  -> 2\n", ""),
    );
    assert!(cli.ok(["test", "--bless"]).contains("blessed t.transcript"));
    assert_eq!(String::from_utf8(saved(&cli)).unwrap(), wanted);
    assert!(cli.ok(["test"]).starts_with("ok "));
}

#[test]
fn files_are_read_and_rewritten_as_they_were_saved() {
    fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    }
    let ways: [fn(&str) -> Vec<u8>; 8] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| {
            text.replace("\n  ", "\n\t")
                .replace("bind a ", "bind\ta\t")
                .into()
        },
        |text| text.trim_end().into(),
        |text| {
            utf16(
                &format!("\u{feff}{}", text.replace('\n', "\r\n")),
                u16::to_le_bytes,
            )
        },
        |text| utf16(&format!("\u{feff}{}", text.trim_end()), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
    ];
    for save in ways {
        let cli = folder_with(save(&PASSING.replace("-> 2", "-> 3")));
        cli.ok(["test", "--bless"]);
        assert_eq!(saved(&cli), save(PASSING));
        assert!(cli.ok(["test"]).starts_with("ok "));
    }
}

#[test]
fn problems_have_a_location_and_help() {
    let cases = [
        ("", "1:1: this transcript has no commands", "load ."),
        (
            "  a: connected",
            "1:3: this line has no command above it",
            "first column",
        ),
        (
            "lod probe",
            "1:1: there is no command `lod`",
            "did you mean `load`?",
        ),
        (
            "ps\n[a] died (killed)",
            "2:1: an event stands where",
            "indent",
        ),
        ("load", "1:5: the path is missing", "load PATH [as NAME]"),
        ("load 'probe", "1:6: this quote is not closed", "add a '"),
        (
            "ps # all",
            "1:4: this word does not belong",
            "a line of its own",
        ),
        (
            "ps\n  | a = 1",
            "2:3: TOML does not belong here",
            "`config`",
        ),
        (
            "hide outptu",
            "1:6: there is no kind of event",
            "did you mean `output`?",
        ),
        (
            "bind probe/svc",
            "1:6: this is not a name",
            "bind a PACKAGE/SERVICE",
        ),
        (
            "bind a probe/svc importent",
            "1:18: `importent` is not a bind flag",
            "important",
        ),
        (
            "start probe/svc acton=A",
            "1:17: an intent has no `acton`",
            "did you mean `action`?",
        ),
        (
            "start probe/svc user=me",
            "1:17: this is not a user's number",
            "`user=`",
        ),
        ("advance soon", "1:9: ", "help: "),
        (
            "advance 1.5ms",
            "1:9: this is finer than the clock",
            "whole milliseconds",
        ),
        (
            "ps\nconfig\n  | users = [0]",
            "2:1: the host is running by now",
            "above",
        ),
        (
            "config\n  | [limits]\n  # Why.\n  | memroy = 1",
            "4:5: ",
            "`memory`",
        ),
        ("load probe\n  | service = [", "2:", "TOML"),
        (
            "load probe\n  | [[service]]\n  | name = 'a'\n  | exproted = true",
            "4:5: ",
            "`exported`",
        ),
        ("load probe as Probe", "1:15: ", "probe"),
        (
            "load probe\nload probe",
            "2:6: com.example.probe is loaded already",
            "update probe",
        ),
        (
            "load probe\nupdate prob",
            "2:8: there is no loaded package",
            "did you mean `probe`?",
        ),
        (
            "call a add(1, 1)",
            "1:6: there is no bound connection `a`",
            "none",
        ),
        (
            "load probe\nstart probe/svc\nkill probe:remot",
            "3:6: there is no running process",
            "`probe:remote`",
        ),
    ];
    for (text, cause, help) in cases {
        let cli = folder_with(text);
        cli.run(["test", "--bless", "t.transcript"])
            .expect_code(1)
            .expect_said(&[&format!("t.transcript:{cause}"), help]);
        assert_eq!(saved(&cli), text.as_bytes());
    }
}

#[test]
fn a_package_that_is_not_built_says_how_to_build_it() {
    let manifest = "package.name = 'a'\nbuild.command = 'make'\nactivity = [{ name = 'main', component = 'a.wasm' }]";
    let package = TestPackage::new(manifest).with("a.transcript", "load . as b");
    Cli::new()
        .run(["test", "--bless", package.path()])
        .expect_code(1)
        .expect_said(&["a.wasm", "bindery build"]);
}

#[test]
fn a_folder_without_transcripts_fails() {
    Cli::new()
        .run(["test"])
        .expect_code(1)
        .expect_said(&["there is no *.transcript file"]);
}

#[test]
fn guests_that_never_settle_end_the_test() {
    let cases = [
        (
            "launch probe/main 'on timer: timer 1 0ms; timer 1 0ms'",
            "the clock stood still",
        ),
        ("launch probe/main 'hoard line'", "no longer fit"),
    ];
    for (command, cause) in cases {
        let text = format!("load probe\nhide callbacks\n{command}");
        play(&text)
            .expect_code(1)
            .expect_said(&["t.transcript:3:1: the guests did not settle", cause]);
    }
}

#[test]
fn guests_cannot_steer_the_terminal_or_break_the_file() {
    let cli = folder_with(
        "load probe\nhide callbacks\nbind a probe/svc\ncall a do(\"print '\\u{1b}[2J\\rps'\")\n",
    );
    assert!(!cli.ok(["test", "--bless"]).contains(['\u{1b}', '\r']));
    assert!(
        String::from_utf8(saved(&cli))
            .unwrap()
            .contains("stdout: \\u{1b}[2J\\rps\n")
    );
    cli.ok(["test"]);
}

#[test]
fn a_process_that_does_not_come_up_is_killed() {
    let wit = "package test:slow; world slow { export run: func(); }";
    let module = r#"(module (func $spin (loop (br 0))) (start $spin) (func (export "run")))"#;
    let transcript = "\
load .
bind a slow/svc
advance 1h
  after 10s:
  [slow] died (not-responding)
  a: binding died (not-responding)
";
    let manifest = "package.name = 'slow'\nservice = [{ name = 'svc', component = 'slow.wasm' }]";
    let package = TestPackage::new(manifest).with("slow.wasm", from_wit(wit, module));
    assert_all_pass(package.with("t.transcript", transcript).as_ref());
}

#[test]
fn a_command_has_no_deadline() {
    let wit = "package wasi:cli@0.2.0; interface run { run: func() -> result; } world command { export run; }";
    let module = r#"(module (func (export "wasi:cli/run@0.2.0#run") (result i32) (loop (br 0)) (i32.const 0)))"#;
    let transcript = "\
load .
launch busy/main
advance 24h
kill busy
  [busy] died (killed)
  busy/main did not finish
";
    let manifest = "package.name = 'busy'\nactivity = [{ name = 'main', component = 'busy.wasm' }]";
    let package = TestPackage::new(manifest).with("busy.wasm", from_wit(wit, module));
    assert_all_pass(package.with("t.transcript", transcript).as_ref());
}
