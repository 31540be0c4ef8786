//! Which processes are killed when the host is at capacity.

use crate::world::*;

fn with_processes(processes: usize) -> (World, ContextId) {
    world_with(
        Policy {
            processes,
            ..Policy::default()
        },
        |_| {},
    )
}

fn with_memory() -> (World, ContextId) {
    world_with(
        Policy {
            total_memory: 100,
            ..Policy::default()
        },
        |_| {},
    )
}

#[test]
fn the_highest_score_goes_first_and_among_equals_the_least_recently_used() {
    let (mut w, app) = with_processes(4);
    w.start(app, "other/a");
    w.cache("svc/c");
    w.cache("svc/d");
    w.manager.touch(w.process("svc:c"), w.now);
    w.bind(app, 1, "app/c", AUTO);
    w.expect_only("kill ", &["kill svc:d killed"]);
    w.bind(app, 2, "other/c", AUTO);
    w.expect_only("kill ", &["kill svc:c killed"]);
    w.bind(app, 3, "svc/a", AUTO);
    w.expect_only("kill ", &["kill other killed"]);
}

#[test]
fn a_request_is_refused_if_nothing_scores_higher_than_it_would() {
    let (mut w, app) = with_processes(2);
    w.start(app, "other/a");
    w.settle();
    refused!(w.try_start(app, "svc/a"), LimitReached, "limits.processes");
    w.expect(&[]);
    assert_eq!(w.snapshot().services.len(), 1);
}

#[test]
fn a_restart_that_finds_no_capacity_waits_and_tries_again() {
    let (mut w, app) = with_processes(2);
    w.start(app, "other/a");
    w.run();
    w.bind(app, 1, "svc/a", AUTO);
    w.advance(secs(2));
    w.expect_only("other/a create", &["other/a create"]);
    w.unbind(app, 1);
    w.await_restart();
    w.expect_only(" other", &["start other"]);
}

#[test]
fn memory_is_taken_from_as_many_as_needed_or_from_nobody() {
    let (mut w, app) = with_memory();
    w.cache("svc/c");
    w.cache("other/c");
    w.start(app, "svc/a");
    for (process, bytes) in [("app", 45), ("svc:c", 20), ("other:c", 20)] {
        w.grow(process, bytes).unwrap();
    }
    w.settle();
    refused!(w.grow("svc", 56), LimitReached, "limits.total-memory");
    refused!(w.grow("svc", u64::MAX), LimitReached);
    w.expect(&[]);
    w.grow("svc", 40).unwrap();
    w.expect(&["kill svc:c killed", "kill other:c killed"]);
}

#[test]
fn being_in_a_callback_gives_no_right_to_others_capacity_even_through_a_cycle() {
    let (mut w, app) = with_memory();
    for service in ["svc/a", "svc/c", "other/a"] {
        w.start(app, service);
    }
    w.run();
    w.bind(w.contexts["svc/a"], 1, "svc/c", BindFlags::IMPORTANT);
    w.bind(w.contexts["svc/c"], 1, "svc/a", BindFlags::IMPORTANT);
    w.grow("other", 50).unwrap();
    w.hang("svc/a start");
    w.start(app, "svc/a");
    assert_eq!(w.score("svc"), 0);
    refused!(w.grow("svc", 60), LimitReached);
    assert_eq!((w.score("svc"), w.score("svc:c")), (0, 0));
}

#[test]
fn cached_processes_are_trimmed_and_one_treated_like_an_activity_goes_last() {
    let policy = Policy {
        cached_processes: 2,
        ..Policy::default()
    };
    let (mut w, app) = world_with(policy, |it| it.permissions.push(MANAGE_ACTIVITIES.into()));
    w.bind(
        app,
        1,
        "svc/a",
        AUTO | BindFlags::WAIVE_PRIORITY | BindFlags::TREAT_LIKE_ACTIVITY,
    );
    w.cache("svc/c");
    w.expect_only("kill ", &[]);
    w.cache("svc/d");
    w.expect_only("kill ", &["kill svc:c killed"]);
}

#[test]
fn a_package_with_more_than_half_loses_its_processes_first_whatever_their_scores() {
    let (mut w, app) = with_memory();
    w.cache("other/a");
    w.start(app, "svc/a");
    w.grow("app", 51).unwrap();
    w.grow("other", 40).unwrap();
    w.grow("svc", 20).unwrap();
    w.expect_only("kill ", &["kill app killed"]);
}

#[test]
fn a_package_with_more_than_half_takes_capacity_only_from_itself() {
    let (mut w, _) = with_memory();
    w.cache("other/a");
    w.cache("app/c");
    for (process, bytes) in [("app", 50), ("app:c", 10), ("other", 40)] {
        w.grow(process, bytes).unwrap();
    }
    w.grow("app", 60).unwrap();
    w.expect_only("kill ", &["kill app:c killed"]);
    refused!(w.grow("app", 61), LimitReached, "more than half");
}

#[test]
fn an_isolated_instance_counts_against_the_package_that_asked_for_it() {
    let (mut w, app) = with_processes(4);
    w.cache("other/a");
    w.bind_instance(app, 1, intent("svc/iso"), "x").unwrap();
    w.bind_instance(app, 2, intent("svc/iso"), "y").unwrap();
    w.settle();
    refused!(
        w.bind_instance(app, 3, intent("svc/iso"), "z"),
        LimitReached,
        "app holds more than half"
    );
    w.start(w.operator(), "svc/a");
    w.expect_only("kill ", &["kill svc:iso:x killed"]);
}
