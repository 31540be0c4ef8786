//! Force-stops, uninstalls and updates.

use crate::world::*;

#[test]
fn a_force_stop_kills_the_package_and_nothing_restarts() {
    let (mut w, app) = connected();
    w.start(app, "svc/c");
    w.bind(app, 2, "svc/d", PASSIVE);
    w.settle();
    w.manager.force_stop("svc", w.now).unwrap();
    w.advance(secs(1000));
    w.expect(&[
        "kill svc killed",
        "kill svc:c killed",
        "app #1 svc/a disconnected killed",
        "app #1 svc/a died killed",
        "app #2 svc/d died killed",
    ]);
    assert!(w.try_bind(app, "svc/a").is_ok());
}

#[test]
fn an_uninstalled_package_is_gone() {
    let (mut w, app) = connected();
    w.manager.uninstall("svc", w.now).unwrap();
    w.expect(&[
        "kill svc uninstalled",
        "app #1 svc/a disconnected uninstalled",
        "app #1 svc/a died uninstalled",
    ]);
    refused!(w.try_bind(app, "svc/a"), NotFound);
    refused!(w.manager.uninstall("svc", w.now), NotFound);
}

#[test]
fn an_update_keeps_bindings_and_the_old_version_is_gone_before_the_new_starts() {
    let (mut w, _) = connected();
    w.install(package("svc"));
    w.expect(&[
        "app #1 svc/a disconnected updated",
        "svc/a unbind",
        "svc/a destroy",
        "kill svc updated",
        "start svc",
        "svc/a create",
        "svc/a bind",
        "app #1 svc/a connected o2",
    ]);
}

#[test]
fn an_update_kills_a_binding_only_if_the_service_is_gone_or_denied_to_it() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/b", AUTO);
    w.bind(app, 3, "svc/c", AUTO);
    w.bind(app, 4, "svc/d", PASSIVE);
    w.settle();
    let mut new = package("svc");
    new.services[2].process = "svc:moved".into();
    new.services[1].exported = false;
    new.services.remove(0);
    w.install(new);
    w.expect_only(
        "#",
        &[
            "app #1 svc/a disconnected updated",
            "app #1 svc/a died updated",
            "app #2 svc/b disconnected updated",
            "app #2 svc/b died barred",
            "app #3 svc/c disconnected updated",
            "app #3 svc/c connected o4",
        ],
    );
    assert_eq!(w.score("svc:moved"), 100);
}

#[test]
fn starts_that_the_old_version_had_not_begun_go_to_the_new() {
    let (mut w, app) = world();
    w.hang("svc/a start 1");
    w.start(app, "svc/a x");
    w.start(app, "svc/a y");
    w.settle();
    w.install(package("svc"));
    w.release();
    w.expect(&[
        "svc/a destroy",
        "kill svc updated",
        "start svc",
        "svc/a create",
        "svc/a start 2 y",
    ]);
}

#[test]
fn an_update_destroys_the_packages_activities() {
    let (mut w, _) = connected();
    w.install(package("app"));
    w.expect(&[
        "app/main destroy",
        "ended updated",
        "kill app updated",
        "svc/a unbind",
        "svc/a destroy",
    ]);
}

#[test]
fn an_old_version_that_never_finishes_cannot_hold_up_an_update_for_ever() {
    let (mut w, _) = connected();
    w.hang("svc/a destroy");
    w.install(package("svc"));
    w.advance(secs(199));
    w.expect_only(" svc ", &[]);
    w.advance(secs(1));
    w.expect_only("create", &["svc/a create"]);
}

#[test]
fn a_second_update_replaces_one_that_has_not_started_yet() {
    let (mut w, _) = connected();
    w.freeze("svc");
    w.install(package("svc"));
    w.install(package("svc"));
    w.release();
    w.expect_only("create", &["svc/a create"]);
}

#[test]
fn an_update_succeeds_on_a_full_host() {
    let (mut w, app) = world_with(
        Policy {
            processes: 2,
            ..Policy::default()
        },
        |_| {},
    );
    w.bind(app, 1, "svc/a", AUTO);
    w.settle();
    w.install(package("svc"));
    w.expect_only(
        "#",
        &[
            "app #1 svc/a disconnected updated",
            "app #1 svc/a connected o2",
        ],
    );
}
