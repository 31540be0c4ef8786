use std::time::Duration;

use bindery_manager::RestartPolicy;

use super::*;
use crate::capabilities::files::grants::{DirGrant, Folders};
use crate::capabilities::sockets::grants::NetworkGrant;
use crate::capabilities::wasi::variables::Variables;
use crate::package::config::{Limits, Timeouts};
use crate::package::toml::testing::{check_manglings, check_refusals, manual_page};

const FULL: &str = include_str!("fixtures/full.toml");

fn millis<const N: usize>(times: [Duration; N]) -> [u128; N] {
    times.map(|time| time.as_millis())
}

#[test]
fn every_table_is_read() {
    let config = Config::parse(FULL).unwrap().0;
    assert_eq!(config.users, [0, 10]);
    let limits = Limits {
        memory: 64_000_000,
        timers: 5,
        cached_processes: 0,
        ..Limits::default()
    };
    assert_eq!(config.limits, limits);
    let Timeouts {
        call,
        foreground,
        background,
        process_start,
        shutdown,
        lease,
        idle,
        http_connection,
    } = config.timeouts;
    assert_eq!(millis([idle, http_connection]), [7000, 8000]);
    let times = millis([call, foreground, background, process_start, shutdown, lease]);
    assert_eq!(times, [1500, 2000, 120_000, 4000, 5000, 6000]);
    let RestartPolicy {
        delay,
        factor,
        max_delay,
        reset_after,
        crash_limit,
    } = config.restart;
    assert_eq!(
        (millis([delay, max_delay, reset_after]), factor, crash_limit),
        ([10, 1000, 3000], 2, 9)
    );
    let rules: Vec<_> = config
        .deny
        .iter()
        .map(|rule| [&*rule.caller, &*rule.service])
        .collect();
    assert_eq!(
        rules,
        [
            ["com.example.game", "com.example.calc/compute"],
            ["*", "com.example.secret"]
        ]
    );

    assert_eq!(config.metrics, "127.0.0.1:9100".parse().ok());
    for (host, path, service) in [
        ("a.test", "/", "site"),
        ("a.test", "/apiary", "site"),
        ("a.test", "/api", "api"),
        ("a.test", "/api/v1", "api"),
        ("Docs.Test.", "/api", "docs"),
    ] {
        let found = config.listeners[0].service_for(host, path).unwrap();
        assert_eq!(&*found.name, service, "{host}{path}");
    }

    let calc = config.package("com.example.calc");
    assert_eq!(
        calc.limits,
        Limits {
            memory: 1 << 30,
            data: 2 << 30,
            ..limits
        }
    );
    assert_eq!(calc.permissions, ["com.example.COMPUTE"]);
    let Variables(env) = calc.grants.get().unwrap();
    assert_eq!(*env, [("GREETING".into(), "café".into())].into());
    let network: &NetworkGrant = calc.grants.get().unwrap();
    assert!(network.dns && network.addresses.allows("127.0.0.1:8080".parse().unwrap()));

    let other = config.package("other");
    assert_eq!((other.limits, other.timeouts), (limits, config.timeouts));
    assert!(other.permissions.is_empty() && other.grants.get::<Variables>().is_none());
}

#[test]
fn relative_folders_start_from_the_file() {
    let temp = tempfile::tempdir().unwrap();
    let path = temp.path().join("host.toml");
    std::fs::write(&path, FULL).unwrap();
    let host = temp.path().canonicalize().unwrap();
    let calc = Config::load(path).unwrap().0.package("com.example.calc");
    let Folders(dirs) = calc.grants.get().unwrap();
    assert_eq!(
        *dirs,
        [DirGrant {
            host,
            guest: "/photos".into(),
            read_only: true,
            is_working_folder: false
        }]
    );
}

#[test]
fn grants_and_users_add_to_the_file() {
    let mut config = Config::parse(FULL).unwrap();
    for _ in 0..2 {
        config.grant("com.example.calc", "extra");
        config.grant("new", "extra");
        config.add_user(7);
    }
    let config = config.0;
    assert_eq!(
        config.package("com.example.calc").permissions,
        ["com.example.COMPUTE", "extra"]
    );
    assert_eq!(config.package("new").limits, config.limits);
    assert_eq!(config.users, [0, 10, 7]);
}

#[test]
fn a_default_delay_gives_way_to_a_stated_one() {
    for (text, expected) in [
        ("restart.delay = '1h'", [3_600_000; 2]),
        ("restart.max-delay = '5ms'", [5; 2]),
    ] {
        let restart = Config::parse(text).unwrap().0.restart;
        assert_eq!(millis([restart.delay, restart.max_delay]), expected);
    }
}

#[test]
fn each_bad_config_gets_its_message() {
    check_refusals(include_str!("fixtures/refused.txt"), |text| {
        Config::parse(text).err()
    });
}

#[test]
fn a_mangled_config_causes_no_panic() {
    check_manglings(FULL, |text| Config::parse(text).err());
}

#[test]
fn the_manual_gives_every_limit_and_the_true_defaults() {
    let (page, example) = manual_page("config.md");
    Config::parse(&example).unwrap();
    let mut text = String::new();
    for table in ["[limits]", "[timeouts]", "[restart]"] {
        let section = page
            .split("\n## ")
            .find(|section| section.starts_with(&format!("`{table}`")));
        text += &format!("{table}\n");
        for row in section
            .unwrap()
            .lines()
            .filter(|line| line.starts_with("| `"))
        {
            let cells: Vec<_> = row.split('`').collect();
            text += &format!("{} = {}\n", cells[1], cells[3]);
        }
    }
    let (stated, mut default) = (Config::parse(&text).unwrap().0, HostConfig::default());
    assert_eq!(format!("{stated:?}"), format!("{default:?}"));
    for (key, ..) in default.limits.fields() {
        assert!(text.contains(&format!("\n{key} = ")), "{key}");
    }
}

#[test]
fn a_package_has_its_own_times_but_for_those_of_the_whole_host() {
    let text = "timeouts = { call = '1s', foreground = '2s' }\npackage.p.timeouts.call = '5m'";
    let config = Config::parse(text).unwrap().0;
    let (own, other) = (config.timeouts_of("p"), config.timeouts_of("q"));
    let times = millis([own.call, own.foreground, other.call]);
    assert_eq!(times, [300_000, 2000, 1000]);
    for key in [
        "timeouts.lease = '1s'",
        "timeouts.shutdown = '1s'",
        "limits.stack = '1 MiB'",
    ] {
        let refusal = Config::parse(&format!("package.p.{key}")).unwrap_err();
        assert!(refusal.to_string().contains("the whole host"), "{key}");
    }
}

/// Everything that a caller could print of the outcome.
fn all_that_is_shown(outcome: &Result<Config, Problems>) -> String {
    let problems = outcome.as_ref().err().into_iter().flatten();
    let snippets: String = problems.filter_map(|it| it.source_text()).collect();
    format!("{outcome:?}{snippets}")
}

#[test]
fn no_problem_shows_a_secret() {
    let lines = [
        "env = { KEY = 'ZZZZ' }",
        "env = { KEY = 'ZZZZ', other = 1 }",
        "env = { KEY = 'ZZZZ }",
        "env = { KEY = ZZZZ }",
        "env = { KEY = “ZZZZ” }",
        r#"env = { KEY = "ZZZZ\qZZZZ" }"#,
        "env = { KEY = 'ZZZZ#ZZZZ' }",
        "env = { PIN = 7777 }",
        "env = { KEY = ['ZZZZ'] }",
        "env = { 'KEY=ZZZZ' = 1 }",
        "env = { KEY = 'ZZZZ', KEY = 'ZZZZ' }",
        "env = ['KEY=ZZZZ']",
        "env = 'KEY=ZZZZ'",
        "env.host = 'ZZZZ'",
        "envs = { host = 'ZZZZ' }",
        "environment = { host = 'ZZZZ' }",
        "env = {\nhost = 'ZZZZ'\n}",
        "env.KEY = '''\nZZZZ\ndata = 'ZZZZ'\n",
        "[package.p.env]\nhost = 'ZZZZ'\n\ndata = 7777",
        "[package.p.env\nhost = 'ZZZZ'",
        "[[package.p.env]]\nhost = 'ZZZZ'",
        "TOKEN = 'ZZZZ'",
        "export TOKEN=ZZZZ",
        "# env = { KEY = 'ZZZZ' }",
        "dns = 1 # ZZZZ",
        "network = ['user:ZZZZ@127.0.0.1:1']",
        "network = 'nats://ZZZZ@127.0.0.1:1'",
        "network = ['https://127.0.0.1/?token=ZZZZ']",
        "network = ['https://127.0.0.1/ZZZZ']",
        "'TOKEN=ZZZZ' = true",
        "deny = { env = { KEY = 'ZZZZ' } }",
    ];
    for line in lines {
        for neighbour in ["", "dns = 'yes'", "= broken"] {
            let outcome = Config::parse(&format!("[package.p]\n{line}\n{neighbour}"));
            let shown = all_that_is_shown(&outcome);
            assert!(!shown.contains("ZZ") && !shown.contains("7777"), "{shown}");
        }
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, b"package.p.env.KEY = 'ZZZZ\xe9'").unwrap();
    let shown = all_that_is_shown(&Config::load(&file));
    assert!(shown.contains("not UTF-8") && !shown.contains("ZZ"));
}

#[test]
fn no_mangling_of_the_lines_around_a_secret_shows_it() {
    let text =
        "[package.a]\nenv = { KEY = 'ZZZZZZZZ' }\ndns = true\n[package.b.env]\nK = 'ZZZZZZZZ'";
    check_manglings(text, |text| {
        let outcome = Config::parse(text);
        let problems = outcome.as_ref().err().into_iter().flatten();
        let snippets: String = problems.filter_map(|it| it.source_text()).collect();
        assert!(!snippets.contains('Z'), "{text}");
        outcome.err()
    });
}

#[test]
fn harmless_lines_are_still_shown() {
    let text = "[limits]\nmemroy = '1 GiB'\n[package.p]\nenv.K = 'é'\ndns = 1 # why\n";
    let problems = Config::parse(text).unwrap_err();
    assert_eq!(
        problems.iter().next().unwrap().source_text().unwrap(),
        "[limits]\nmemroy = '1 GiB'\n[package.p]\n************\ndns = 1      \n"
    );
    let malformed = "[package.a.b]\n[limits]\nmemory = 1 GiB\n";
    assert_eq!(Config::redact(malformed), malformed);
    let list = Config::redact("network = [\n'*:1',\n]\ndns = 1");
    assert_eq!(list, "network = [\n******\n*\ndns = 1");
}
