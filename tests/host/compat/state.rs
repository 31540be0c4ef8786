//! A state folder that a release wrote opens whole.

use std::collections::BTreeMap;

use rustix::process::Signal;

use super::*;

const SERVE: &[&str] = &["--config", "host.toml"];

fn fill(release: &Release, host: &Served) {
    let (app, gone) = (release.probe("app", ""), release.probe("gone", ""));
    let lone = release.file("guests/filters/shout/shout.wasm");
    host.ok(&["install", app.path(), gone.path(), lone.to_str().unwrap()]);
    for user in ["0", "10"] {
        let script = format!(
            "mkdir /data/notes; write /data/notes/café user-{user}; stream /data/large 1MiB; \
             symlink notes/café /data/link"
        );
        host.script(&["--user", user, "app/svc"], &script);
    }
    host.script(&["gone/svc"], "write /data/note kept");
    host.ok(&["uninstall", "gone"]);

    let update = "[[service]]\nname = 'added'\ncomponent = 'old.wasm'\nautostart = true";
    host.ok(&["install", release.probe("app", update).path()]);
}

fn assert_whole(release: &Release, host: &Served) {
    assert!(host.ok(&["dump"]).contains("app/added"));
    for user in ["0", "10"] {
        let read = "read /data/notes/café; read /data/link";
        let answer = host.script(&["--user", user, "app/added"], read);
        assert_eq!(answer, format!("user-{user}; user-{user}"));
    }
    let shouted = host.ok(&["call", "shout/main", r#"apply("a")"#]);
    assert_eq!(shouted, "\"A\"\n");

    let call = ["call", "gone/svc", "add(1, 1)"];
    host.bindery.run(host.cli, &call).expect_code(1);
    host.ok(&["install", release.probe("gone", "").path()]);
    assert_eq!(host.script(&["gone/svc"], "read /data/note"), "kept");
    host.ok(&["uninstall", "gone"]);
}

/// How many files of each name and contents there are. A migration may move them.
fn data_files(folder: &Path) -> BTreeMap<(PathBuf, Vec<u8>), usize> {
    let mut counts = BTreeMap::new();
    for file in files_under(folder).iter().filter(|it| it.is_file()) {
        let key = (file.file_name().unwrap().into(), fs::read(file).unwrap());
        *counts.entry(key).or_default() += 1;
    }
    counts
}

fn opens_after(signal: Signal) {
    for release in releases() {
        let (cli, old, today) = (Cli::new(), release.bindery(), Bindery::today());
        cli.write("host.toml", "users = [0, 10]");
        let host = old.serve(&cli, SERVE);
        fill(&release, &host);
        host.running.stop(signal);
        let stored = data_files(&cli.state().join("data"));
        assert_eq!(stored.values().sum::<usize>(), 7);

        // The second start finds whatever the first has made of the folder.
        for _ in 0..2 {
            let host = today.serve(&cli, SERVE);
            assert_whole(&release, &host);
            host.running.stop(Signal::TERM).expect_code(0);
        }
        let kept = data_files(&cli.state());
        for (file, count) in &stored {
            assert_eq!(kept.get(file), Some(count), "{}", file.0.display());
        }
    }
}

#[test]
fn an_update_can_be_rolled_back_to_what_a_release_installed() {
    for release in releases() {
        let cli = Cli::new();
        cli.write("host.toml", "users = [0, 10]");
        let old = release.bindery();
        let host = old.serve(&cli, SERVE);
        fill(&release, &host);
        host.running.stop(Signal::TERM);

        let today = Bindery::today();
        let host = today.serve(&cli, SERVE);
        assert!(host.ok(&["list"]).contains("local files"));
        host.ok(&["install", release.probe("app", "").path()]);
        host.ok(&["rollback", "app"]);
        assert_whole(&release, &host);
    }
}

#[test]
fn packages_and_data_outlive_a_release_that_was_stopped() {
    opens_after(Signal::TERM);
}

#[test]
fn packages_and_data_outlive_a_release_that_was_killed() {
    opens_after(Signal::KILL);
}
