//! How much each process matters.

use crate::world::*;

#[test]
fn a_process_scores_by_what_it_holds() {
    let (mut w, app) = world();
    assert_eq!(w.score("app"), 0);
    w.hang("svc/a start");
    w.start(app, "svc/a");
    assert_eq!(w.score("svc"), 0);
    w.release();
    assert_eq!(w.score("svc"), 500);
    w.stop(app, "svc/a").unwrap();
    assert_eq!(w.score("svc"), 900);
}

#[test]
fn the_first_matching_flag_decides_what_boost_a_connection_gives() {
    use BindFlags as F;
    for (flags, from_activity, from_started) in [
        (F::empty(), 100, 500),
        (F::NOT_PERCEPTIBLE, 250, 500),
        (F::IMPORTANT | F::NOT_PERCEPTIBLE, 0, 500),
        (F::ABOVE_CLIENT, 0, 500),
        (F::WAIVE_PRIORITY | F::IMPORTANT, 900, 900),
        (F::ADJUST_WITH_ACTIVITY | F::WAIVE_PRIORITY, 0, 900),
        (F::ALLOW_OOM_MANAGEMENT, 100, 500),
    ] {
        let (mut w, app) = world();
        w.start(app, "other/a");
        w.run();
        w.bind(app, 1, "svc/c", AUTO | flags);
        w.bind(w.contexts["other/a"], 1, "svc/d", AUTO | flags);
        assert_eq!(
            (w.score("svc:c"), w.score("svc:d")),
            (from_activity, from_started),
            "{flags}"
        );
    }
}

#[test]
fn adjust_with_activity_does_nothing_for_an_application_context() {
    let (mut w, _) = world();
    let application = w.application("app");
    w.bind(
        application,
        1,
        "svc/a",
        AUTO | BindFlags::ADJUST_WITH_ACTIVITY,
    );
    assert_eq!(w.score("svc"), 100);
}

#[test]
fn the_strongest_boost_wins_and_travels_along_a_chain() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", AUTO | BindFlags::NOT_PERCEPTIBLE);
    for (client, service) in [("svc/a", "svc/c"), ("svc/c", "svc/d")] {
        w.run();
        w.bind(w.contexts[client], 1, service, AUTO | BindFlags::IMPORTANT);
    }
    assert_eq!(w.score("svc:d"), 250);
    w.bind(app, 2, "svc/a", BindFlags::IMPORTANT);
    assert_eq!(w.score("svc:d"), 0);
    w.unbind(app, 2);
    assert_eq!(w.score("svc:d"), 250);
}

#[test]
fn processes_that_only_bind_each_other_boost_nobody() {
    let (mut w, app) = connected();
    for (client, service) in [("svc/a", "svc/c"), ("svc/c", "svc/d"), ("svc/d", "svc/a")] {
        w.bind(w.contexts[client], 1, service, AUTO | BindFlags::IMPORTANT);
        w.run();
    }
    assert_eq!(["svc", "svc:c", "svc:d"].map(|it| w.score(it)), [100; 3]);
    w.unbind(app, 1);
    assert_eq!(["svc", "svc:c", "svc:d"].map(|it| w.score(it)), [900; 3]);
}

#[test]
fn allow_oom_management_stops_boosting_after_thirty_minutes_without_a_request() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", AUTO | BindFlags::ALLOW_OOM_MANAGEMENT);
    w.advance(secs(1000));
    w.bind(app, 2, "svc/a", BindFlags::WAIVE_PRIORITY);
    w.advance(secs(1799));
    assert_eq!(w.score("svc"), 100);
    w.advance(secs(1));
    assert_eq!(w.score("svc"), 900);
    w.start(app, "svc/a");
    assert_eq!(w.score("svc"), 100);
}

#[test]
fn above_client_moves_the_client_one_step_up() {
    for (flags, before, after) in [
        (BindFlags::IMPORTANT, 0, 100),
        (PASSIVE, 100, 200),
        (BindFlags::NOT_PERCEPTIBLE, 250, 900),
    ] {
        let (mut w, app) = world();
        w.bind(app, 1, "svc/a", AUTO | flags);
        w.run();
        w.bind(
            w.contexts["svc/a"],
            1,
            "svc/c",
            AUTO | BindFlags::ABOVE_CLIENT,
        );
        assert_eq!((w.score("svc"), w.score("svc:c")), (after, before));
        w.unbind(w.contexts["svc/a"], 1);
        assert_eq!(w.score("svc"), before);
    }
}
