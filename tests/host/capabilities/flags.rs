//! Grants on the command line.

use std::fs;

use crate::support::{Cli, Running, TestPackage};

#[test]
fn flags_grant_folders_and_variables_on_top_of_the_config() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    fs::create_dir(cli.dir().join("in")).unwrap();
    cli.write("in/word", "hello");
    cli.write(
        "host.toml",
        "package.a.env = { KEPT = 'file', SET = 'file' }",
    );
    let script = r#"do("read /in/word; write /other/new x; env KEPT; env SET; env PASSED")"#;
    let mut command = cli.command(["call", "--load", package.path(), "a/svc", script]);
    command.args([
        "--config",
        "host.toml",
        "--dir",
        "./in",
        "--dir",
        "in::/other",
    ]);
    command
        .args(["--env", "SET=a=b", "--env", "PASSED"])
        .env("PASSED", "on");
    let finished = Running::spawn(&mut command).wait().expect_code(0);
    assert_eq!(finished.stdout, "\"hello; file; a=b; on\"\n");
    assert!(cli.dir().join("in/new").exists());
}

#[test]
fn an_installed_package_gets_nothing_from_the_flags_of_serve() {
    let (cli, named, installed) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let _host = cli.serve(&[named.path(), "--env", "KEY=hunter2"]);
    cli.ok(["install", installed.path()]);
    let key_of = |service| cli.ok(["call", service, r#"do("env KEY")"#]);
    assert_eq!(
        [key_of("a/svc"), key_of("b/svc")],
        ["\"hunter2\"\n", "\"none\"\n"]
    );
    let dump = cli.ok(["dump"]);
    assert!(
        dump.contains("gets variable KEY") && !dump.contains("hunter2"),
        "{dump}"
    );
}

#[test]
fn a_flag_that_cannot_work_is_a_usage_error_that_shows_no_secret() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    fs::create_dir(cli.dir().join("data")).unwrap();
    cli.write("junk.pem", "hunter2");
    for (flag, value, words) in [
        ("--dir", "absent", "does not exist"),
        ("--dir", "..", "`--dir ..::/files`"),
        ("--dir", "data", "`--dir data::/files`"),
        ("--env", "=hunter2", "needs a name"),
        ("--dir", "data:/in", "`--dir data::/in`"),
        ("--env", "hunter2", "is not set"),
        ("--setting", "BINDERY_ABSENT", "is not set"),
        ("--allow-http", "example.com", "begin with https://"),
        (
            "--allow-http",
            "https://me:hunter2@example.com",
            "only the scheme",
        ),
        ("--http-ca", "junk.pem", "PEM"),
    ] {
        for command in ["run", "check"] {
            let finished = cli.run([command, package.path(), flag, value]);
            let said = finished.expect_code(2).expect_said(&[flag, words]).stderr;
            assert!(!said.contains("hunter2"), "{said}");
        }
    }
    (cli.run(["serve", "--env", "A=b"]).expect_code(2)).expect_said(&["use --config"]);
    (cli.run(["call", "a/svc", "--env", "A=b"]).expect_code(2)).expect_said(&["needs --load"]);
}
