//! wasi:logging, and where its messages show.

use serde_json::json;

use super::wasi_user::{WasiUser, package};
use crate::support::Cli;

const LEVELS: [&str; 6] = ["trace", "debug", "info", "warn", "error", "critical"];

/// Runs `bindery call` with these flags, to log once at each level. Gives its standard error.
fn log_each_level(cli: &Cli, flags: &[&str]) -> String {
    let calls = LEVELS.map(|level| format!(r#"log({level}, "ctx", "message")"#));
    let mut args = [&["call"], flags, &["a/main"]].concat();
    args.extend(calls.iter().map(String::as_str));
    cli.run(args).expect_code(0).stderr
}

fn levels_in(text: &str) -> Vec<&str> {
    let is_shown = |level: &&str| text.contains(&format!("{level}: ctx: message\n"));
    LEVELS.into_iter().filter(is_shown).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn each_message_is_an_event_even_from_an_isolated_service() {
    let user = WasiUser::with("").await;
    let isolated = user.service("a/isolated").await;
    for (user, kind) in [(&user, "guest"), (&isolated, "isolated")] {
        for function in ["log", "log-unversioned"] {
            for level in LEVELS {
                let message = format!("{kind} calls {function}.");
                user.call::<()>(function, (level, "ctx", &message)).await;
                let event = json!(
                    user.host
                        .wait_for(&format!("{level}: ctx: {message}"))
                        .await
                );
                assert_eq!(
                    json!([
                        event["event"],
                        event["level"],
                        event["context"],
                        event["message"]
                    ]),
                    json!(["log", level, "ctx", message])
                );
                assert_eq!(event["process"]["kind"], kind);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_message_is_cut_between_characters() {
    let user = WasiUser::with("").await;
    let long = "✓".repeat(100_000);
    user.call::<()>("log", ("info", &long, &long)).await;
    let event = json!(user.host.wait_for("info: ").await);
    let [context, message] = ["context", "message"].map(|field| event[field].as_str().unwrap());
    assert!(context.len() <= 64 << 10, "{}", context.len());
    assert!(
        (60 << 10..=64 << 10).contains(&message.len()),
        "{}",
        message.len()
    );
    assert!(!message.contains('\u{fffd}'));
}

#[test]
fn a_command_prints_from_info_up_unless_it_traces() {
    let (cli, package) = (Cli::new(), package("a"));
    let printed = log_each_level(&cli, &["--load", package.path()]);
    assert_eq!(levels_in(&printed), LEVELS[2..], "{printed}");
    let traced = log_each_level(&cli, &["--load", package.path(), "--trace"]);
    assert_eq!(levels_in(&traced), LEVELS, "{traced}");
    assert_eq!(traced.matches(": ctx: message\n").count(), 6, "{traced}");
}

#[test]
fn the_log_has_every_level_and_can_leave_out_the_lesser_ones() {
    let (cli, package) = (Cli::new(), package("a"));
    let host = cli.serve(&[package.path()]);
    log_each_level(&cli, &[]);
    host.wait_for("critical: ctx: message\n");
    assert_eq!(levels_in(&host.output()), LEVELS[2..]);

    assert_eq!(
        levels_in(&cli.until(&["logs"], |log| log.contains("critical"))),
        LEVELS
    );
    for (index, level) in LEVELS.into_iter().enumerate() {
        assert_eq!(
            levels_in(&cli.ok(["logs", "--level", level, "a"])),
            LEVELS[index..]
        );
    }
    cli.run(["logs", "--level", "loud"])
        .expect_code(2)
        .expect_said(&["warn"]);
}

#[test]
fn control_characters_stay_text() {
    let (cli, package) = (Cli::new(), package("a"));
    let log = r#"log(warn, "c\u{1b}[2J\r", "one\ntwo\u{7}\u{202e}end")"#;
    let host = cli.serve(&[package.path()]);
    cli.ok(["call", "a/main", log]);
    host.wait_for("end");
    for shown in [
        cli.run(["call", "--load", package.path(), "a/main", log])
            .stderr,
        cli.until(&["logs"], |log| log.contains("end")),
        host.output(),
    ] {
        assert!(
            !shown.contains(['\x1b', '\r', '\x07', '\u{202e}']),
            "{shown:?}"
        );
        assert!(shown.contains(r"warn: c\u{1b}[2J"), "{shown:?}");
        // That would pass for a line of the host's.
        assert!(!shown.contains("\ntwo"), "{shown:?}");
    }
}

#[test]
fn a_transcript_shows_messages_until_they_are_hidden() {
    let transcript = r#"
hide callbacks connections
load .
bind c a/main
call c log(warn, "ctx", "one\ntwo")
  [a] warn: ctx: one\ntwo
  -> ()
hide logs
call c log(warn, "ctx", "message")
  -> ()
"#;
    let package = package("a").with("logs.transcript", transcript);
    assert!(
        Cli::new()
            .ok(["test", package.path()])
            .ends_with("1 passed, 0 failed\n")
    );
}
