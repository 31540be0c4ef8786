//! What was written for a past release, or stored by one, works today.
//!
//! `tools/compat/build.py` builds each release in `tests/releases.txt` from git's history.

mod embedders;
mod files;
mod flags;
mod guests;
mod json;
mod nats;
mod state;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::{Cli, Finished, Running, TestPackage, binary, code_cache, in_repo};

struct Release {
    version: String,
    folder: PathBuf,
}

fn releases() -> Vec<Release> {
    let list = fs::read_to_string(in_repo("tests/releases.txt")).unwrap();
    let lines = list
        .lines()
        .filter(|it| !it.is_empty() && !it.starts_with('#'));
    let releases: Vec<_> = lines.map(Release::find).collect();
    assert!(!releases.is_empty(), "tests/releases.txt lists no release");
    releases
}

impl Release {
    fn find(line: &str) -> Self {
        let (version, commit) = line.split_once(' ').unwrap();
        let folder = code_cache().with_file_name("compat").join(version);
        let built = fs::read_to_string(folder.join("commit"));
        assert!(
            built.is_ok_and(|it| it == commit) && folder.join("released/bindery").is_file(),
            "release {version} is not built: run ./just compat"
        );
        let version = version.into();
        Self { version, folder }
    }

    /// One of its files, as it was released.
    fn file(&self, path: &str) -> PathBuf {
        self.folder.join("source").join(path)
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.file(path)).unwrap()
    }

    /// Its own command.
    fn bindery(&self) -> Bindery {
        Bindery {
            program: self.folder.join("released/bindery"),
            cache: self.folder.join("released/code-cache"),
        }
    }

    /// As [`TestPackage::probe_with`], with the release's probe.
    fn probe(&self, name: &str, more: &str) -> TestPackage {
        let manifest = format!(
            "package = {{ name = '{name}', version = '1.0.0' }}\n\
             activity = [{{ name = 'main', component = 'old.wasm' }}]\n\
             [[service]]\nname = 'svc'\ncomponent = 'old.wasm'\nprocess = ':remote'\n\
             exported = true\n{more}"
        );
        let probe = fs::read(self.file("tests/guests/probe/probe.wasm")).unwrap();
        TestPackage::new(&manifest).with("old.wasm", probe)
    }
}

/// A release's command or today's. Both can work in the folder of one [`Cli`].
struct Bindery {
    program: PathBuf,
    cache: PathBuf,
}

impl Bindery {
    fn today() -> Self {
        Self {
            program: binary(),
            cache: code_cache(),
        }
    }

    fn spawn(&self, cli: &Cli, args: &[impl AsRef<OsStr>]) -> Running {
        let mut command = Command::new(&self.program);
        (command.args(args).current_dir(cli.dir()))
            .env("BINDERY_STATE", cli.state())
            .env("BINDERY_CACHE", &self.cache)
            .env_remove("BINDERY_NATS")
            .env_remove("NOTIFY_SOCKET")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        Running::spawn(&mut command)
    }

    #[track_caller]
    fn run(&self, cli: &Cli, args: &[impl AsRef<OsStr>]) -> Finished {
        self.spawn(cli, args).wait()
    }

    #[track_caller]
    fn serve<'a>(&'a self, cli: &'a Cli, args: &[&str]) -> Served<'a> {
        let running = self.spawn(cli, &[&["serve"], args].concat());
        running.wait_for("serving ");
        Served {
            bindery: self,
            cli,
            running,
        }
    }
}

/// A running host. Only a command of its own version may talk to it.
struct Served<'a> {
    bindery: &'a Bindery,
    cli: &'a Cli,
    running: Running,
}

impl Served<'_> {
    #[track_caller]
    fn ok(&self, args: &[&str]) -> String {
        self.bindery.run(self.cli, args).expect_code(0).stdout
    }

    /// Gives the probe's answer to a script. `target` is its service, after any flags.
    #[track_caller]
    fn script(&self, target: &[&str], script: &str) -> String {
        let call = format!("do({script:?})");
        serde_json::from_str(&self.ok(&[&["call"], target, &[&call]].concat())).unwrap()
    }
}

/// Every file under a folder. Links to folders are not followed.
fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let expand = |entry: fs::DirEntry| {
        if entry.file_type().unwrap().is_dir() {
            files_under(&entry.path())
        } else {
            vec![entry.path()]
        }
    };
    entries.flat_map(expand).collect()
}

#[test]
fn a_releases_command_is_not_todays() {
    let cli = Cli::new();
    assert!(!cli.ok(["--version"]).contains('+'));
    for release in releases() {
        let said = release.bindery().run(&cli, &["--version"]).stdout;
        let expected = format!("bindery {}+", release.version);
        assert!(said.starts_with(&expected), "{said}");
    }
}
