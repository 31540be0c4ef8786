//! Started services.

use crate::world::*;

fn started(mode: StartMode) -> (World, ContextId) {
    let (mut w, app) = world();
    w.script.start_mode = mode;
    w.start(app, "svc/a x");
    w.start(app, "svc/a y");
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a start 1 x",
        "svc/a start 2 y",
    ]);
    (w, app)
}

#[track_caller]
fn expect_after_kill(w: &mut World, lines: &[&str]) {
    w.kill("svc");
    w.settle();
    w.advance(secs(300));
    w.expect_only("svc/a start", lines);
}

#[test]
fn one_stop_ends_any_number_of_starts_and_a_new_record_counts_from_one() {
    let (mut w, app) = started(StartMode::Sticky);
    assert_eq!(w.stop(app, "svc/a"), Ok(true));
    assert_eq!(w.stop(app, "svc/a"), Ok(false));
    w.start(app, "svc/a");
    w.expect(&["svc/a destroy", "svc/a create", "svc/a start 1"]);
}

#[test]
fn stopping_a_service_that_is_only_bound_is_true_and_changes_nothing() {
    let (mut w, app) = connected();
    assert_eq!(w.stop(app, "svc/a"), Ok(true));
    w.expect(&[]);
}

#[test]
fn stopping_a_record_with_only_waiting_passive_clients_brings_it_down() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", PASSIVE);
    assert_eq!(w.stop(app, "svc/a"), Ok(true));
    w.expect(&["app #1 svc/a died stopped"]);
}

#[test]
fn stop_self_with_an_id_stops_only_at_the_newest() {
    let (mut w, app) = started(StartMode::Sticky);
    assert!(!w.stop_self("svc/a", Some(1)));
    w.start(app, "svc/a z");
    assert!(
        !w.stop_self("svc/a", Some(2)),
        "an id counts once issued, even if not yet delivered"
    );
    w.expect(&["svc/a start 3 z"]);
    assert!(w.stop_self("svc/a", Some(3)));
    w.expect(&["svc/a destroy"]);
}

#[test]
fn stop_self_without_an_id_always_stops_but_only_for_a_service() {
    let (mut w, _) = started(StartMode::Sticky);
    assert!(!w.stop_self("app/main", None));
    assert!(w.stop_self("svc/a", None));
    w.expect(&["svc/a destroy"]);
}

#[test]
fn a_finished_start_and_earlier_ones_are_not_delivered_again() {
    let (mut w, app) = started(StartMode::RedeliverIntent);
    w.start(app, "svc/a z");
    w.settle();
    assert!(!w.stop_self("svc/a", Some(2)));
    expect_after_kill(&mut w, &["svc/a start 3 z redelivery"]);
}

#[test]
fn a_sticky_service_is_started_again_with_no_intent_and_a_new_id() {
    let (mut w, _) = started(StartMode::Sticky);
    expect_after_kill(&mut w, &["svc/a start 3 no-intent"]);
    expect_after_kill(&mut w, &["svc/a start 4 no-intent"]);
}

#[test]
fn a_sticky_service_with_a_start_waiting_gets_only_that() {
    let (mut w, app) = started(StartMode::Sticky);
    w.crash("svc");
    w.start(app, "svc/a z");
    w.expect(&["start svc", "svc/a create", "svc/a start 3 z"]);
}

#[test]
fn a_service_that_is_not_sticky_is_no_longer_started_after_a_death() {
    let (mut w, _) = started(StartMode::NotSticky);
    expect_after_kill(&mut w, &[]);
    assert_eq!(w.snapshot().services, []);

    let (mut w, app) = started(StartMode::NotSticky);
    w.bind(app, 1, "svc/a", AUTO);
    expect_after_kill(&mut w, &[]);
    w.unbind(app, 1);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
}

#[test]
fn an_unfinished_start_is_delivered_six_times_in_all() {
    let (mut w, _) = started(StartMode::RedeliverIntent);
    for _ in 2..=6 {
        expect_after_kill(
            &mut w,
            &["svc/a start 1 x redelivery", "svc/a start 2 y redelivery"],
        );
    }
    expect_after_kill(&mut w, &[]);
    assert_eq!(w.snapshot().services, []);
}

#[test]
fn a_stop_ends_redelivery_even_if_the_service_stays_bound() {
    let (mut w, app) = started(StartMode::RedeliverIntent);
    w.bind(app, 1, "svc/a", AUTO);
    w.stop(app, "svc/a").unwrap();
    expect_after_kill(&mut w, &[]);
}

#[test]
fn a_start_that_never_returns_is_tried_three_times_and_those_behind_it_lose_no_try() {
    let (mut w, app) = world();
    w.hang("svc/a start 1");
    w.start(app, "svc/a x");
    w.start(app, "svc/a y");
    w.expect_only("svc/a start", &["svc/a start 1 x"]);
    expect_after_kill(&mut w, &["svc/a start 1 x retry"]);
    expect_after_kill(&mut w, &["svc/a start 1 x retry"]);
    expect_after_kill(&mut w, &["svc/a start 2 y"]);
}
