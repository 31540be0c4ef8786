//! What is refused at load, before any guest runs, with the cause and the help.

use crate::support::{Cli, TestPackage, from_wat, probe, stub_from_wit};

const MANIFEST: &str =
    "[package]\nname = 'bad'\n\n[[service]]\nname = 'svc'\ncomponent = 'bad.wasm'\n";

fn with_component(component: impl AsRef<[u8]>) -> TestPackage {
    TestPackage::new(MANIFEST).with("bad.wasm", component)
}

/// Every command that loads must refuse it, and a good package beside it must not run.
#[track_caller]
fn assert_refused(package: &TestPackage, parts: &[&str]) {
    let (cli, good) = (Cli::new(), TestPackage::probe("good"));
    let (good, bad) = (good.path(), package.path());
    let run = cli.run(["run", good, bad, "--", "print ran; finish"]);
    assert_eq!(run.expect_code(1).expect_said(parts).stdout, "");
    let call = cli.run([
        "call",
        "--load",
        good,
        "--load",
        bad,
        "good/svc",
        "add(1, 1)",
    ]);
    assert_eq!(call.expect_code(1).expect_said(parts).stdout, "");
    cli.run(["serve", bad]).expect_code(1).expect_said(parts);
    cli.run(["check", bad]).expect_code(1).expect_said(parts);
}

#[test]
fn a_misspelt_key() {
    let package = TestPackage::new(&format!("{MANIFEST}exportd = true\n"));
    let parts = [
        "bindery.toml:7:1",
        "`exportd`",
        "7 │ exportd = true",
        "help: did you mean `exported`?",
    ];
    assert_refused(&package, &parts);
}

#[test]
fn a_missing_component() {
    assert_refused(
        &TestPackage::new(MANIFEST),
        &["bindery.toml:6:13", "bad.wasm", "help:", "build"],
    );
}

#[test]
fn a_core_module() {
    assert_refused(
        &with_component(from_wat("(module)")),
        &["core module", "help:", "wasm32-wasip2"],
    );
}

#[test]
fn a_component_that_is_cut_off() {
    let probe = probe();
    assert_refused(
        &with_component(&probe[..probe.len() / 2]),
        &["bad.wasm", "cut off", "help:", "again"],
    );
}

#[test]
fn a_path_that_leaves_the_package() {
    let elsewhere = TestPackage::probe("elsewhere");
    let dotted = TestPackage::new(&MANIFEST.replace("bad.wasm", "../bad.wasm"));
    assert_refused(&dotted, &["bindery.toml:6:13", "../bad.wasm", "help:"]);
    let linked = TestPackage::new(MANIFEST);
    std::os::unix::fs::symlink(elsewhere.file("probe.wasm"), linked.file("bad.wasm")).unwrap();
    assert_refused(
        &linked,
        &["bindery.toml:6:13", "leaves the package", "help:"],
    );
}

#[test]
fn a_plain_import_that_nobody_provides() {
    let wit = "package t:t; interface clock { tick: func(); } interface api { f: func(); }
               world w { import clock; export api; }";
    let parts = [
        "t:t/clock",
        "nobody provides",
        "help:",
        "[uses]",
        "\"t:t/clock\" = ",
    ];
    assert_refused(&with_component(stub_from_wit(wit)), &parts);
}

#[test]
fn an_interface_of_the_hosts_with_the_wrong_shape() {
    let exported = "package bindery:os@0.1.0; interface service { on-create: func(n: u32); } world w { export service; }";
    assert_refused(
        &with_component(stub_from_wit(exported)),
        &["bindery:os/service", "wrong shape", "help:", "WIT"],
    );
    let imported = "package bindery:os@0.1.0; interface ipc { calling-identity: func() -> u8; } world w { import ipc; }";
    assert_refused(
        &with_component(stub_from_wit(imported)),
        &["bindery:os/ipc", "help:", "WIT"],
    );
}

#[test]
fn a_path_that_is_no_package() {
    let cli = Cli::new();
    cli.run(["run", "absent"])
        .expect_code(1)
        .expect_said(&["absent", "no such file", "help:"]);
    cli.run(["run"])
        .expect_code(1)
        .expect_said(&["no bindery.toml", "help:", "bindery new"]);
}

#[test]
fn a_bad_config_file() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "[limits]\ncall_depth = 3\n");
    let finished = cli.run(["run", package.path(), "--config", "host.toml"]);
    finished
        .expect_code(1)
        .expect_said(&["host.toml:2:1", "help:", "`call-depth`"]);
}

#[test]
fn an_error_at_the_end_of_a_huge_line_gets_a_short_report() {
    let package = TestPackage::new(&format!(
        "{MANIFEST}{}exportd = true\n",
        " ".repeat(100_000)
    ));
    let finished = Cli::new().run(["check", package.path()]).expect_code(1);
    assert!(
        finished
            .expect_said(&["bindery.toml:7:100001", "`exported`"])
            .stderr
            .len()
            < 1000
    );
}

#[test]
fn no_report_on_a_config_or_a_transcript_shows_a_granted_variable() {
    let cli = Cli::new();
    let section = "[package.a]\nenv = { KEY = 'ZZZZ' }";
    cli.write("host.toml", format!("{section}\ndns = 'yes'"));
    let config = format!("config\n  | {}", section.replace('\n', "\n  | "));
    cli.write("bad.transcript", format!("{config}\n  | dns = 'yes'"));
    cli.write("differs.transcript", format!("{config}\nps"));
    cli.write("no-bar.transcript", "ps\n  env = { KEY = 'ZZZZ' }");
    cli.write("comment.transcript", "# | env.KEY = 'ZZZZ'\nnonsense");
    for (args, shown) in [
        (["test", "--", "no-bar.transcript"], "env ="),
        (["test", "--", "comment.transcript"], "env.KEY ="),
        (["test", "--", "host.toml"], "env ="),
        (["serve", "--config", "host.toml"], "│ dns = 'yes'"),
        (["test", "--", "bad.transcript"], "| dns = 'yes'"),
        (["test", "--", "differs.transcript"], "| [package.a]"),
    ] {
        let report = cli.run(args).expect_code(1).to_string();
        assert!(report.contains(shown) && !report.contains("ZZ"), "{report}");
    }
}
