//! The example packages under `guests/`. The demo, `compute`, is with the tests of `bindery run`.

use crate::capabilities::server::Server;
use crate::support::{Cli, Finished, Running, assert_in_order, guest};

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

/// Runs the weather example with these flags, and `abc123` in the variable that is named.
fn forecast(cli: &Cli, flags: &[&str], variable: &str, city: &str) -> Finished {
    let mut command = cli.command(["run"]);
    command
        .arg(guest("guests/weather"))
        .args(flags)
        .args(["--", city]);
    Running::spawn(command.env(variable, "abc123")).wait()
}

#[test]
fn the_weather_is_fetched_with_its_token_and_kept_for_the_next_run() {
    let (cli, server) = (Cli::new(), Server::new());
    let (api, setting) = (server.url(""), format!("api={}", server.url("")));
    let flags = [
        "--allow-http",
        &api,
        "--setting",
        &setting,
        "--setting",
        "token",
    ];
    for (city, is_fetched) in [("Oslo", true), ("São Paulo&x", true), ("Oslo", false)] {
        let finished = forecast(&cli, &flags, "token", city).expect_code(0);
        assert_eq!(finished.stdout, format!("{city}: hello\n"));
        assert_eq!(
            finished.stderr.contains("info: api: fetched"),
            is_fetched,
            "{finished}"
        );
    }
    assert_eq!(
        server.lines(),
        [
            "GET /forecast?city=Oslo",
            "GET /forecast?city=S%C3%A3o%20Paulo%26x"
        ]
    );
    assert_eq!(
        server.requests()[0].headers["authorization"],
        "Bearer abc123"
    );

    let ungranted = forecast(&cli, &flags[2..], "token", "Bergen").expect_code(1);
    let ungranted = ungranted.expect_said(&[&format!("http = [{api:?}]")]);
    ungranted.expect_said(&[&format!("Bergen: cannot reach {api}")]);
}

#[test]
fn the_weathers_config_file_grants_what_it_needs() {
    let (cli, server) = (Cli::new(), Server::new());
    let config = std::fs::read_to_string(guest("guests/weather").join("host.toml")).unwrap();
    let config = config.replace("https://api.example.com", &server.url(""));
    assert!(!config.contains("https:"), "{config}");
    cli.write("host.toml", config);
    forecast(&cli, &["--config", "host.toml"], "WEATHER_TOKEN", "Oslo").expect_code(0);
    assert_eq!(
        server.requests()[0].headers["authorization"],
        "Bearer abc123"
    );
}

#[test]
fn a_forecast_is_fetched_again_after_ten_minutes() {
    let (cli, server) = (Cli::new(), Server::new());
    let (api, package) = (server.url(""), guest("guests/weather"));
    let transcript = format!(
        r#"
config
  | [package."com.example.weather"]
  | http = ["{api}"]
  | settings = {{ api = "{api}", token = "abc123" }}
hide callbacks connections
load {package:?}
bind a weather/forecasts
call a forecast("Oslo")
  [weather:service] GET {api}/forecast -> 200
  [weather:service] info: api: fetched Oslo
  -> ok("hello")
advance 9m
call a forecast("Oslo")
  [weather:service] debug: cache: found Oslo
  -> ok("hello")
advance 1m
call a forecast("Oslo")
  [weather:service] GET {api}/forecast -> 200
  ...
"#
    );
    cli.write("expiry.transcript", transcript);
    cli.ok(["test"]);
    assert_eq!(server.requests().len(), 2);
}

#[test]
fn the_weather_does_what_its_transcript_says() {
    let passed = Cli::new().ok(["test".into(), guest("guests/weather")]);
    assert!(passed.ends_with("1 passed, 0 failed\n"), "{passed}");
}

#[test]
fn the_archive_answers_a_visitor_while_it_streams_to_a_slow_reader() {
    let passed = Cli::new().ok(["test".into(), guest("guests/archive")]);
    assert!(passed.ends_with("1 passed, 0 failed\n"), "{passed}");
    assert!(run(&["archive"]).stdout.contains("reader: read 1024 pages"));
}
