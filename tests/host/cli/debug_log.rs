//! `BINDERY_LOG`.

use crate::support::{Cli, Running, TestPackage, assert_in_order};

fn log_of(level: &str, script: &str) -> String {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let call = format!(r#"do("{script}")"#);
    let mut command = cli.command(["call", "--load", package.path(), "a/svc", &call]);
    let finished = Running::spawn(command.env("BINDERY_LOG", level)).wait();
    finished.stderr
}

#[test]
fn the_steps_from_load_to_shutdown_are_shown_only_when_asked_for() {
    let steps = ["linked", "starting", "stopping the services", "reaped"];
    assert_in_order(&log_of("debug", "pid"), &steps);
    assert!(!log_of("", "pid").contains("linked"));
    assert!(log_of("loud", "pid").contains("set it to `debug`, `trace` or `off`"));
}

#[test]
fn calls_log_nothing_even_at_the_finest_level() {
    let lines = |calls| {
        let script = format!("keep self me; {}", "add me 1 1; ".repeat(calls));
        let log = log_of("trace", &format!("{script}pid"));
        assert!(log.contains("the manager has decided"), "{log}");
        log.lines().count()
    };
    assert!(lines(200) < lines(1) + 20);
}
