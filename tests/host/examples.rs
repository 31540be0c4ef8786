//! The example packages under `guests/`. The demo, `compute`, is with the tests of `bindery run`.

use crate::support::{Cli, Finished, assert_in_order, guest};

fn run(packages: &[&str]) -> Finished {
    let packages = packages.iter().map(|name| guest(&format!("guests/{name}")));
    Cli::new()
        .run(["run".into()].into_iter().chain(packages))
        .expect_code(0)
}

fn apply(filter: &str, text: &str) -> Finished {
    let package = guest(&format!("guests/filters/{filter}"));
    let service = format!("com.example.filter.{filter}/filter");
    Cli::new().run([
        "call",
        "--load",
        package.to_str().unwrap(),
        &service,
        &format!("apply({text:?})"),
    ])
}

#[test]
fn compute_reports_a_sum_that_overflows() {
    let package = guest("guests/compute");
    let finished = Cli::new().run([
        "call",
        "--load",
        package.to_str().unwrap(),
        "com.example.compute/compute",
        "add(2147483647, 1)",
    ]);
    finished.expect_code(1).expect_said(&["the sum overflows"]);
}

#[test]
fn the_speaker_is_local_at_home_and_remote_to_another_package() {
    let finished = run(&["speaker", "audience"]);
    let mut lines: Vec<_> = finished.stdout.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, ["local object: hello!", "remote object: hello!"]);
    assert_eq!(finished.stderr, "");
}

#[test]
fn the_ticker_removes_a_listener_that_crashes_and_serves_the_rest() {
    let finished = run(&["ticker"]).expect_said(&["com.example.ticker:fragile", "crashed"]);
    let heard_by = |name: &str| -> Vec<_> {
        let prefix = format!("{name}: ");
        finished
            .stdout
            .lines()
            .filter_map(|line| line.strip_prefix(&prefix))
            .collect()
    };

    assert_eq!(
        heard_by("fragile"),
        ["tick 1, 3 listening", "tick 2, 3 listening"]
    );
    assert_eq!(heard_by("ticker"), ["fragile died, and was removed"]);
    for survivor in ["main", "steady"] {
        let ticks = heard_by(survivor);
        assert!(ticks.len() > 3, "{finished}");
        for (tick, line) in (1..).zip(ticks) {
            assert!(line.starts_with(&format!("tick {tick}, ")), "{finished}");
        }
    }
    assert_in_order(&finished.stdout, &["was removed", "main: ", "2 listening"]);
}

#[test]
fn the_kv_command_uses_and_drops_the_stores_resources() {
    let finished = run(&["kv"]);
    assert_eq!(
        finished.stdout,
        "grass = green\nsky = blue\nopen buckets: 2\nopen buckets after a drop: 1\n"
    );
    assert_eq!(finished.stderr, "");
}

#[test]
fn each_filter_changes_a_text() {
    for (filter, expected) in [
        ("trim", "a colour"),
        ("shout", " A COLOUR "),
        ("fragile", " a color "),
    ] {
        let finished = apply(filter, " a colour ").expect_code(0);
        assert_eq!(finished.stdout, format!("{expected:?}\n"));
    }
}

#[test]
fn the_fragile_filter_crashes_on_boom() {
    apply("fragile", "Boom")
        .expect_code(1)
        .expect_said(&["com.example.filter.fragile", "crashed"]);
}
