//! `/tmp` and `/assets`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use rustix::process::Signal;

use crate::support::{Cli, Probe, Probes, TestHost, TestPackage};

/// The folders that processes of `package` have as `/tmp`.
fn tmp_folders(state: &Path, package: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(state.join(format!("data/{package}/0.tmp")));
    let entries = entries.into_iter().flatten();
    entries.map(|it| it.unwrap().path()).collect()
}

fn with_assets(name: &str) -> TestPackage {
    let package = TestPackage::probe(name);
    package.edit("[package]", "[package]\nassets = 'files'");
    fs::create_dir_all(package.file("files/inner")).unwrap();
    symlink("inner/word", package.file("files/link")).unwrap();
    package.with("files/inner/word", "first")
}

fn call(cli: &Cli, package: &str, script: &str) -> String {
    let call = format!("do({script:?})");
    cli.ok(["call", &format!("{package}/svc"), &call])
}

#[tokio::test(start_paused = true)]
async fn tmp_is_made_at_its_first_use_for_one_process_and_goes_with_it() {
    let state = tempfile::tempdir().unwrap();
    let host = TestHost::from(
        TestHost::builder("")
            .simulated_time(true)
            .state_dir(state.path()),
    );
    let second = "[[service]]\nname = 'second'\ncomponent = 'probe.wasm'";
    let package = TestPackage::probe_with("a", second);
    host.load(&package).await.unwrap();
    let (one, other) = (
        Probe::bind(&host, "a/svc").await,
        Probe::bind(&host, "a/second").await,
    );
    one.gives("folders; write /data/kept x", "/data, /tmp")
        .await;
    assert!(!state.path().join("data/a/0.tmp").exists());

    one.gives(
        "rename /data/kept /tmp/moved; list /tmp; list /data",
        "moved; none",
    )
    .await;
    other.gives("read /tmp/moved", "no-entry").await;
    for number in 0..100 {
        one.gives(
            &format!("mkdir /tmp/{number}; write /tmp/{number}/file x"),
            "",
        )
        .await;
    }
    assert_eq!(tmp_folders(state.path(), "a").len(), 2);
    host.force_stop("a").await.unwrap();
    assert_eq!(tmp_folders(state.path(), "a").len(), 0);
}

#[tokio::test(start_paused = true)]
async fn tmp_and_data_share_one_limit() {
    let probes = Probes::simulated("limits.data = '1 MiB'").await;
    let probe = probes.probe("a").await;
    let script = "resize /tmp/big 600KiB; resize /data/big 600KiB";
    probe.gives(script, "insufficient-space").await;
    probe
        .gives("remove /tmp/big; resize /data/big 600KiB", "")
        .await;
    probe
        .gives("resize /tmp/big 600KiB", "insufficient-space")
        .await;
}

#[test]
fn what_a_killed_host_left_in_tmp_is_removed_but_not_what_a_live_one_uses() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let run_beside = || {
        cli.ok([
            "call",
            "--load",
            package.path(),
            "a/svc",
            r#"do("write /data/x y")"#,
        ])
    };
    let host = cli.serve(&[package.path()]);
    call(&cli, "a", "write /tmp/note mine");
    run_beside();
    assert_eq!(call(&cli, "a", "read /tmp/note"), "\"mine\"\n");

    host.stop(Signal::KILL);
    assert_eq!(tmp_folders(&cli.state(), "a").len(), 1);
    run_beside();
    assert_eq!(tmp_folders(&cli.state(), "a").len(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_granted_folder_takes_the_place_of_a_built_in_one() {
    let granted = tempfile::tempdir().unwrap();
    let (outer, inner) = (granted.path(), &*granted.path().join("tmp"));
    fs::create_dir(inner).unwrap();
    for (host, guest, folders) in [
        (inner, "/tmp", "/data, /tmp, /assets"),
        (inner, "/assets", "/data, /assets, /tmp"),
        (inner, "/", "/data, /, /assets, /tmp"),
        (outer, "/", "/data, /, /assets"),
    ] {
        let dir = format!("{{ host = {host:?}, guest = '{guest}' }}");
        let probes = Probes::simulated(&format!("package.a.dirs = [{dir}]")).await;
        let probe = probes.probe_from(with_assets("a")).await;
        probe.gives("folders", folders).await;
    }
}

#[tokio::test(start_paused = true)]
async fn assets_can_be_read_and_in_no_way_changed() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe_from(with_assets("a")).await;
    probe
        .gives("read /assets/link; write /data/own x", "first")
        .await;
    for (attempt, error) in [
        ("write /assets/inner/word spoilt", "not-permitted"),
        ("write /assets/new x", "not-permitted"),
        ("remove /assets/link", "not-permitted"),
        ("read /assets/../bindery.toml", "not-permitted"),
        ("hardlink /assets/inner/word /data/twin", "cross-device"),
        ("rename /data/own /assets/own", "cross-device"),
    ] {
        probe.gives(attempt, error).await;
    }
}

#[test]
fn assets_are_installed_and_updated_with_their_package() {
    let (cli, package) = (Cli::new(), with_assets("a"));
    let host = cli.serve(&[]);
    cli.ok(["install", package.path()]);
    package.write("files/inner/word", "second");
    assert_eq!(call(&cli, "a", "read /assets/link"), "\"first\"\n");
    cli.ok(["install", package.path()]);
    drop(package);
    assert_eq!(call(&cli, "a", "read /assets/link"), "\"second\"\n");

    host.stop(Signal::TERM);
    let _host = cli.serve(&[]);
    assert_eq!(call(&cli, "a", "read /assets/link"), "\"second\"\n");
}

#[test]
fn a_changed_asset_updates_a_watched_package() {
    let (cli, package) = (Cli::new(), with_assets("a"));
    let host = cli.serve(&["--watch", package.path()]);
    package.write("files/inner/word", "second");
    host.wait_for("updated a");
}

#[test]
fn a_transcripts_copy_of_a_package_has_its_assets() {
    let (cli, package) = (Cli::new(), with_assets("a"));
    let steps = "bind c b/svc\n  ...\ncall c do(\"read /assets/link\")\n  -> \"first\"\n";
    cli.write(
        "a.transcript",
        format!("load {} as b\n{steps}", package.path()),
    );
    cli.ok(["test"]);
}

#[test]
fn assets_that_leave_the_folder_or_could_hang_a_guest_are_refused() {
    let refused = |spoil: &dyn Fn(&TestPackage), words: &[&str]| {
        let package = with_assets("a");
        spoil(&package);
        let checked = Cli::new().run(["check", package.path()]);
        checked.expect_code(1).expect_said(words);
    };
    refused(
        &|it| symlink("../bindery.toml", it.file("files/out")).unwrap(),
        &["`files/out` is a symbolic link to nothing inside"],
    );
    refused(
        &|it| {
            rustix::fs::mkfifoat(
                rustix::fs::CWD,
                it.file("files/pipe"),
                rustix::fs::Mode::RUSR,
            )
            .unwrap()
        },
        &["`files/pipe` is a pipe"],
    );
    refused(
        &|it| fs::create_dir_all(it.file(&format!("files{}", "/deep".repeat(70)))).unwrap(),
        &["`files` passes a limit"],
    );
    refused(
        &|it| it.edit("'files'", "'absent'"),
        &["`absent` does not exist"],
    );
    refused(
        &|it| it.edit("'files'", "'probe.wasm'"),
        &["is not a folder"],
    );
    refused(&|it| it.edit("'files'", "'..'"), &["leaves the package"]);
    refused(
        &|it| {
            symlink(".", it.file("itself")).unwrap();
            it.edit("'files'", "'itself'");
        },
        &["a link to the whole package"],
    );
    refused(&|it| it.edit("'files'", "'.'"), &["a folder of their own"]);
    refused(
        &|it| {
            symlink("/", it.file("root")).unwrap();
            it.edit("'files'", "'root'");
        },
        &["link that leaves the package"],
    );
}
