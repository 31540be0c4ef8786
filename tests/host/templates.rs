//! `bindery new`, and the commands at the top of each language's guide.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use crate::capabilities::server::Server;
use crate::support::{Cli, binary, code_cache, in_repo};

/// Far more than a first build takes, which may compile the language's standard library.
const BUILD_SECONDS: &str = "900";

/// The guide's first block of code in this language.
pub fn block_in(guide: &str, language: &str) -> String {
    let text = fs::read_to_string(in_repo(format!("docs/guides/{guide}.md"))).unwrap();
    let block = text.split(&format!("```{language}\n")).nth(1).unwrap();
    block.split("```").next().unwrap().into()
}

/// Each command of a console block, with the output shown under it.
pub fn console_commands(block: &str) -> Vec<(String, String)> {
    let block = block.strip_prefix("$ ").unwrap();
    let steps = block.split("\n$ ").map(|step| {
        let (command, output) = step.split_once('\n').unwrap_or((step, ""));
        (command.into(), output.trim_end().into())
    });
    steps.collect()
}

/// A shell outside this checkout, with what `./just env` gives it.
pub fn shell(dir: &Path, line: &str) -> Command {
    let tools = env::var_os("BINDERY_TOOLS").map_or(in_repo(".tools"), PathBuf::from);
    let mut path = vec![binary().parent().unwrap().to_owned()];
    path.extend(["venv/bin", "bin", "node_modules/.bin"].map(|bin| tools.join(bin)));
    path.extend(env::split_paths(&env::var_os("PATH").unwrap()));

    let mut command = Command::new("timeout");
    command
        .args([BUILD_SECONDS, "sh", "-c", line])
        .current_dir(dir);
    command.env("PATH", env::join_paths(path).unwrap());
    command.env("BINDERY_STATE", dir.join("state"));
    command.env("BINDERY_CACHE", code_cache());
    command.env("GOPROXY", "off").env_remove("WASI_ADAPTER");
    command
}

/// The right to build a Rust package named `calc` in the guests' target folder, where the other
/// guests have already built wit-bindgen.
///
/// Cargo takes every such package for the same one, and tells their sources apart only by age.
/// So a test must hold this from before it writes its package until after its last build.
pub struct RustBuilds {
    /// What a [`shell`] needs in its environment.
    pub variables: [(&'static str, PathBuf); 2],
    _lock: fs::File,
}

impl RustBuilds {
    /// Waits until no other test holds one.
    pub fn acquire() -> Self {
        let rustc = Command::new(in_repo("tools/guest-rustc.sh"))
            .output()
            .unwrap();
        assert!(rustc.status.success(), "{rustc:?}");
        let rustc = String::from_utf8(rustc.stdout).unwrap().trim_end().into();
        let target = env::var_os("BINDERY_GUEST_TARGET_DIR");
        let target = target.map_or(in_repo("guests/target"), PathBuf::from);
        fs::create_dir_all(&target).unwrap();
        let lock = fs::File::create(target.join("calc.lock")).unwrap();
        lock.lock().unwrap();
        Self {
            variables: [("RUSTC", rustc), ("CARGO_TARGET_DIR", target)],
            _lock: lock,
        }
    }
}

fn follow(guide: &str, variables: &[(&str, PathBuf)]) {
    follow_and_edit(guide, variables, |_| {});
}

/// `edit` gets the new package before it is built. Gives the folder that holds it.
fn follow_and_edit(guide: &str, variables: &[(&str, PathBuf)], edit: impl Fn(&Path)) -> TempDir {
    let dir = TempDir::with_prefix("bindery guide é ").unwrap();
    let commands = console_commands(&block_in(guide, "console"));
    let verbs: Vec<_> = commands
        .iter()
        .map(|(line, _)| line.split(' ').nth(1).unwrap())
        .collect();
    assert_eq!(verbs, ["new", "run", "test"]);
    assert_eq!(commands[1].1, "add(1, 1) = 2");

    for (line, shown) in commands {
        let mut command = shell(dir.path(), &line);
        let output = command.envs(variables.to_vec()).output().unwrap();
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success(),
            "{line}: {}\n{stdout}{stderr}",
            output.status
        );
        assert_eq!(stdout.trim_end(), shown, "{line}\n{stderr}");
        if line.starts_with("bindery new") {
            edit(&dir.path().join("calc"));
        }
    }
    dir
}

#[test]
fn the_rust_guide_works() {
    let builds = RustBuilds::acquire();
    follow("rust", &builds.variables);
}

#[test]
fn the_python_guide_works() {
    follow("python", &[]);
}

/// One build serves the whole guide, since each takes long to compile.
#[test]
fn the_javascript_guide_works_and_its_fetch_reaches_only_a_granted_server() {
    let dir = follow_and_edit("javascript", &[], |calc| {
        let (app, wit) = (calc.join("app.js"), calc.join("wit/calc.wit"));
        let [code, world] = [&app, &wit].map(|file| fs::read_to_string(file).unwrap());
        let world = world.trim_end().strip_suffix('}').unwrap();
        fs::write(app, code + &block_in("javascript", "js")).unwrap();
        fs::write(wit, format!("{world}{}}}", block_in("javascript", "wit"))).unwrap();
    });

    let (server, other, calc) = (Server::new(), Server::new(), dir.path().join("calc"));
    let [denied, granted] = [&other, &server].map(|it| format!("download({:?})", it.url("/a?b")));
    let results = Cli::new().ok([
        "call",
        "--load",
        calc.to_str().unwrap(),
        "--allow-http",
        &server.url(""),
        "com.example.calc/compute",
        &denied,
        &granted,
    ]);
    assert!(
        results.starts_with("err(") && results.ends_with("\nok(\"hello\")\n"),
        "{results}"
    );
    assert_eq!(server.lines(), ["GET /a?b"]);
    assert_eq!(other.connections(), 0);
}

#[test]
fn the_c_guide_works() {
    follow("c", &[]);
}

#[test]
fn the_go_guide_works() {
    follow("go", &[]);
}

#[test]
fn any_folder_name_gives_a_valid_package() {
    let cli = Cli::new();
    fs::create_dir(cli.dir().join("empty")).unwrap();
    for (folder, name, shown) in [
        ("a/b/Café Crème", "cafe-creme", "'a/b/Café Crème'"),
        ("empty/.", "empty", "empty/."),
        ("計算", "ji-suan", "計算"),
        ("2048", "2048", "2048"),
        ("-x", "x", "./-x"),
        ("\"\n\x1b", "app", r#"$'\"\n\x1b'"#),
    ] {
        cli.run(["new", "--lang", "c", "--", folder])
            .expect_code(0)
            .expect_said(&[&format!("bindery run --build {shown}\n")]);
        let package = bindery::Package::open(cli.dir().join(folder)).unwrap();
        assert_eq!(package.name(), format!("com.example.{name}"));
        assert!(cli.dir().join(folder).join(".gitignore").is_file());
    }
}

#[test]
fn new_writes_nothing_if_anything_is_in_its_way() {
    for (obstacle, complaint) in [
        ("app.py", "calc already has app.py"),
        (".gitignore", "calc already has .gitignore"),
        ("wit", "calc/wit is not a folder"),
    ] {
        let cli = Cli::new();
        let dir = cli.dir().join("calc");
        fs::create_dir(&dir).unwrap();
        fs::write(dir.join(obstacle), "mine").unwrap();

        let refused = cli.run(["new", "--lang", "python", "calc"]);
        refused.expect_code(1).expect_said(&[complaint]);
        assert_eq!(fs::read_to_string(dir.join(obstacle)).unwrap(), "mine");
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    }
}

#[test]
fn a_second_new_is_refused_in_a_short_line() {
    let cli = Cli::new();
    cli.ok(["new", "--lang", "rust", "calc"]);
    let refused = cli.run(["new", "--lang", "rust", "calc"]).expect_code(1);
    let said = refused
        .expect_said(&["calc already has bindery.toml and "])
        .stderr;
    assert!(said.len() < 150, "{said}");
}

#[test]
fn new_does_not_write_through_a_dangling_link() {
    let cli = Cli::new();
    std::os::unix::fs::symlink("elsewhere", cli.dir().join("bindery.toml")).unwrap();
    let refused = cli.run(["new", "--lang", "js", "."]);
    refused
        .expect_code(1)
        .expect_said(&["already has bindery.toml"]);
    assert!(!cli.dir().join("elsewhere").exists());
}
