//! Barred processes and packages.

use crate::world::*;

/// Crashes `svc` that many times, and waits for the restart between them.
fn crash_consecutively(w: &mut World, times: usize, blamed: Option<&str>) {
    for _ in 1..times {
        w.die("svc", Cause::Crashed, blamed);
        w.await_restart();
    }
    w.settle();
    w.die("svc", Cause::Crashed, blamed);
}

fn barred() -> (World, ContextId) {
    let (mut w, app) = connected();
    crash_consecutively(&mut w, 5, None);
    w.expect(&[
        "app #1 svc/a disconnected crashed",
        "app #1 svc/a died crashed",
    ]);
    (w, app)
}

#[test]
fn a_process_that_keeps_crashing_is_unavailable_for_the_longest_delay() {
    let (mut w, app) = barred();
    refused!(w.try_bind(app, "svc/a"), Unavailable, "5 times", "300s");
    refused!(w.try_start(app, "svc/b"), Unavailable);
    assert!(
        w.try_bind(app, "svc/c").is_ok(),
        "the package's other processes are not barred"
    );
    w.advance(secs(299));
    refused!(w.try_bind(app, "svc/a"), Unavailable);
    w.advance(secs(1));
    assert!(w.try_bind(app, "svc/a").is_ok());
}

#[test]
fn an_update_or_a_start_by_the_operator_clears_a_barred_process() {
    let resets: [fn(&mut World); 2] = [
        |w| w.install(package("svc")),
        |w| w.start(w.operator(), "svc/b"),
    ];
    for reset in resets {
        let (mut w, app) = barred();
        reset(&mut w);
        assert!(w.try_bind(app, "svc/a").is_ok());
        w.crash("svc");
        assert_eq!(w.await_restart(), 1);
    }
}

#[test]
fn kills_neither_count_as_crashes_nor_reset_the_count() {
    let (mut w, app) = connected();
    crash_consecutively(&mut w, 4, None);
    for _ in 0..6 {
        w.await_restart();
        w.kill("svc");
    }
    w.await_restart();
    w.die("svc", Cause::NotResponding, None);
    refused!(w.try_bind(app, "svc/a"), Unavailable);
}

#[test]
fn a_long_life_resets_the_crash_count() {
    let (mut w, _) = connected();
    crash_consecutively(&mut w, 4, None);
    w.await_restart();
    w.advance(secs(60));
    crash_consecutively(&mut w, 5, None);
    assert_eq!(w.snapshot().barred, []);
}

#[test]
fn launching_during_the_wait_does_not_reset_the_count() {
    let (mut w, app) = connected();
    for _ in 0..5 {
        w.try_bind(app, "svc/a").unwrap();
        w.crash("svc");
    }
    refused!(w.try_bind(app, "svc/a"), Unavailable);
}

#[test]
fn crashes_in_another_packages_calls_bar_that_package_alone() {
    let (mut w, app) = connected();
    let other = w.launch("other/main");
    w.bind(other, 1, "svc/a", AUTO);
    crash_consecutively(&mut w, 5, Some("other"));
    w.expect(&[
        "app #1 svc/a disconnected crashed",
        "other #1 svc/a disconnected crashed",
        "other #1 svc/a died barred",
    ]);
    refused!(
        w.try_bind(other, "svc/b"),
        Unavailable,
        "this package's calls"
    );
    assert_eq!(w.snapshot().barred[0].caller.as_deref(), Some("other"));
    w.await_restart();
    w.expect_only("#", &["app #1 svc/a connected o6"]);
    assert!(w.try_bind(app, "svc/b").is_ok());
    w.advance(secs(300));
    assert!(w.try_bind(other, "svc/b").is_ok());
}

#[test]
fn a_crash_in_the_packages_own_call_counts_against_the_process() {
    let (mut w, app) = connected();
    w.start(app, "svc/c");
    crash_consecutively(&mut w, 5, Some("svc:c"));
    refused!(w.try_bind(app, "svc/a"), Unavailable);
}

#[test]
fn one_packages_crashing_instance_leaves_the_others_available() {
    let (mut w, app) = world();
    let other = w.launch("other/main");
    for _ in 0..5 {
        w.bind_instance(app, 1, intent("svc/iso"), "x").unwrap();
        w.crash("svc:iso:x");
    }
    refused!(w.bind_instance(app, 2, intent("svc/iso"), "x"), Unavailable);
    assert!(w.bind_instance(other, 1, intent("svc/iso"), "x").is_ok());
}
