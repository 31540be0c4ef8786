//! Stopping the host in order.

use crate::world::*;

/// Starts the services in the order given, then binds each pair.
fn running(services: &[&str], uses: &[(&str, &str)]) -> World {
    let (mut w, app) = world();
    for service in services {
        w.start(app, service);
    }
    w.run();
    for (key, (client, service)) in (1..).zip(uses) {
        let context = if client.contains('/') {
            w.contexts[*client]
        } else {
            w.application(client)
        };
        w.bind(context, key, service, AUTO);
    }
    w.settle();
    w
}

#[test]
fn activities_go_first_then_each_service_before_those_it_uses() {
    let mut w = running(
        &["svc/c", "svc/a", "svc/d"],
        &[("svc/a", "svc/d"), ("svc:d", "svc/c")],
    );
    w.manager.shutdown(w.now);
    assert!(!w.manager.is_quiet());
    w.expect_only(
        "destroy",
        &[
            "app/main destroy",
            "svc/a destroy",
            "svc/d destroy",
            "svc/c destroy",
        ],
    );
    assert!(w.manager.is_quiet());
}

#[test]
fn a_service_can_use_another_until_its_on_destroy_has_returned() {
    let mut w = running(&["svc/c", "svc/a"], &[("svc/a", "svc/c")]);
    w.hang("svc/a destroy");
    w.manager.shutdown(w.now);
    w.expect(&["app/main destroy", "ended stopped", "svc/a destroy"]);
    w.release();
    w.expect(&["svc/c unbind", "svc/c destroy"]);
}

#[test]
fn a_cycle_is_broken_and_what_it_uses_goes_after_it() {
    let uses = [("svc/a", "svc/c"), ("svc/c", "svc/a"), ("svc/c", "svc/d")];
    let mut w = running(&["svc/d", "svc/a", "svc/c"], &uses);
    w.manager.shutdown(w.now);
    w.expect_only(
        "destroy",
        &[
            "app/main destroy",
            "svc/a destroy",
            "svc/c destroy",
            "svc/d destroy",
        ],
    );
}

#[test]
fn a_start_made_just_before_shutdown_is_still_delivered() {
    let (mut w, app) = world();
    w.freeze("svc");
    w.start(app, "svc/a");
    w.manager.shutdown(w.now);
    w.settle();
    w.release();
    w.expect(&["svc/a create", "svc/a start 1", "svc/a destroy"]);
}

#[test]
fn nothing_restarts_and_no_guest_can_keep_the_host_up() {
    let mut w = running(&["svc/a", "svc/c", "svc/d"], &[]);
    w.kill("svc:c");
    w.hang("app/main destroy");
    w.hang("svc/a destroy");
    w.manager.shutdown(w.now);
    w.kill("svc:d");
    w.hanging.remove(0);
    w.run();
    refused!(
        w.try_start(w.contexts["svc/a"], "svc/a"),
        Unavailable,
        "shutting down"
    );
    refused!(
        w.bind_instance(w.contexts["svc/a"], 1, intent("svc/iso"), "x"),
        Unavailable
    );
    refused!(w.try_launch("app/main"), Unavailable);
    w.release();
    w.advance(secs(1000));
    w.expect_only("create", &[]);
    assert!(w.manager.is_quiet());
}

#[test]
fn a_running_command_is_killed() {
    let (mut w, _) = world();
    w.hang("other/cli");
    w.try_launch("other/cli").unwrap();
    w.settle();
    w.manager.shutdown(w.now);
    w.expect(&[
        "kill other stopped",
        "ended stopped",
        "app/main destroy",
        "ended stopped",
    ]);
}
