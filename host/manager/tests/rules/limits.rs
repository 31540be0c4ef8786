//! Nothing that a guest asks for grows the host without bound.

use crate::world::*;

fn limited() -> (World, ContextId) {
    let limits = PackageLimits {
        connections: 3,
        timers: 2,
        bindings: 4,
        pending_starts: 2,
    };
    world_with(
        Policy {
            intent_size: 1000,
            ..Policy::default()
        },
        |package| package.limits = limits,
    )
}

#[test]
fn a_process_has_a_limited_number_of_connections() {
    let (mut w, app) = limited();
    for key in 1..=3 {
        w.bind(app, key, "svc/a", AUTO);
    }
    refused!(w.try_bind(app, "svc/a"), LimitReached, "limits.connections");
    w.unbind(app, 1);
    assert!(w.try_bind(app, "svc/a").is_ok());
}

#[test]
fn an_intent_has_a_limited_size_which_empty_items_count_towards() {
    let (mut w, app) = limited();
    for extra in [
        Extra::Bytes(vec![0; 1000]),
        Extra::Texts(vec![String::new(); 100]),
    ] {
        let large = Intent {
            extras: vec![("x".into(), extra)],
            ..intent("svc/a")
        };
        refused!(
            w.bind_intent(app, 1, large.clone(), AUTO),
            LimitReached,
            "limits.intent"
        );
        refused!(w.manager.start(app, large, w.now), LimitReached);
    }
}

#[test]
fn bindings_that_a_service_keeps_count_against_the_package_that_asked() {
    let (mut w, app) = limited();
    w.start(app, "svc/a");
    w.settle();
    for action in 0..4 {
        w.bind(app, 1, &format!("svc/a {action}"), AUTO);
        w.unbind(app, 1);
    }
    w.settle();
    refused!(
        w.try_bind(app, "svc/a new"),
        LimitReached,
        "limits.bindings"
    );
    w.bind(app, 1, "svc/a 3", AUTO);
    w.unbind(app, 1);
    let other = w.launch("other/main");
    w.bind(other, 1, "svc/a new", PASSIVE);
    w.stop(app, "svc/a").unwrap();
    w.settle();
    assert!(w.try_bind(app, "svc/a new").is_ok());
}

#[test]
fn binding_and_unbinding_for_ever_cannot_flood_a_stuck_service() {
    let (mut w, app) = limited();
    w.cache("svc/a");
    w.freeze("svc");
    for _ in 0..4 {
        w.bind(app, 1, "svc/a", AUTO);
        w.unbind(app, 1);
    }
    refused!(w.try_bind(app, "svc/a"), LimitReached, "limits.bindings");
    w.release();
    w.settle();
    assert!(w.try_bind(app, "svc/a").is_ok());
}

#[test]
fn starting_and_stopping_for_ever_cannot_flood_a_stuck_service() {
    let (mut w, app) = limited();
    w.cache("svc/a");
    w.freeze("svc");
    for _ in 0..2 {
        w.start(app, "svc/a");
        w.stop(app, "svc/a").unwrap();
    }
    refused!(
        w.try_start(app, "svc/a"),
        LimitReached,
        "limits.pending-starts"
    );
    w.release();
    w.settle();
    assert!(w.try_start(app, "svc/a").is_ok());
}

#[test]
fn a_service_that_keeps_restarting_cannot_flood_a_stuck_client() {
    let (mut w, app) = connected();
    w.freeze("app");
    w.bind(app, 1, "svc/a x", AUTO);
    for round in 0..50 {
        w.script.null_binding = round % 2 == 0;
        w.kill("svc");
        w.await_restart();
    }
    assert!(w.snapshot().processes[0].queued_callbacks <= 6);
}

#[test]
fn a_process_has_a_limited_number_of_timers_until_their_callbacks_begin() {
    let (mut w, _) = limited();
    w.freeze("app");
    for token in [1, 2, 2] {
        w.post("app", token, 1).unwrap();
    }
    w.advance(secs(1));
    refused!(w.post("app", 3, 1), LimitReached, "limits.timers");
    w.release();
    w.run();
    assert!(w.post("app", 3, 1).is_ok());
}
