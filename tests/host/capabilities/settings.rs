//! wasi:config, and values that come from the host's environment or its files.

use std::fs;

use super::wasi_user::{WasiUser, package};
use crate::support::{Cli, Finished, Running};

const VERSIONS: [&str; 4] = ["rc1", "dated", "draft", "runtime"];

/// Makes the calls on a host whose config is in `etc`, and whose variable `SECRET` is `hunter2`.
fn call_with(cli: &Cli, grants: &str, calls: &[&str]) -> Finished {
    let package = package("a");
    cli.write("etc/host.toml", format!("[package.a]\n{grants}"));
    let mut command = cli.command([
        "call",
        "--config",
        "etc/host.toml",
        "--load",
        package.path(),
    ]);
    command
        .arg("a/main")
        .args(calls)
        .env("SECRET", "hunter2")
        .env("EMPTY", "")
        .env_remove("UNSET");
    Running::spawn(&mut command).wait()
}

fn cli() -> Cli {
    let cli = Cli::new();
    fs::create_dir(cli.dir().join("etc")).unwrap();
    cli
}

#[tokio::test(flavor = "multi_thread")]
async fn each_version_gives_the_settings_and_not_the_variables() {
    let user = WasiUser::with("settings = { region = 'é u', 'a.b' = '' }\nenv.LANG = 'en'").await;
    for version in VERSIONS {
        for (key, value) in [
            ("region", Some("é u")),
            ("a.b", Some("")),
            ("REGION", None),
            ("LANG", None),
        ] {
            let found: Option<String> = user.call("setting", (version, key)).await;
            assert_eq!(found.as_deref(), value, "{key} in {version}");
        }
        let mut all: Vec<(String, String)> = user.call("settings", (version,)).await;
        all.sort();
        assert_eq!(
            all,
            [("a.b".into(), "".into()), ("region".into(), "é u".into())]
        );
    }
    user.gives(r#"variable("region")"#, "none").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn other_packages_and_isolated_services_have_none() {
    let user = WasiUser::with("settings.token = 'x'").await;
    let stranger = WasiUser::on(user.host.clone(), "b").await;
    for other in [stranger, user.service("a/isolated").await] {
        for version in VERSIONS {
            other
                .gives(&format!(r#"setting({version}, "token")"#), "none")
                .await;
            other.gives(&format!("settings({version})"), "[]").await;
        }
    }
}

#[test]
fn a_value_may_come_from_the_hosts_environment() {
    let grants = "settings = { token.from-env = 'SECRET', empty.from-env = 'EMPTY' }\n\
                  env.KEY.from-env = 'SECRET'";
    let calls = [
        r#"setting(rc1, "token")"#,
        r#"setting(rc1, "empty")"#,
        r#"variable("KEY")"#,
        r#"variable("SECRET")"#,
    ];
    let results = call_with(&cli(), grants, &calls).expect_code(0).stdout;
    assert_eq!(
        results,
        "some(\"hunter2\")\nsome(\"\")\nsome(\"hunter2\")\nnone\n"
    );
}

#[test]
fn a_value_may_come_from_a_file_beside_the_config_less_one_line_end() {
    let cli = cli();
    let grants = "settings.token.from-file = 'token'\nenv.KEY.from-file = 'token'";
    for (contents, value) in [
        ("a", "a"),
        ("a\n", "a"),
        ("a\r\n", "a"),
        (" a\nb \n\n", " a\nb \n"),
        ("", ""),
    ] {
        cli.write("etc/token", contents);
        let calls = [r#"setting(rc1, "token")"#, r#"variable("KEY")"#];
        let results = call_with(&cli, grants, &calls).expect_code(0).stdout;
        assert_eq!(results, format!("some({value:?})\n").repeat(2));
    }
}

#[test]
fn a_mistake_is_named_and_shows_no_secret() {
    let cli = cli();
    cli.write("etc/binary", b"hunter2\xff");
    for (grants, named) in [
        (
            "settings = { a = 'hunter2', b = { from-env = 'UNSET' } }",
            "UNSET",
        ),
        (
            "settings.a.from-env = 'SECRET'\nenv.B.from-file = 'absent'",
            "absent",
        ),
        ("settings.a.from-file = 'binary'", "binary"),
        ("settings.a.from-file = '../etc'", "etc"),
        (
            "settings.a = { from-env = 'SECRET', from-file = 'binary' }",
            "from-file",
        ),
        ("settings.a = { from_env = 'SECRET' }", "from-env"),
        ("settings.a = ['hunter2']", "host.toml:2"),
        ("settings.a = 'hunter2", "host.toml:2"),
        ("settings.a = hunter2", "host.toml:2"),
        ("setings.a = 'hunter2'", "settings"),
        (
            "[package.a.settings]\na = 'hunter2'\na = 'hunter2'",
            "host.toml:4",
        ),
        (
            "settings.a = 'hunter2'\nhttp = 5\nsettings.b = 'hunter2'",
            "host.toml:3",
        ),
    ] {
        let refused = call_with(&cli, grants, &[])
            .expect_code(1)
            .expect_said(&[named]);
        assert!(
            !refused.to_string().contains("hunter2"),
            "{grants} gave {refused}"
        );
    }
}

#[test]
fn a_running_host_shows_no_secret() {
    let (cli, package) = (Cli::new(), package("a"));
    cli.write(
        "host.toml",
        "[package.a]\nsettings.token = 'hunter2'\nenv.KEY = 'hunter2'",
    );
    let mut serve = cli.command(["serve", "--trace", "--config", "host.toml", package.path()]);
    let host = Running::spawn(serve.env("BINDERY_LOG", "trace"));
    host.wait_for("serving ");
    cli.ok(["start", "a/main"]);
    assert_eq!(
        cli.ok(["call", "a/main", r#"setting(rc1, "other")"#]),
        "none\n"
    );
    for shown in [
        cli.ok(["dump"]),
        cli.ok(["dump", "--format", "json"]),
        cli.ok(["logs"]),
        cli.ok(["check", "--config", "host.toml", package.path()]),
        host.output(),
    ] {
        assert!(!shown.contains("hunter2"), "{shown}");
    }
}
