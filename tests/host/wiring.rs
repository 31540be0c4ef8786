//! What `check`, a load and an install say of packages that cannot work together.

use crate::support::{Cli, TestHost, TestPackage, assert_in_order, stub_from_wit};

/// A package whose service `main` is a component for `world`. `keys` belong to that service.
fn package(name: &str, world: &str, keys: &str) -> TestPackage {
    let package = TestPackage::new(&format!(
        "[package]\nname = '{name}'\n[[service]]\nname = 'main'\ncomponent = 'it.wasm'\n{keys}\n"
    ));
    package.with("it.wasm", component(world, "u32"))
}

/// `number` is the type that version 1 of each interface returns.
fn component(world: &str, number: &str) -> Vec<u8> {
    stub_from_wit(&format!(
        "package test:it; world it {{ {world} }}
        package lab:dial@1.0.0 {{
            interface gauge {{ read: func() -> {number}; }}
            interface knob {{
                use bindery:os/ipc@0.1.0.{{binder, remote-error}};
                turn: func(target: borrow<binder>) -> result<{number}, remote-error>;
            }}
        }}
        package lab:dial@2.0.0 {{ interface gauge {{ read: func() -> f64; }} }}"
    ))
}

const PROVIDER: &str = "export lab:dial/gauge@1.0.0; export lab:dial/knob@1.0.0;";
const CLIENT: &str = "import lab:dial/gauge@1.0.0; export show: func();";
const BINDER_CLIENT: &str = "import lab:dial/knob@1.0.0; export show: func();";
const USES: &str = "[uses]\n'lab:dial/gauge' = 'dial/main'";
const EXPORTED: &str = "exported = true";

#[tokio::test]
async fn a_line_that_can_never_bind_fails_the_check_and_is_warned_of_at_load() {
    let deny = "deny = [{ caller = 'viewer', service = 'dial' }]";
    let external = "exported = true\nisolated = true\nexternal = true";
    let guarded = "exported = true\npermission = 'lab.READ'";
    for (provider, client, config, cause) in [
        ("", "", "", "is not exported"),
        (guarded, "", "", "needs the permission lab.READ"),
        (external, "", "", "is an external service"),
        (
            EXPORTED,
            "isolated = true",
            "",
            "an isolated service may not",
        ),
        (EXPORTED, "", deny, "`[[deny]]` rule"),
    ] {
        let dial = package("dial", PROVIDER, provider);
        let viewer = package("viewer", CLIENT, &format!("{client}\n{USES}"));
        let cli = Cli::new();
        cli.write("host.toml", config);
        cli.run(["check", dial.path(), viewer.path(), "--config", "host.toml"])
            .expect_code(1)
            .expect_said(&["viewer cannot use `lab:dial/gauge`", "help: "])
            .expect_said(&[cause]);

        let host = TestHost::new(config);
        let loaded = host.load_all([&dial, &viewer]).await.unwrap();
        assert_eq!([0, 1].map(|it| loaded[it].warnings.len()), [0, 1]);
        assert_in_order(&host.log(), &["viewer cannot use", cause]);
    }
}

#[test]
fn a_permission_that_is_held_passes_the_check() {
    let dial = package("dial", PROVIDER, "exported = true\npermission = 'lab.READ'");
    let viewer = package("viewer", CLIENT, USES);
    viewer.edit("'viewer'", "'viewer'\nuses-permissions = ['lab.READ']");
    let (dial, viewer) = (dial.path(), viewer.path());
    Cli::new().ok(["check", dial, viewer, "--grant", "viewer=lab.READ"]);
}

#[test]
fn two_sides_that_disagree_on_a_binder_interface_fail_the_check() {
    let cli = Cli::new();
    let dial = package("dial", PROVIDER, EXPORTED);
    let viewer = package("viewer", BINDER_CLIENT, "");
    cli.ok(["check", dial.path(), viewer.path()]);
    dial.write("it.wasm", component(PROVIDER, "u64"));
    cli.run(["check", dial.path(), viewer.path()])
        .expect_code(1)
        .expect_said(&["viewer cannot call dial", "expected `u32`, found `u64`"]);
}

#[test]
fn an_install_warns_of_each_client_that_it_breaks_and_each_permission_not_granted() {
    let cli = Cli::new();
    let host = cli.serve(&[]);
    let dial = package("dial", PROVIDER, EXPORTED);
    let plain = package("plain", CLIENT, USES);
    let bound = package("bound", BINDER_CLIENT, "");
    let install = |package: &TestPackage| cli.run(["install", package.path()]).expect_code(0);
    for package in [&dial, &plain, &bound, &dial] {
        assert_eq!(install(package).stderr, "");
    }

    dial.edit(EXPORTED, "");
    install(&dial).expect_said(&["warning: plain cannot use", "is not exported"]);
    dial.write("it.wasm", component("export lab:dial/gauge@2.0.0;", "u32"));
    install(&dial).expect_said(&[
        "warning: bound cannot call dial: it no longer exports lab:dial/knob",
        "warning: plain cannot use",
        "not compatible",
    ]);
    host.wait_for("bound cannot call dial");
    let uninstalled = cli.run(["uninstall", "dial"]);
    uninstalled.expect_said(&["warning: plain uses dial"]);

    bound.edit("'bound'", "'bound'\nuses-permissions = ['lab.READ']");
    install(&bound).expect_said(&["warning: bound asks for lab.READ, which is not granted"]);
}

/// The help texts for the problems of these packages.
async fn advice(packages: &[&TestPackage]) -> Vec<String> {
    let checked = TestHost::new("").check(packages).await;
    let found = checked.problems.iter().chain(&checked.warnings);
    found.map(|it| it.help().unwrap()).collect()
}

#[tokio::test]
async fn the_lines_that_are_offered_work_when_pasted() {
    let world = "import lab:dial/gauge@1.0.0; import lab:dial/gauge@2.0.0;
                 export lab:dial/gauge@1.0.0;";
    // The client itself and a private service come first by name, but neither could be bound.
    let client = package("a", world, "exported = true\n[uses]");
    let private = package("b", PROVIDER, "");
    let one = package("c", PROVIDER, EXPORTED);
    let two = package("d", "export lab:dial/gauge@2.0.0;", EXPORTED);
    let all = [&client, &private, &one, &two];
    let offered = advice(&all).await;
    let lines = offered
        .iter()
        .map(|it| it.split_once("[uses]: ").unwrap().1);
    let lines = lines.collect::<Vec<_>>().join("\n");
    client.edit("[uses]", &format!("[uses]\n{lines}"));
    assert_eq!(advice(&all).await, [""; 0]);

    client.edit(&lines, "'lab:dial/gauge' = 'c/main'");
    let keys = r#""lab:dial/gauge@1.0.0" and "lab:dial/gauge@2.0.0""#;
    assert_in_order(&advice(&all).await[0], &["one line for each version", keys]);
}

#[tokio::test]
async fn a_process_that_is_offered_is_one_that_is_free() {
    let more = "process = ':dial'\n[[service]]\nname = 'dial'\ncomponent = 'dial.wasm'\n\
                process = \":dial\"\n[uses]\n'lab:dial/gauge' = 'a/dial'";
    let both = package("a", CLIENT, more).with("dial.wasm", component(PROVIDER, "u32"));
    let help = advice(&[&both]).await.remove(0);
    both.edit("process = \":dial\"", help.split_once(": ").unwrap().1);
    assert_eq!(advice(&[&both]).await, [""; 0]);

    let world = "import lab:dial/gauge@1.0.0; export lab:dial/gauge@1.0.0;";
    let itself = package("dial", world, USES);
    assert_eq!(
        advice(&[&itself]).await,
        ["name another service that exports it"]
    );
}

#[tokio::test]
async fn the_names_that_are_offered_for_two_versions_tell_them_apart() {
    let world = "export lab:dial/gauge@1.0.0; export lab:dial/gauge@2.0.0;";
    let dial = package("dial", world, "interfaces = ['nothing']");
    let help = advice(&[&dial]).await.remove(0);
    dial.edit("'nothing'", help.strip_prefix("it can offer ").unwrap());
    let host = TestHost::new("");
    host.load(&dial).await.unwrap();
    let service = host.bind("dial/main").await.unwrap();
    let names = ["lab:dial/gauge@1.0.0.read", "lab:dial/gauge@2.0.0.read"];
    for typed in ["read()", "nothing()"] {
        let error = service.call_wave(typed).await.unwrap_err();
        assert_in_order(&error.to_string(), &names);
    }
    // The stub traps, so the name was found.
    let called = service.call_wave(&format!("{}()", names[1])).await;
    assert!(matches!(called, Err(bindery::Error::Call(_))), "{called:?}");
}

#[test]
fn what_the_config_says_of_things_that_are_not_there_gets_a_warning() {
    let (cli, dial) = (Cli::new(), package("com.example.dial", PROVIDER, EXPORTED));
    cli.write(
        "host.toml",
        "[package.'com.example.dail']\ndns = true\n[package.'com.example.dial']\ngrant = ['lab.X']\n\
         [[deny]]\ncaller = '*'\nservice = 'com.example.dial/mian'\n\
         [[deny]]\ncaller = 'nobody'\nservice = 'com.example.dial/main'",
    );
    let said = [
        "warning: host.toml:1:10: this section does nothing",
        "did you mean \"com.example.dial\"?",
        "does not ask for lab.X",
        "there is no service com.example.dial/mian",
        "did you mean \"com.example.dial/main\"?",
        "until a package named nobody is loaded",
    ];
    for command in ["check", "run"] {
        let finished = cli.run([command, dial.path(), "--config", "host.toml"]);
        let finished = finished.expect_code(0).expect_said(&said);
        assert_eq!(finished.stderr.matches("warning: host.toml").count(), 4);
    }
    let host = cli.serve(&[dial.path(), "--config", "host.toml"]);
    assert_in_order(&host.output(), &said);
}
