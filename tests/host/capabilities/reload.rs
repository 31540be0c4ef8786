//! `bindery reload` and `Host::reload`.

use bindery::{Config, Error};

use crate::support::{Cli, Probe, TestHost, TestPackage, stub_from_wit};

const CONFIG: &str = "package.a.env.KEY = { from-file = 'secret' }\n";

fn call(cli: &Cli, package: &str, script: &str) -> String {
    let call = format!("do({script:?})");
    cli.ok(["call", &format!("{package}/svc"), &call])
}

#[test]
fn a_changed_secret_restarts_its_package_on_the_code_that_it_has_and_no_other() {
    let (cli, a, b) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    cli.write("host.toml", CONFIG);
    cli.write("secret", "first\n");
    let host = cli.serve(&[
        a.path(),
        b.path(),
        "--config",
        "host.toml",
        "--env",
        "FLAG=kept",
    ]);
    let stay_bound = "log connected disconnected; bind 1 a/svc auto-create";
    cli.ok(["launch", "b/main", "--", stay_bound]);
    host.wait_for("| connected 1");
    let other = call(&cli, "b", "pid");
    assert!(cli.ok(["reload"]).contains("no package had to restart"));

    a.write("probe.wasm", "half written");
    cli.write("secret", "second\r\n");
    assert_eq!(cli.ok(["reload"]), "reloaded the config, and restarted a\n");
    host.wait_for("| disconnected 1 a/svc updated");
    host.wait_for_times("| connected 1", 2);
    assert_eq!(call(&cli, "a", "env KEY; env FLAG"), "\"second; kept\"\n");
    assert_eq!(call(&cli, "b", "pid"), other);
    assert!(
        cli.ok(["logs", "a"])
            .contains("reloaded the config, which restarts a")
    );
}

#[test]
fn a_wrong_config_changes_nothing() {
    let (cli, a) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "package.a.env.KEY = 'first'");
    let _host = cli.serve(&[a.path(), "--config", "host.toml"]);
    let before = call(&cli, "a", "pid; env KEY");
    for (line, words) in [
        ("limits.memroy = '1 GiB'", "did you mean `memory`"),
        (
            "package.b.env.X = { from-file = 'absent' }",
            "does not exist",
        ),
        (
            "users = [0, 1]",
            "`users` cannot change while the host runs",
        ),
        ("limits.stack = '1 MiB'", "`limits.stack` cannot change"),
        ("limits.processes = 1", "`limits.processes` cannot change"),
    ] {
        cli.write(
            "host.toml",
            format!("{line}\npackage.a.env.KEY = 'hunter2'"),
        );
        let said = cli
            .run(["reload"])
            .expect_code(1)
            .expect_said(&[words])
            .stderr;
        assert!(!said.contains("hunter2"), "{said}");
        assert_eq!(call(&cli, "a", "pid; env KEY"), before);
    }
}

#[test]
fn a_host_without_a_config_file_says_so() {
    let cli = Cli::new();
    cli.run(["reload"]).expect_code(3);
    let _host = cli.serve(&[]);
    cli.run(["reload"])
        .expect_code(1)
        .expect_said(&["--config FILE"]);
}

#[tokio::test(start_paused = true)]
async fn only_a_change_that_a_package_would_notice_restarts_it() {
    let (a, b) = (TestPackage::probe("a"), TestPackage::probe("b"));
    a.edit("[package]", "[package]\nuses-permissions = ['x.ASKED']");
    for (config, restarted) in [
        ("[package.a]\nhttp = []\nenv = {}", ""),
        ("package.a.grant = ['x.OTHER']", ""),
        (
            "limits.cached-processes = 1\ntimeouts.shutdown = '1s'\nrestart.delay = '2s'",
            "",
        ),
        ("package.a.grant = ['x.ASKED']", "a"),
        ("package.b.http = ['https://example.com']", "b"),
        ("package.b.timeouts.call = '1s'", "b"),
        ("deny = [{ caller = 'a', service = 'b/svc' }]", "b"),
        ("limits.memory = '64 MiB'", "a b"),
    ] {
        let host = TestHost::simulated("");
        host.load_all([&a, &b]).await.unwrap();
        let packages = host.reload(Config::parse(config).unwrap()).await.unwrap();
        let names: Vec<_> = packages.iter().map(|it| &*it.name).collect();
        assert_eq!(names.join(" "), restarted, "{config}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_raised_limit_holds_for_the_operators_next_connection() {
    let (host, package) = (
        TestHost::simulated("limits.message = 100"),
        TestPackage::probe("a"),
    );
    host.load(&package).await.unwrap();
    let long = format!("env {}", "X".repeat(200));
    Probe::bind(&host, "a/svc")
        .await
        .gives(&long, "error: too-large")
        .await;
    host.reload(Config::default()).await.unwrap();
    Probe::bind(&host, "a/svc").await.gives(&long, "none").await;
}

#[tokio::test]
async fn a_config_under_which_a_package_could_not_load_is_refused() {
    let builder = TestHost::builder("package.a.grant = ['x.PING']");
    let host = TestHost::from(builder.interface("test:it/ping", Some("x.PING"), |linker| {
        (linker.instance("test:it/ping")?).func_wrap("ping", |_, (): ()| Ok(()))
    }));
    let manifest = "package = { name = 'a', uses-permissions = ['x.PING'] }
        service = [{ name = 'main', component = 'a.wasm' }]";
    let wit = "package test:it; interface ping { ping: func(); }
        world it { import ping; export run: func(); }";
    let package = TestPackage::new(manifest).with("a.wasm", stub_from_wit(wit));
    host.load(&package).await.unwrap();
    let refusal = host.reload(Config::default()).await.unwrap_err();
    assert!(matches!(&refusal, Error::Load(it) if it.to_string().contains("needs the permission")));
    assert_eq!(host.packages()[0].granted, ["x.PING"]);
}
