//! `bindery install` and `bindery uninstall`.

use std::fs;
use std::path::Path;
use std::time::Instant;

use rustix::process::Signal;

use crate::support::{Cli, PATIENCE, TestPackage, assert_in_order, guest, probe};

const WRITE: &str = r#"do("write /data/note kept")"#;
const READ: &str = r#"do("read /data/note")"#;

#[test]
fn an_installed_package_outlives_its_folder_and_its_host() {
    let cli = Cli::new();
    let host = cli.serve(&[]);
    assert_eq!(
        cli.ok(["install", TestPackage::probe("a").path()]),
        "installed a 1.0.0\n"
    );
    cli.ok(["call", "a/svc", WRITE]);
    host.stop(Signal::TERM);
    let _host = cli.serve(&[]);
    assert_eq!(cli.ok(["call", "a/svc", READ]), "\"kept\"\n");
    assert_eq!(
        cli.ok(["install", TestPackage::probe("a").path()]),
        "updated a 1.0.0\n"
    );
}

#[test]
fn a_path_is_relative_to_the_client() {
    let (cli, elsewhere) = (Cli::new(), Cli::new());
    let _host = cli.serve(&[]);
    elsewhere.write(
        "my store.wasm",
        fs::read(guest("guests/kv/store.wasm")).unwrap(),
    );
    let installed = elsewhere.ok([
        "install",
        "my store.wasm",
        "--state",
        cli.state().to_str().unwrap(),
    ]);
    let name = installed.split(' ').nth(1).unwrap();
    assert_eq!(
        cli.ok(["call", &format!("{name}/main"), "open-buckets()"]),
        "0\n"
    );
}

#[test]
fn an_update_reconnects_clients_and_a_broken_one_changes_nothing() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let host = cli.serve(&[client.path()]);
    cli.ok(["install", service.path()]);
    cli.ok(["launch", "a/main", "--", "log; bind 1 b/svc auto-create"]);
    host.wait_for("| connected 1");

    service.edit("1.0.0", "2.0.0");
    assert_eq!(
        cli.ok(["install", service.path()]),
        "updated b from 1.0.0 to 2.0.0\n"
    );
    host.wait_for_times("| connected 1", 2);
    assert_in_order(
        &host.output(),
        &[
            "| connected 1",
            "| disconnected 1 b/svc updated",
            "| connected 1",
        ],
    );

    let pid = cli.ok(["call", "b/svc", r#"do("pid")"#]);
    service.write("probe.wasm", &probe()[..1000]);
    cli.run(["install", service.path()])
        .expect_code(1)
        .expect_said(&[service.path(), "cut off", "help:"]);
    assert_eq!(cli.ok(["call", "b/svc", r#"do("pid")"#]), pid);
}

#[test]
fn uninstalling_keeps_data_unless_it_is_purged() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let host = cli.serve(&[]);
    let note_after_install = || {
        cli.ok(["install", package.path()]);
        cli.ok(["call", "a/svc", READ, WRITE]).contains("kept")
    };
    assert!(!note_after_install());
    cli.ok(["uninstall", "a"]);
    host.stop(Signal::TERM);
    let _host = cli.serve(&[]);
    cli.run(["call", "a/svc", READ]).expect_code(1);
    assert!(note_after_install());
    cli.ok(["uninstall", "--purge", "a"]);
    assert!(!note_after_install());
    cli.ok(["uninstall", "a"]);
    cli.ok(["uninstall", "--purge", "a"]);
    assert!(!note_after_install());
}

#[test]
fn a_damaged_package_is_left_out_and_the_rest_are_served() {
    let cli = Cli::new();
    let host = cli.serve(&[]);
    cli.ok([
        "install",
        TestPackage::probe("a").path(),
        TestPackage::probe("b").path(),
    ]);
    host.stop(Signal::TERM);
    let home = cli.state().join("packages/a");
    let version = fs::read_to_string(home.join("current")).unwrap();
    fs::remove_file(home.join(version.trim()).join("probe.wasm")).unwrap();
    let host = cli.serve(&[]);
    assert_in_order(&host.output(), &["probe.wasm", "left out"]);
    assert_eq!(cli.ok(["call", "b/svc", "add(1, 1)"]), "2\n");
    cli.ok(["uninstall", "a"]);
}

/// Each version names its component differently, so a mix of two would not load.
fn version(number: usize) -> TestPackage {
    let manifest = format!(
        "[package]\nname = 'a'\nversion = '{number}.0.0'\n[[service]]\nname = 'svc'\ncomponent = '{number}.wasm'"
    );
    TestPackage::new(&manifest).with(&format!("{number}.wasm"), probe())
}

/// The names in a package's folder and in its versions' folders, and which version is current.
fn look(home: &Path) -> Vec<String> {
    let list = |dir: &Path| {
        fs::read_dir(dir)
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| it.path())
    };
    let paths = list(home).flat_map(|path| list(&path).chain([path]));
    let mut seen: Vec<_> = paths.map(|path| path.display().to_string()).collect();
    seen.extend(fs::read_to_string(home.join("current")));
    seen
}

#[test]
fn a_kill_at_any_step_of_an_install_leaves_one_whole_version_and_its_data() {
    let cli = Cli::new();
    let home = cli.state().join("packages/a");
    let mut host = cli.serve(&[]);
    cli.ok(["install", version(0).path()]);
    cli.ok(["call", "a/svc", WRITE]);
    let (mut current, mut kept_old, mut steps) = (0, 0, 1);
    // Each round lets the install make one more visible change, until it gets to its end.
    for round in 1.. {
        let (package, deadline) = (version(round), Instant::now() + PATIENCE);
        let (mut seen, mut changes) = (look(&home), 0);
        let client = cli.spawn(["install", package.path()]);
        while changes < steps && client.output().is_empty() {
            assert!(Instant::now() < deadline, "the install hangs");
            let now = look(&home);
            changes += usize::from(now != seen);
            seen = now;
        }
        host.stop(Signal::KILL);
        let confirmed = client.wait().code == 0;

        host = cli.serve(&[]);
        assert_eq!(cli.ok(["call", "a/svc", READ]), "\"kept\"\n");
        let logs = cli.ok(["logs"]);
        if logs.contains(&format!("loaded a {round}.0.0")) {
            current = round;
        } else {
            assert!(
                !confirmed && logs.contains(&format!("loaded a {current}.0.0")),
                "{logs}"
            );
            kept_old += 1;
        }
        // Beside `current`, this version and the one before each have a folder and a record.
        assert_eq!(
            fs::read_dir(&home).unwrap().count(),
            if current == 0 { 3 } else { 5 },
            "litter in {:?}",
            look(&home)
        );
        let finished = changes < steps;
        if finished && kept_old > 0 {
            break;
        }
        // On a busy machine every kill may have come too late.
        steps = if finished { 1 } else { steps + 1 };
        assert!(round < 100, "no kill came in time to stop an install");
    }
    assert!(current > 0);
}
