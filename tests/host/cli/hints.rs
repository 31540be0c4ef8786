//! What the command says to someone who is a little off.

use crate::support::{Cli, TestPackage};

#[test]
fn a_short_name_gets_the_full_one() {
    let (cli, package) = (Cli::new(), TestPackage::probe("com.example.calc"));
    let _host = cli.serve(&[package.path()]);
    cli.ok(["start", "com.example.calc/svc"]);
    for (command, meant) in [
        (&["call", "calc/svc"][..], "/svc"),
        (&["start", "calc"], "/svc"),
        (&["stop", "example.calc/svc"], "/svc"),
        (&["launch", "calc/main"], "/main"),
        (&["launch", "--attach", "calc/main"], "/main"),
        (&["run", package.path(), "--launch", "calc/main"], "/main"),
        (&["kill", "calc:remote"], ":remote"),
        (&["force-stop", "calc"], ""),
        (&["logs", "calc"], ""),
        (&["uninstall", "calc"], ""),
    ] {
        let help = format!("did you mean com.example.calc{meant}?");
        cli.run(command).expect_code(1).expect_said(&[&help]);
    }
    assert!(
        cli.ok(["uninstall", "--purge", "calc"])
            .contains("did you mean com.example.calc?")
    );
}

#[test]
fn run_shows_a_refused_bind_once() {
    let package = TestPackage::probe("a");
    let script = "bind 1 b/svc auto-create; bind 1 b/svc auto-create; finish";
    let said = Cli::new()
        .run(["run", package.path(), "--", script])
        .expect_code(0)
        .stderr;
    assert_eq!(said.matches("bind-service refused").count(), 1, "{said}");
}

#[test]
fn ps_shows_a_service_that_waits_to_restart() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "restart.delay = '1h'");
    let _host = cli.serve(&[package.path(), "--config", "host.toml"]);
    cli.ok(["launch", "a/main", "--", "bind 1 a/svc auto-create"]);
    cli.until(&["ps"], |it| it.contains("bound by a"));
    cli.ok(["kill", "a:remote"]);
    cli.until(&["ps"], |it| it.contains("\n\na/svc restarts in "));
}

#[test]
fn a_blessed_panic_has_no_line_number() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write(
        "t.transcript",
        format!("load {}\nlaunch a/main panic\n", package.path()),
    );
    cli.ok(["test", "--bless"]);
    let saved = std::fs::read_to_string(cli.dir().join("t.transcript")).unwrap();
    let line = saved.lines().find(|it| it.contains("panicked at"));
    assert!(line.is_some_and(|it| it.ends_with(".rs:...")), "{saved}");
    cli.ok(["test"]);
}
