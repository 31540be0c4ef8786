//! When a client or a service dies.

use crate::world::*;

#[test]
fn a_dead_clients_connections_are_unbound_and_its_starts_stay() {
    let (mut w, app) = connected();
    w.start(app, "svc/b");
    w.settle();
    w.crash("app");
    w.expect(&["ended crashed", "svc/a unbind", "svc/a destroy"]);
    assert!(w.snapshot().services[0].started);
    assert!(
        !w.reports
            .iter()
            .any(|report| matches!(report, Report::Leaked { .. }))
    );
}

#[test]
fn a_death_ends_every_service_in_the_process_and_no_other() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/b", AUTO);
    w.bind(app, 3, "svc/c", AUTO);
    w.settle();
    w.kill("svc");
    w.expect(&[
        "kill svc killed",
        "app #1 svc/a disconnected killed",
        "app #2 svc/b disconnected killed",
    ]);
}

#[test]
fn a_needed_service_restarts_and_every_connection_gets_the_new_binder() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/a", PASSIVE);
    w.settle();
    w.crash("svc");
    w.expect(&[
        "app #1 svc/a disconnected crashed",
        "app #2 svc/a disconnected crashed",
    ]);
    w.advance(secs(1));
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a bind",
        "app #1 svc/a connected o2",
        "app #2 svc/a connected o2",
    ]);
}

#[test]
fn a_service_that_only_its_own_process_needed_is_brought_down() {
    let (mut w, app) = world();
    let other = w.launch("other/main");
    w.bind(app, 1, "app/a", AUTO);
    w.bind(other, 1, "app/a", PASSIVE);
    w.settle();
    w.crash("app");
    w.expect(&[
        "ended crashed",
        "other #1 app/a disconnected crashed",
        "other #1 app/a died crashed",
    ]);
}

#[test]
fn a_client_that_held_no_binder_is_not_disconnected() {
    let (mut w, app) = world();
    w.hang("svc/a bind");
    w.bind(app, 1, "svc/a", AUTO);
    w.crash("svc");
    w.expect_only("#", &[]);
}

#[test]
fn a_binder_that_dies_before_its_callback_runs_is_never_handed_over() {
    let (mut w, app) = world();
    w.freeze("app");
    w.bind(app, 1, "svc/a", AUTO);
    w.crash("svc");
    w.await_restart();
    w.release();
    w.expect_only("#", &["app #1 svc/a connected o2"]);
}

#[test]
fn clients_are_disconnected_when_the_process_that_owns_a_forwarded_binder_dies() {
    let (mut w, app) = world();
    w.launch("other/main");
    w.script.binder = Some(Object(w.process("other"), 9));
    w.bind(app, 1, "svc/a", AUTO);
    w.expect_only("#", &["app #1 svc/a connected o9"]);
    w.crash("other");
    w.expect(&["ended crashed", "app #1 svc/a disconnected crashed"]);

    w.bind(app, 2, "svc/a", AUTO);
    w.bind(app, 3, "svc/a dead-on-arrival", AUTO);
    w.crash("svc");
    w.expect(&["svc/a bind dead-on-arrival"]);
}

#[test]
fn early_deaths_multiply_the_wait_up_to_a_limit_and_a_long_life_resets_it() {
    let (mut w, _) = connected();
    let mut wait_after = |life| {
        w.advance(secs(life));
        w.kill("svc");
        w.await_restart()
    };
    assert_eq!(
        [0, 0, 59, 0, 0, 0, 0, 60, 0].map(&mut wait_after),
        [1, 4, 16, 64, 256, 300, 300, 1, 4]
    );
}

#[test]
fn a_start_or_a_bind_during_the_wait_launches_at_once_and_resets_the_wait() {
    for by_start in [true, false] {
        let (mut w, app) = connected();
        w.kill("svc");
        w.await_restart();
        w.kill("svc");
        w.settle();
        match by_start {
            true => w.start(app, "svc/a"),
            false => _ = w.bind(app, 2, "svc/a", AUTO),
        }
        w.expect_only("create", &["svc/a create"]);
        assert_eq!(w.manager.next_deadline(), None);
        w.kill("svc");
        assert_eq!(w.await_restart(), 1);
    }
}

#[test]
fn a_passive_bind_leaves_the_restart_scheduled() {
    let (mut w, app) = connected();
    w.crash("svc");
    w.settle();
    w.bind(app, 2, "svc/a", PASSIVE);
    w.expect(&[]);
    assert_eq!(w.await_restart(), 1);
}

#[test]
fn a_process_that_comes_up_runs_the_restarts_pending_for_it() {
    let (mut w, app) = connected();
    w.crash("svc");
    w.start(app, "svc/b");
    w.expect_only("create", &["svc/b create", "svc/a create"]);
}

#[test]
fn the_last_unbind_during_the_wait_cancels_the_restart() {
    let (mut w, app) = connected();
    w.kill("svc");
    w.unbind(app, 1);
    w.expect(&["kill svc killed"]);
    assert_eq!(w.manager.next_deadline(), None);
}

#[test]
fn a_callback_gets_the_foreground_time_if_a_foreground_process_asked_for_it() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/b", AUTO | BindFlags::NOT_FOREGROUND);
    w.start(app, "other/a");
    w.run();
    let background = w.contexts["other/a"];
    w.bind(background, 1, "svc/c", AUTO);
    w.start(background, "svc/d");
    w.try_launch("app/cli").unwrap();
    w.run();
    w.unbind(background, 1);
    w.unbind(app, 1);
    w.run();
    for (callback, seconds) in [
        ("app/main create", 20),
        ("svc/a create", 20),
        ("svc/a bind", 20),
        ("svc/a destroy", 20),
        ("other/a start 1", 20),
        ("other #1 svc/c connected o3", 20),
        ("svc/b create", 200),
        ("svc/b bind", 200),
        ("svc/c bind", 200),
        ("svc/c unbind", 200),
        ("svc/d start 1", 200),
    ] {
        assert_eq!(w.times[callback], Some(secs(seconds)), "{callback}");
    }
    assert_eq!(w.times["app/cli run"], None);
}
