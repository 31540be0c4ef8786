//! The Rust SDK, through the scenarios of `tests/guests/sdk-user`.

use crate::support::{Cli, Finished, guest};

fn play(scenario: &str) -> Finished {
    let (probe, user) = (guest("tests/guests/probe"), guest("tests/guests/sdk-user"));
    Cli::new().run([
        "run",
        probe.to_str().unwrap(),
        user.to_str().unwrap(),
        "--launch",
        "com.example.sdk-user/main",
        "--",
        scenario,
    ])
}

fn output_of(scenario: &str) -> String {
    play(scenario).expect_code(0).stdout
}

#[test]
fn an_objects_state_lives_until_its_last_reference_goes() {
    assert_eq!(
        output_of("release"),
        "kept while away: true\nof another type: false\nstate dropped\n"
    );
}

#[test]
fn a_timer_fires_unless_it_is_dropped() {
    assert_eq!(output_of("timers"), "detached\nkept\n");
}

#[test]
fn a_death_link_fires_unless_it_is_dropped() {
    assert_eq!(output_of("death"), "died; linking again is refused: true\n");
}

#[test]
fn a_connection_may_be_dropped_in_its_own_closure() {
    let finished = play("drop-in-closure").expect_code(0);
    assert_eq!(finished.stdout, "unbind svc\n");
    assert_eq!(finished.stderr, "", "no connection leaks");
}

#[test]
fn a_started_service_gets_its_intent_and_stops_itself() {
    assert_eq!(
        output_of("start"),
        "start 1: Some(\"go\") Some(Extra::Integer(2))\nbinding died: Cause::Stopped\n"
    );
}

#[test]
fn an_error_from_on_create_is_printed_and_ends_the_activity() {
    play("missing")
        .expect_code(1)
        .expect_said(&["main: there is no service com.example.sdk-user/missing"]);
}

#[test]
fn launches_of_one_activity_live_and_end_apart() {
    let transcript = "\
hide callbacks output refusals
load user
launch sdk-user/main timers
launch sdk-user/main missing
  sdk-user/main exits with 1
launch sdk-user/main timers
advance 1s
  after 5ms:
  sdk-user/main exits with 0
  sdk-user/main exits with 0
";
    let cli = Cli::new();
    std::os::unix::fs::symlink(guest("tests/guests/sdk-user"), cli.dir().join("user")).unwrap();
    cli.write("t.transcript", transcript);
    cli.ok(["test"]);
}
