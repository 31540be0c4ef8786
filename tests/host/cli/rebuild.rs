//! A build with nothing to do is skipped, and no other.

use std::fs;

use crate::support::{Cli, Running, TestPackage, from_wat};

fn package(command: &str) -> TestPackage {
    let manifest = format!(
        "[package]\nname = 'a'\n[[service]]\nname = 'main'\ncomponent = 'app.wasm'\n\
         [build]\ncommand = '{command}; cp source app.wasm'"
    );
    let component = r#"(component (core module $m (func (export "f"))) (core instance $i (instantiate $m))
        (func (export "f") (canon lift (core func $i "f"))))"#;
    TestPackage::new(&manifest).with("source", from_wat(component))
}

fn builds(cli: &Cli, package: &TestPackage, mode: &str) -> bool {
    let mut command = cli.command(["build", package.path()]);
    let said = Running::spawn(command.env("MODE", mode))
        .wait()
        .expect_code(0)
        .stderr;
    assert_ne!(
        said.contains("building a"),
        said.contains("a is up to date"),
        "{said}"
    );
    said.contains("building a")
}

#[test]
fn each_kind_of_change_causes_one_build() {
    let (cli, package) = (
        Cli::new(),
        package("echo $MODE; date +%N > made").with(".gitignore", "/made"),
    );
    let changes: [&dyn Fn(); 7] = [
        &|| {},
        &|| package.write("new.txt", "a"),
        &|| package.write(".env", "hidden"),
        &|| package.write(".ci/build.sh", "true"),
        &|| fs::remove_file(package.file("new.txt")).unwrap(),
        &|| fs::remove_file(package.file("app.wasm")).unwrap(),
        &|| package.edit("name = 'main'", "name = 'other'"),
    ];
    for (number, change) in changes.into_iter().enumerate() {
        change();
        assert!(
            builds(&cli, &package, "") && !builds(&cli, &package, ""),
            "change {number}"
        );
    }
    package.write(".env", "hidden");
    assert!(!builds(&cli, &package, ""), "the contents are the same");
    assert!(builds(&cli, &package, "fast"));
    cli.run(["build", "--force", package.path()])
        .expect_said(&["building a"]);
}

#[test]
fn a_build_that_may_read_other_files_or_has_missed_an_edit_runs_again() {
    let cli = Cli::new();
    for package in [
        package("ls .."),
        package("ls ../."),
        package("ls /usr"),
        package("ls $PATH || true"),
        package("true").with("build.sh", "cd .."),
        package("true").with("Cargo.toml", "[workspace]\nx = { path = '/usr' }"),
        package("true").with("app.js", "import '../shared/x.js';"),
        package("true").with("Cargo.toml", "[package]"),
        package("echo more >> notes").with("notes", ""),
    ] {
        assert!(
            builds(&cli, &package, "") && builds(&cli, &package, ""),
            "{}",
            package.path()
        );
    }
}
