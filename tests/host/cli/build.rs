//! `bindery build`, `--build` and `bindery check`.

use std::fs;

use rustix::process::Signal;

use crate::support::{Cli, Running, TestPackage, assert_in_order, from_wat, guest, probe};

fn built_by(build: &str) -> TestPackage {
    let manifest = format!(
        "[package]\nname = 'a'\n[[activity]]\nname = 'main'\ncomponent = 'app.wasm'\n[build]\n{build}"
    );
    TestPackage::new(&manifest).with("source", probe())
}

#[test]
fn a_build_runs_only_when_asked_for_and_stays_off_standard_output() {
    let (cli, package) = (
        Cli::new(),
        built_by("command = 'echo noise; cp source app.wasm'"),
    );
    cli.run(["run", package.path()])
        .expect_code(1)
        .expect_said(&["app.wasm"]);
    let finished = cli.run(["run", "--build", package.path(), "--", "print hi; finish"]);
    assert_eq!(
        finished
            .expect_code(0)
            .expect_said(&["building a", "noise"])
            .stdout,
        "hi\n"
    );
}

#[test]
fn build_compiles_ahead() {
    let (cli, package) = (Cli::new(), built_by("command = 'cp source app.wasm'"));
    package.write(
        "source",
        fs::read(guest("guests/compute/client.wasm")).unwrap(),
    );
    let cache = cli.dir().join("cache");
    let finished = Running::spawn(
        cli.command(["build", package.path()])
            .env("BINDERY_CACHE", &cache),
    )
    .wait();
    assert_eq!(
        finished.expect_code(0).stderr,
        "building a\nbuilt a 0.0.0\n"
    );
    assert!(fs::read_dir(cache).unwrap().count() > 0);
}

#[test]
fn a_failed_build_and_a_bad_product_both_fail() {
    let cli = Cli::new();
    let failing = built_by("command = 'echo why >&2; exit 9'");
    cli.run(["build", failing.path()])
        .expect_code(1)
        .expect_said(&["why", "the build of a failed", "9"]);
    let wrong = built_by("command = 'cp source app.wasm'").with("source", from_wat("(module)"));
    cli.run(["build", wrong.path()])
        .expect_code(1)
        .expect_said(&["core module"]);
}

#[test]
fn a_build_that_is_given_up_ends_with_its_children() {
    let child =
        "trap 'echo child ended; exit' TERM; sleep 100 >/dev/null 2>&1 & echo child began; wait";
    let package = built_by("command = 'sh child.sh; true'").with("child.sh", child);
    let cases: [(&[&str], _); 3] = [
        (&["run", "--build"], Signal::TERM),
        (&["build"], Signal::INT),
        (&["serve", "--build"], Signal::KILL),
    ];
    for (args, signal) in cases {
        let cli = Cli::new();
        let running = cli.spawn([args, &[package.path()]].concat());
        running.wait_for("child began");
        running.stop(signal).expect_said(&["child ended"]);
    }
}

#[test]
fn what_a_finished_build_leaves_running_is_spared() {
    let server = "while [ -e server.sh ]; do sleep 0.01; done; echo server lived";
    let package =
        built_by("command = 'cp source app.wasm; sh server.sh &'").with("server.sh", server);
    let cli = Cli::new();
    let running = cli.spawn(["build", package.path()]);
    running.wait_for("built a");
    fs::remove_file(package.file("server.sh")).unwrap();
    running.wait().expect_code(0).expect_said(&["server lived"]);
}

#[test]
fn each_missing_tool_is_named_with_its_install_command() {
    let tools = "sh = 'never shown', absent-one = 'get one', absent-two = 'get two'";
    let package = built_by(&format!("command = 'echo ran'\ntools = {{ {tools} }}"));
    let finished = Cli::new().run(["build", package.path()]).expect_code(1);
    let said = finished
        .expect_said(&["`absent-one`", "get one", "`absent-two`", "get two"])
        .stderr;
    assert!(
        !said.contains("ran") && !said.contains("never shown"),
        "{said}"
    );
}

#[test]
fn check_lists_what_packages_offer_and_need_and_runs_nothing() {
    let cli = Cli::new();
    let package = TestPackage::probe_with(
        "a",
        "autostart = true\npermission = 'a.USE'\nactions = ['a.GO']",
    );
    package.edit("version", "uses-permissions = ['b.X', 'b.Y']\nversion");
    let listing = cli.ok([
        "check",
        package.path(),
        guest("guests/kv").to_str().unwrap(),
        "--grant",
        "a=b.Y",
    ]);
    let parts = [
        "a 1.0.0\n",
        "activity a/main",
        "service a/svc (exported, in a:remote)",
        "offers test:probe/probe@0.1.0",
        "answers a.GO",
        "requires a.USE",
        "calls test:probe/probe@0.1.0",
        "asks for b.X (not granted)",
        "asks for b.Y (granted)",
        "uses example:store/kv from com.example.kv/store",
    ];
    assert_in_order(&listing, &parts);
    assert!(!cli.state().exists());
}

#[test]
fn check_reports_every_problem() {
    let cli = Cli::new();
    cli.write("host.toml", "userz = [0]");
    let keys = TestPackage::probe_with("a", "isolatd = true\nautostrt = true");
    let unbuilt = built_by("command = 'true'");
    cli.run([
        "check",
        keys.path(),
        unbuilt.path(),
        "--config",
        "host.toml",
    ])
    .expect_code(1)
    .expect_said(&["`users`", "`isolated`", "`autostart`", "app.wasm"]);
}

#[test]
fn check_lets_a_provider_be_remote() {
    let manifest = "package.name = 'a'\nuses.'example:store/kv' = 'far/store'\n\
                    activity = [{ name = 'main', component = 'app.wasm' }]";
    let command = fs::read(guest("guests/kv/command.wasm")).unwrap();
    let client = TestPackage::new(manifest).with("app.wasm", command);
    let check = |remote| Cli::new().run(["check", client.path(), "--remote", remote]);
    let listing = check("far").expect_code(0).stdout;
    assert_in_order(&listing, &["uses example:store/kv from far/store"]);
    check("a")
        .expect_code(1)
        .expect_said(&["far is not loaded", "a cannot be both here and remote"]);
}
