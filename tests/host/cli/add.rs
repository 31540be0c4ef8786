//! `bindery add`, `bindery sdk`, and the halves that `bindery new` makes.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Cli, TestPackage, assert_in_order, guest, stub_from_wit};

/// A client in the working folder.
fn client(language: &str) -> Cli {
    let cli = Cli::new();
    cli.ok(["new", "--lang", language, "--client", "."]);
    cli
}

/// A package with a binder interface, a callback, and the plain `more`. All share a type.
fn provider(version: &str, more: &str) -> TestPackage {
    let wit = format!(
        "package lab:dial@{version};
        interface units {{ record reading {{ value: f64 }} }}
        interface gauge {{ use units.{{reading}}; read-now: func(max-age: u32) -> reading; }}
        interface knob {{
            use bindery:os/ipc@0.1.0.{{binder}};
            watch-turns: func(target: borrow<binder>, the-watcher: binder);
        }}
        interface watcher {{
            use bindery:os/ipc@0.1.0.{{binder}};
            use units.{{reading}};
            on-turn: func(target: borrow<binder>, to: reading);
        }}
        world it {{ export knob; import watcher; {more} }}"
    );
    let service = "name = 'main', component = 'it.wasm', exported = true, permission = 'lab.READ'";
    TestPackage::new(&format!(
        "package.name = 'lab.dial'\nservice = [{{ {service} }}]"
    ))
    .with("it.wasm", stub_from_wit(&wit))
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        match path.is_dir() {
            true => found.extend(files(&path)),
            false => drop(found.insert(path.clone(), fs::read(path).unwrap())),
        }
    }
    found
}

fn read(cli: &Cli, file: &str) -> String {
    fs::read_to_string(cli.dir().join(file)).unwrap()
}

/// The imports and then the exports of the client's world, but those of `bindery:os`.
fn world(cli: &Cli) -> [Vec<String>; 2] {
    let mut resolve = wit_parser::Resolve::new();
    let (package, _) = resolve.push_dir(cli.dir().join("wit")).unwrap();
    let world = &resolve.worlds[resolve.select_world(&[package], None).unwrap()];
    [&world.imports, &world.exports].map(|items| {
        let mut names: Vec<_> = items.keys().map(|it| resolve.name_world_key(it)).collect();
        names.retain(|it| !it.starts_with("bindery:os/"));
        names.sort();
        names
    })
}

#[test]
fn add_imports_wires_and_asks_and_then_follows_an_update() {
    let cli = client("python");
    let manifest = read(&cli, "bindery.toml").replace("[build]", "# Mine.\n[build]  # Too.");
    cli.write("bindery.toml", manifest.replace('\n', "\r\n"));
    let first = provider("1.0.0", "export gauge;");
    let shown = cli.ok(["add", first.path()]);
    assert_in_order(
        &shown,
        &["gauge.read_now(max_age)", "--implement watcher", "--grant"],
    );
    let imports = ["gauge", "knob", "units"].map(|it| format!("lab:dial/{it}@1.0.0"));
    assert_eq!(world(&cli), [imports.to_vec(), vec![]]);
    let lines = [
        "uses-permissions = [\"lab.READ\"]\r\n",
        "# Mine.\r\n[build]  # Too.\r\n",
        "\"lab:dial/gauge\" = \"lab.dial/main\"",
    ];
    assert_in_order(&read(&cli, "bindery.toml"), &lines);

    cli.ok(["add", first.path(), "--implement", "watcher"]);
    let settled = files(cli.dir());
    cli.ok(["add", first.path()]);
    assert!(files(cli.dir()) == settled);

    let second = provider("2.0.0", "");
    cli.run(["add", second.path()])
        .expect_code(0)
        .expect_said(&["no longer has lab:dial/gauge"]);
    let imports = ["knob", "units"].map(|it| format!("lab:dial/{it}@2.0.0"));
    assert_eq!(
        world(&cli),
        [imports.to_vec(), vec!["lab:dial/watcher@2.0.0".into()]]
    );
    assert!(!read(&cli, "bindery.toml").contains("gauge"));
}

#[test]
fn each_language_is_shown_its_own_spelling() {
    let dial = provider("1.0.0", "export gauge;");
    for (language, words) in [
        (
            "rust",
            [
                "lab::dial::gauge::read_now(max_age)",
                "watch_turns(&service, the_watcher)",
                "fn on_turn(",
            ],
        ),
        (
            "js",
            [
                ".readNow(maxAge)",
                ".watchTurns(theWatcher)",
                "implement(\"lab:dial/watcher\"",
            ],
        ),
        (
            "go",
            [
                "gauge.ReadNow(maxAge)",
                "NewProxy(service).WatchTurns(",
                "watcher.NewBinder(",
            ],
        ),
        (
            "c",
            [
                "lab_dial_gauge_read_now(",
                "lab_dial_knob_watch_turns(",
                "exports_lab_dial_watcher_on_turn(",
            ],
        ),
    ] {
        assert_in_order(
            &client(language).ok(["add", dial.path(), "--implement", "watcher"]),
            &words,
        );
    }
}

#[test]
fn python_is_shown_the_long_name_of_an_interface_that_has_a_namesake() {
    let (cli, dial) = (client("python"), provider("1.0.0", "export gauge;"));
    fs::remove_dir_all(cli.dir().join("wit")).unwrap();
    fs::create_dir(cli.dir().join("wit")).unwrap();
    let own = "package a:b; interface gauge { f: func(); } world app { import gauge; }";
    cli.write("wit/a.wit", own);
    let finished = cli.run(["add", dial.path()]).expect_code(0);
    assert_in_order(&finished.stdout, &["import lab_dial_gauge as gauge\n"]);
    finished.expect_said(&["several imports are named `gauge`"]);
}

#[test]
fn a_package_loads_before_it_calls_what_was_added() {
    let (cli, dial) = (client("c"), provider("1.0.0", "export gauge;"));
    cli.ok(["add", dial.path()]);
    fs::copy(
        guest("tests/guests/probe/probe.wasm"),
        cli.dir().join("app.wasm"),
    )
    .unwrap();
    cli.ok(["run", ".", dial.path(), "--", "finish"]);
    cli.ok(["run", ".", "--", "finish"]);
}

#[test]
fn a_line_of_the_users_keeps_its_comments_its_place_and_its_provider() {
    let (cli, dial) = (client("c"), provider("2.0.0", "export gauge;"));
    dial.edit("lab.READ", "a;b");
    let manifest = read(&cli, "bindery.toml");
    let with = |version, service| {
        let line = format!("\"lab:dial/gauge@{version}\" = \"{service}\" # After.");
        format!("[uses]\n# Above.\n{line}\nlast = 'x/y'\n")
    };
    for (before, after, said) in [
        (
            with("1.0.0", "lab.dial/old"),
            with("2.0.0", "lab.dial/main"),
            "=a;b'`",
        ),
        (
            with("2.0.0", "mine/main"),
            with("2.0.0", "mine/main"),
            "still wires",
        ),
    ] {
        cli.write("bindery.toml", format!("{manifest}{before}"));
        let finished = cli.run(["add", dial.path()]).expect_code(0);
        assert!((finished.stdout + &finished.stderr).contains(said));
        assert!(read(&cli, "bindery.toml").ends_with(&after));
    }
}

#[test]
fn what_cannot_be_added_changes_nothing() {
    let (cli, dial) = (client("js"), provider("1.0.0", ""));
    let (private, unbuilt) = (provider("1.0.0", ""), provider("1.0.0", ""));
    private.edit("exported = true", "exported = false");
    unbuilt.edit("it.wasm", "absent.wasm");
    let refused = |args: &[&str], words: &str| {
        let before = files(cli.dir());
        let finished = cli.run(["add"].iter().chain(args)).expect_said(&[words]);
        assert!(finished.code != 0 && files(cli.dir()) == before, "{args:?}");
    };
    refused(&["."], "is this package");
    refused(&[private.path()], "`exported = true`");
    refused(&[unbuilt.path()], "does not exist");
    refused(
        &[dial.path(), "--implement", "nobody"],
        "it has knob, watcher",
    );
    refused(&[dial.path(), "--world", "other"], "which may be app");

    fs::remove_dir_all(cli.dir().join("wit")).unwrap();
    refused(&[dial.path()], "there is no folder");
    fs::create_dir(cli.dir().join("wit")).unwrap();
    cli.write("wit/a.wit", "package lab:dial; world app {}");
    refused(&[dial.path()], "both call their WIT package lab:dial");
    cli.write("wit/a.wit", "package a:b;\nworld app { oops }");
    refused(&[dial.path()], "wit/a.wit:2");
}

#[test]
fn half_a_package_is_named_after_its_folder() {
    let cli = Cli::new();
    for language in ["rust", "python", "js", "c", "go"] {
        for (half, has, lacks) in [
            ("service", "[[service]]", "[[activity]]"),
            ("client", "[[activity]]", "[[service]]"),
        ] {
            let folder = format!("{language}-{half}/Big Tank");
            cli.ok(["new", "--lang", language, &format!("--{half}"), &folder]);
            let manifest = read(&cli, &format!("{folder}/bindery.toml"));
            assert!(
                manifest.contains(has) && !manifest.contains(lacks),
                "{manifest}"
            );
            assert!(
                read(&cli, &format!("{folder}/wit/bigtank.wit"))
                    .starts_with("package example:bigtank@")
            );
            for (path, contents) in files(&cli.dir().join(&folder)) {
                let text = String::from_utf8_lossy(&contents).to_lowercase();
                let is_stale = ["example:calc", "example::calc", "example_calc"]
                    .iter()
                    .any(|it| text.contains(it));
                assert!(
                    !is_stale || path.to_string_lossy().contains("sdk/"),
                    "{path:?}"
                );
            }
        }
    }
}

#[test]
fn sdk_replaces_an_older_copy_and_keeps_that() {
    for (language, folder) in [
        ("rust", "sdk"),
        ("python", "bindery_sdk"),
        ("js", "sdk"),
        ("c", "sdk"),
        ("go", "sdk"),
    ] {
        let cli = client(language);
        let (sdk, new) = (cli.dir().join(folder), files(&cli.dir().join(folder)));
        cli.write("script.js", "");
        cli.run(["sdk"]).expect_code(0).expect_said(&["already"]);
        cli.write(&format!("{folder}/mine.txt"), "kept");
        cli.ok(["sdk"]);
        assert!(files(&sdk) == new, "{language}");
        assert_eq!(
            read(&cli, &format!(".bindery-old/{folder}-1/mine.txt")),
            "kept"
        );

        fs::remove_dir_all(&sdk).unwrap();
        cli.run(["sdk"]).expect_code(0).expect_said(&["guide"]);
        assert!(files(&sdk) == new, "{language}");
    }
}
