//! `--watch`, in `serve` and in `run`.

use std::fs;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::support::{
    Cli, Running, TestPackage, assert_in_order, binary, code_cache, guest, probe,
};

const STAY_BOUND: &str = "log connected disconnected; bind 1 b/svc auto-create";

/// Its build fails if `source` says so, and leaves a line in `builds`, among the sources.
fn built(name: &str) -> TestPackage {
    let command = "cat source >> builds; ! grep -q broken source && touch probe.wasm";
    TestPackage::probe_with(name, &format!("[build]\ncommand = '{command}'"))
        .with("source", "first\n")
}

#[test]
fn serve_updates_a_changed_package_and_keeps_the_old_one_over_a_broken_one() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let host = cli.serve(&["--watch", client.path(), service.path()]);
    cli.ok(["launch", "a/main", "--", STAY_BOUND]);
    host.wait_for("| connected 1");

    let pid = cli.ok(["call", "b/svc", r#"do("pid")"#]);
    service.write("probe.wasm", "half written");
    host.wait_for("its old version still runs");
    service.edit("[package]", "[pakage]");
    host.wait_for("did you mean `package`");
    assert_eq!(cli.ok(["call", "b/svc", r#"do("pid")"#]), pid);

    service.write("probe.wasm", probe());
    service.edit("[pakage]", "[package]");
    host.wait_for_times("| connected 1", 2);
    assert_in_order(
        &host.output(),
        &["| disconnected 1 b/svc updated", "| connected 1"],
    );
    assert!(!cli.ok(["logs"]).contains("updated a"));
}

#[test]
fn sources_are_built_once_for_each_change_and_a_broken_build_leaves_the_old_one_serving() {
    let (cli, package, other) = (Cli::new(), built("b"), TestPackage::probe("other"));
    // The host's own files lie among the sources too.
    let (state, trace) = (package.file("state"), package.file("trace.jsonl"));
    let host = cli.serve(&[
        "--watch",
        "--build",
        package.path(),
        other.path(),
        "--state",
        &state,
        "--trace-out",
        &trace,
    ]);
    package.write("source", "broken\n");
    host.wait_for("the build of b failed");
    assert_eq!(
        cli.ok(["call", "--state", &state, "b/svc", "add(1, 1)"]),
        "2\n"
    );
    package.write("source", "second\n");
    host.wait_for("updated b");

    package.write("target/debug/object", "ignored");
    package.write(".source.swp", "ignored");
    // Any build that was still due would come before this update.
    other.edit("1.0.0", "2.0.0");
    host.wait_for("updated other");
    assert_eq!(
        fs::read_to_string(package.file("builds")).unwrap(),
        "first\nbroken\nsecond\n"
    );
}

#[test]
fn a_source_that_is_saved_during_a_build_is_built_too() {
    let command = "seen=$(cat src/deep/source); echo read $seen; while [ $seen = slow -a ! -e .go ]; do sleep 0.01; done";
    let package = TestPackage::probe_with("b", &format!("[build]\ncommand = '{command}'"))
        .with("src/deep/source", "first");
    let cli = Cli::new();
    let host = cli.serve(&["--watch", "--build", package.path()]);
    package.write("src/deep/source", "slow");
    host.wait_for("read slow");
    package.write("src/deep/source", "latest");
    package.write(".go", "");
    host.wait_for("read latest");
}

#[test]
fn a_folder_that_is_replaced_is_still_watched() {
    let cli = Cli::new();
    let put = |version| {
        let package = TestPackage::probe("b");
        package.edit("1.0.0", version);
        let _ = fs::remove_dir_all(cli.dir().join("b"));
        fs::rename(package.path(), cli.dir().join("b")).unwrap();
    };
    put("1.0.0");
    let host = cli.serve(&["--watch", "b"]);
    for version in ["2.0.0", "3.0.0"] {
        put(version);
        host.wait_for(&format!("updated b to {version}"));
    }
}

fn run_watching(cli: &Cli, client: &TestPackage, service: &TestPackage, script: &str) -> Running {
    cli.spawn([
        "run",
        "--watch",
        client.path(),
        service.path(),
        "--launch",
        "a/main",
        "--",
        script,
    ])
}

#[test]
fn run_lets_a_live_client_reconnect_and_launches_an_updated_one_again() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let running = run_watching(
        &cli,
        &client,
        &service,
        &format!("print launched; {STAY_BOUND}"),
    );
    running.wait_for("\nconnected 1");
    service.edit("1.0.0", "2.0.0");
    running.wait_for_times("\nconnected 1", 2);
    client.edit("1.0.0", "2.0.0");
    running.wait_for_times("\nconnected 1", 3);
    let stdout = running.stop(Signal::INT).expect_code(130).stdout;
    assert_in_order(
        &stdout,
        &["launched", "disconnected 1 b/svc updated", "launched"],
    );
    assert_eq!(stdout.matches("launched").count(), 2);
}

#[test]
fn run_launches_a_finished_activity_again_after_any_update() {
    let (cli, client, service) = (Cli::new(), TestPackage::probe("a"), TestPackage::probe("b"));
    let running = run_watching(&cli, &client, &service, "finish 4");
    running.wait_for("a/main finished with code 4");
    service.edit("1.0.0", "2.0.0");
    running.wait_for_times("a/main finished with code 4", 2);
}

/// A host that watches `b`, in a working folder that scripts then change.
struct Workbench {
    host: Running,
    cli: Cli,
    /// The version of `marker`, whose update shows that the host has dealt with all before it.
    marks: usize,
}

/// Says what is in `src`.
const SHOW_SOURCES: &str = "echo saw $(cat $(find -L src -type f | sort) /dev/null).";
const SERVE: &str = r#"exec "$BINDERY" serve --watch --build b "$MARKER""#;

fn shell(cli: &Cli, script: &str) -> Command {
    let mut shell = Command::new("bash");
    (shell.args(["-ec", script]).current_dir(cli.dir()))
        .env("BINDERY", binary())
        .env("BINDERY_STATE", cli.state())
        .env("BINDERY_CACHE", code_cache())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    shell
}

impl Workbench {
    fn new(build: &str, set_up: &str) -> Self {
        Self::started_by(SERVE, build, set_up)
    }

    fn started_by(serve: &str, build: &str, set_up: &str) -> Self {
        let (cli, marker) = (Cli::new(), TestPackage::probe("marker"));
        let package = TestPackage::probe_with("b", &format!("[build]\ncommand = '''{build}'''"));
        // A package's parent is watched, and in a shared one other tests would wake the host.
        let copy = format!("cp -r {} b; cp -r {} marker", package.path(), marker.path());
        let script = format!("{copy}; mkdir b/src\n{set_up}\n{serve}");
        let host = Running::spawn(shell(&cli, &script).env("MARKER", cli.dir().join("marker")));
        host.wait_for("serving ");
        let mut bench = Self {
            host,
            cli,
            marks: 0,
        };
        bench.settle();
        bench
    }

    #[track_caller]
    fn sh(&self, script: &str) {
        (Running::spawn(&mut shell(&self.cli, script)).wait()).expect_code(0);
    }

    /// Waits until the host has nothing left to build.
    #[track_caller]
    fn settle(&mut self) {
        self.marks += 1;
        let version = format!("1.0.{}", self.marks);
        self.sh(&format!(
            "sed -i 's/1[.]0[.][0-9]*/{version}/' marker/bindery.toml"
        ));
        self.host.wait_for(&format!("updated marker to {version}"));
    }

    /// Runs a script, after which a build must see these sources.
    #[track_caller]
    fn change(&mut self, script: &str, sources: &str) {
        self.sh(script);
        self.host.wait_for(&format!("saw {sources}."));
        self.settle();
    }

    fn builds(&self) -> usize {
        self.host.output().matches("building b").count()
    }
}

#[test]
fn files_in_new_remade_and_renamed_folders_are_seen() {
    let mut bench = Workbench::new(SHOW_SOURCES, "");
    for (folders, file, sources) in [
        ("mkdir -p b/src/x/y", "b/src/x/y/f", "1"),
        ("rm -r b/src/x; mkdir -p b/src/x/y", "b/src/x/y/f", "2"),
        ("mv b/src/x b/src/z", "b/src/z/y/f", "3"),
        ("mkdir -p n/y; rm -r b/src; mv n b/src", "b/src/y/f", "4"),
        ("cp -a b new; mv b old; mv new b", "b/src/y/f", "5"),
        ("rm -r b/src/y; mkdir b/src/target", "b/src/target/f", "6"),
    ] {
        bench.sh(folders);
        bench.settle();
        bench.change(&format!("echo {sources} > {file}"), sources);
    }
}

#[test]
fn saves_that_keep_the_size_and_the_time_are_seen() {
    let mut bench = Workbench::new(SHOW_SOURCES, "echo 0 > b/src/f");
    let twin = |text| format!("echo {text} > twin; touch -r b/src/f twin");
    bench.change(&format!("{}; cp -p twin b/src/f", twin(1)), "1");
    bench.change(&format!("{}; mv twin b/src/f", twin(2)), "2");
}

/// A scan that an earlier notice set off would also find a change that gives none. No test needs
/// this pause to pass, only to be able to fail.
fn outlast_pending_scans() {
    std::thread::sleep(std::time::Duration::from_millis(300));
}

#[test]
fn changes_behind_links_are_seen() {
    let set_up = "mkdir -p far/one far/two; cd far; echo 1 | tee one/f hard soft; echo 2 > two/f
                  ln -s one current; cd ../b/src; ln ../../far/hard a; ln -s ../../far/soft b
                  ln -s ../../far/current c; ln -s ../../far/later d; ln -s .. loop; cd ../..";
    let mut bench = Workbench::new("echo saw $(cat src/a src/b src/c/f src/d).", set_up);
    for (script, sources) in [
        ("echo 2 > far/hard", "2 1 1"),
        ("echo 2 > far/new; mv far/new far/soft", "2 2 1"),
        ("ln -sfn two far/current", "2 2 2"),
        ("echo 3 > far/two/f", "2 2 3"),
        ("echo 4 > far/later", "2 2 3 4"),
    ] {
        outlast_pending_scans();
        bench.change(script, sources);
    }
}

#[test]
fn a_package_is_followed_when_a_link_above_it_is_retargeted() {
    let serve = r#"exec "$BINDERY" serve --watch live/deep/b live/lone.wasm "$MARKER""#;
    let set_up = "mkdir -p v1/deep; mv b v1/deep; ln -s deep/b/probe.wasm v1/lone.wasm
                  cp -a v1 v2; sed -i s/1.0.0/2.0.0/ v2/deep/b/bindery.toml; ln -s v1 live";
    let mut bench = Workbench::started_by(serve, "true", set_up);
    outlast_pending_scans();
    bench.sh("ln -sfn v2 live");
    bench.host.wait_for("updated b to 2.0.0");
    bench.host.wait_for("updated lone");
    bench.settle();
    outlast_pending_scans();
    bench.sh("touch v2/deep/b/probe.wasm");
    bench.host.wait_for_times("updated lone", 2);
}

#[test]
fn the_working_folder_may_be_replaced() {
    let serve = r#"cd b; exec "$BINDERY" serve --watch --build . "$MARKER""#;
    let mut bench = Workbench::started_by(serve, SHOW_SOURCES, "");
    bench.change("cp -a b new; echo 1 > new/src/f; mv b old; mv new b", "1");
}

#[test]
fn a_component_that_is_copied_in_is_loaded_with_no_build() {
    let mut bench = Workbench::new("true", "cp -p b/probe.wasm copy");
    bench.sh("cp -p copy b/probe.wasm");
    bench.host.wait_for("updated b");
    bench.settle();
    assert_eq!(bench.builds(), 1);
}

/// Each build runs the next line of `.saves` after it has read the sources, as an editor might.
fn saving_during_builds() -> String {
    format!(r#"{SHOW_SOURCES}; eval "$(head -n 1 .saves)"; sed -i 1d .saves"#)
}

#[test]
fn a_save_during_the_first_build_or_during_many_consecutive_ones_is_built() {
    let set_up = "echo 0 > b/src/f; echo 'echo 1 > src/f' > b/.saves";
    let mut bench = Workbench::new(&saving_during_builds(), set_up);
    assert!(bench.host.output().contains("saw 1."));
    let saves = r#"for n in 3 4 5 6 7; do echo "echo $n > src/f"; done > b/.saves"#;
    bench.change(&format!("{saves}; echo 2 > b/src/f"), "7");
}

#[test]
fn a_new_source_that_is_saved_during_many_builds_is_built() {
    let mut bench = Workbench::new(&saving_during_builds(), "touch b/.saves");
    let saves = r#"for n in 1 2 3 4; do echo "echo $n > src/new"; done > b/.saves"#;
    bench.change(&format!("{saves}; echo 0 > b/src/new"), "4");
}

#[test]
fn an_append_to_a_file_that_the_first_build_made_is_built() {
    let build = format!("[ -e src/made ] || echo 0 > src/made; {SHOW_SOURCES}");
    Workbench::new(&build, "").change("echo 1 >> b/src/made", "0 1");
}

#[test]
fn a_late_append_to_a_log_that_each_build_starts_afresh_causes_no_build() {
    let mut bench = Workbench::new(&format!("{SHOW_SOURCES}; date +%N > build.log"), "");
    bench.change("echo 1 > b/src/f", "1");
    bench.sh("echo late >> b/build.log");
    bench.settle();
    assert_eq!(bench.builds(), 2);
}

#[test]
fn an_edit_that_a_build_read_and_that_was_undone_is_built_again() {
    let stash = "[ ! -e .stash ] || echo stashed > src/f";
    let build = format!("{stash}; {}", saving_during_builds());
    let mut bench = Workbench::new(&build, "echo 0 > b/src/f; touch b/.saves");
    let pop = "echo 'rm .stash; echo 0 > src/f' > b/.saves";
    bench.change(&format!("{pop}; touch b/.stash; echo 1 > b/src/g"), "0 1");
}

#[test]
fn files_that_each_build_rewrites_cause_no_more_builds() {
    let rewrite = "sed -i '' src/f; echo same > generated; date +%N > stamp";
    let set_up = "echo 0 > b/src/f; echo same > b/generated";
    let mut bench = Workbench::new(&format!("{SHOW_SOURCES}; {rewrite}"), set_up);
    assert_eq!(bench.builds(), 1);
    bench.change("echo 1 > b/src/f", "1");
    assert_eq!(bench.builds(), 2);
}

#[test]
fn a_build_that_always_makes_a_new_file_is_not_repeated_for_ever() {
    let mut bench = Workbench::new(&format!("{SHOW_SOURCES}; mktemp -p ."), "");
    bench.change("echo 1 > b/src/f", "1");
    bench.host.wait_for("changed during 10 builds in a row");
    bench.settle();
    assert_eq!(bench.builds(), 11);
}

#[test]
fn the_hosts_output_may_go_to_a_log_among_the_sources() {
    let serve = format!("{SERVE} > >(tee -a b/host.log) 2>&1");
    let mut bench = Workbench::started_by(&serve, SHOW_SOURCES, "touch b/host.log");
    let at_first = bench.builds();
    bench.change("echo 1 > b/src/f", "1");
    bench.settle();
    assert_eq!(bench.builds(), at_first + 1);
}

#[test]
fn a_package_that_did_not_load_is_tried_again_after_another_is_updated() {
    let plain = |name| fs::read(guest(&format!("tests/guests/plain/{name}.wasm"))).unwrap();
    let service = |name: &str| {
        format!("[[service]]\nname = '{name}'\ncomponent = '{name}.wasm'\nexported = true\n")
    };
    let provider = TestPackage::probe("provider").with("store.wasm", plain("store"));
    let client = TestPackage::probe("client").with("keeper.wasm", plain("keeper"));
    let cli = Cli::new();
    let host = cli.serve(&["--watch", client.path(), provider.path()]);

    let uses = "[uses]\n'test:plain/counters' = 'provider/store'\n";
    let added = format!("{uses}{}[[activity]]", service("keeper"));
    client.edit("[[activity]]", &added);
    host.wait_for("its old version still runs");
    provider.edit("[[activity]]", &format!("{}[[activity]]", service("store")));
    host.wait_for("updated client");
}

/// A user namespace has limits of its own, so no other program goes short.
#[test]
fn an_exhausted_limit_of_the_os_is_named_and_no_change_is_missed() {
    for (limit, count) in [("watches", 2), ("instances", 0)] {
        let lower = format!("echo {count} > /proc/sys/user/max_inotify_{limit}");
        let serve = format!("exec unshare --map-root-user sh -ec '{lower}; {SERVE}'");
        let mut bench = Workbench::started_by(&serve, SHOW_SOURCES, "");
        bench.change("echo 1 > b/src/f", "1");
        let name = format!("fs.inotify.max_user_{limit}");
        assert_eq!(bench.host.output().matches(&name).count(), 1);
    }
}

#[test]
fn a_change_is_seen_among_more_notices_than_the_os_queues() {
    let mut bench = Workbench::new(SHOW_SOURCES, "");
    bench.host.signal(Signal::STOP);
    bench.sh("for n in $(seq 10000); do : > b/.one; : > b/.two; done; echo 1 > b/src/f");
    bench.host.signal(Signal::CONT);
    bench.change("", "1");
}

#[test]
fn a_package_with_too_many_files_gets_a_warning() {
    let bench = Workbench::new("true", "(cd b/src; seq 20000 | xargs touch)");
    let warnings = bench.host.output().matches("more than 20000 files").count();
    assert_eq!(warnings, 1);
}
