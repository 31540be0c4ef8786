use super::*;
use crate::source::testing::{check_manglings, check_refusals, manual_page};

const FULL: &str = include_str!("fixtures/full.toml");

fn millis<const N: usize>(times: [Duration; N]) -> [u128; N] {
    times.map(|time| time.as_millis())
}

#[test]
fn every_table_is_read() {
    let config = Config::parse(FULL).unwrap();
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
    } = config.timeouts;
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

    let calc = config.package("com.example.calc");
    assert_eq!(
        calc.limits,
        Limits {
            memory: 1 << 30,
            data: 2 << 30,
            ..limits
        }
    );
    assert_eq!(calc.grant, ["com.example.COMPUTE"]);
    assert_eq!(calc.env, [("GREETING".into(), "café".into())]);
    assert!(calc.dns && calc.network.allows("127.0.0.1:8080".parse().unwrap()));
    assert_eq!(
        config.package("other"),
        PackageConfig {
            limits,
            ..PackageConfig::default()
        }
    );
}

#[test]
fn relative_folders_start_from_the_file() {
    let temp = tempfile::tempdir().unwrap();
    let path = temp.path().join("host.toml");
    std::fs::write(&path, FULL).unwrap();
    let host = temp.path().canonicalize().unwrap();
    let dirs = Config::load(path).unwrap().package("com.example.calc").dirs;
    assert_eq!(
        dirs,
        [DirGrant {
            host,
            guest: "/photos".into(),
            read_only: true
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
    assert_eq!(
        config.package("com.example.calc").grant,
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
        let restart = Config::parse(text).unwrap().restart;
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
    let (stated, mut default) = (Config::parse(&text).unwrap(), Config::default());
    assert_eq!(format!("{stated:?}"), format!("{default:?}"));
    for (key, ..) in default.limits.fields() {
        assert!(text.contains(&format!("\n{key} = ")), "{key}");
    }
}
