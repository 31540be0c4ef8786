//! What a service hears as clients come and go.

use crate::world::*;

#[test]
fn a_bind_and_an_unbind_take_a_service_through_its_whole_life() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", AUTO);
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a bind",
        "app #1 svc/a connected o1",
    ]);
    w.unbind(app, 1);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
    assert_eq!(w.snapshot().services, []);
}

#[test]
fn extras_and_the_order_of_categories_do_not_tell_bindings_apart() {
    let (mut w, app) = world();
    let with = |categories: &[&str], extra| Intent {
        categories: categories.iter().map(|it| it.to_string()).collect(),
        extras: vec![("n".into(), Extra::Integer(extra))],
        ..intent("svc/a")
    };
    w.bind_intent(app, 1, with(&["x", "y"], 1), AUTO).unwrap();
    w.bind_intent(app, 2, with(&["y", "x", "y"], 2), AUTO)
        .unwrap();
    w.expect_only("svc/a bind", &["svc/a bind"]);

    w.unbind(app, 1);
    w.unbind(app, 2);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
    assert_eq!(
        *w.last_intent.unwrap(),
        with(&["x", "y"], 1),
        "callbacks get the first intent"
    );
}

#[test]
fn each_other_part_of_an_intent_makes_a_binding_of_its_own() {
    let (mut w, app) = connected();
    let changes: [fn(&mut Intent); 5] = [
        |it| it.package_name = Some("svc".into()),
        |it| it.action = Some("".into()),
        |it| it.data = Some("a:b".into()),
        |it| it.mime_type = Some("a/b".into()),
        |it| it.categories = vec!["x".into()],
    ];
    for (key, change) in (2..).zip(changes) {
        let mut intent = intent("svc/a");
        change(&mut intent);
        w.bind_intent(app, key, intent, AUTO).unwrap();
        w.expect(&["svc/a bind", &format!("app #{key} svc/a connected o{key}")]);
    }
}

#[test]
fn a_later_client_gets_the_kept_binder_and_the_service_is_not_told() {
    let (mut w, _) = connected();
    let other = w.launch("other/main");
    w.bind(other, 1, "svc/a", AUTO);
    w.expect(&["other #1 svc/a connected o1"]);
}

#[test]
fn a_new_service_is_created_then_bound_then_given_its_starts() {
    let (mut w, app) = world();
    w.start(app, "svc/a go");
    w.bind(app, 1, "svc/a x", PASSIVE);
    w.bind(app, 2, "svc/a gone", PASSIVE);
    w.bind(app, 3, "svc/a y", PASSIVE);
    w.unbind(app, 2);
    w.freeze("app");
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a bind x",
        "svc/a bind y",
        "svc/a start 1 go",
    ]);
}

#[test]
fn a_null_binding_reaches_every_client_and_still_holds_the_service() {
    let (mut w, app) = world();
    w.script.null_binding = true;
    w.bind(app, 1, "svc/a", AUTO);
    w.expect_only("#", &["app #1 svc/a null"]);
    w.bind(app, 2, "svc/a", AUTO);
    w.unbind(app, 1);
    w.expect(&["app #2 svc/a null"]);
    w.unbind(app, 2);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
}

#[test]
fn a_service_lives_while_it_is_started_or_bound() {
    let (mut w, app) = connected();
    w.start(app, "svc/a");
    w.stop(app, "svc/a").unwrap();
    w.expect(&["svc/a start 1"]);
    w.start(app, "svc/a");
    w.unbind(app, 1);
    w.expect(&["svc/a start 2", "svc/a unbind"]);
    w.stop(app, "svc/a").unwrap();
    w.expect(&["svc/a destroy"]);
}

#[test]
fn a_passive_bind_starts_nothing_and_connects_when_the_service_comes_up() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", PASSIVE);
    w.expect(&[]);
    w.start(app, "svc/a");
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a bind",
        "svc/a start 1",
        "app #1 svc/a connected o1",
    ]);
}

#[test]
fn one_passive_client_leaving_does_not_disturb_another() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", PASSIVE);
    w.bind(app, 2, "svc/a", PASSIVE);
    w.unbind(app, 1);
    w.expect(&[]);
    w.unbind(app, 2);
    assert_eq!(w.snapshot().services, []);
}

#[test]
fn bring_down_kills_the_remaining_connections_for_good() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/a", PASSIVE);
    w.settle();
    w.unbind(app, 1);
    w.expect(&[
        "app #2 svc/a disconnected stopped",
        "app #2 svc/a died stopped",
        "svc/a unbind",
        "svc/a destroy",
    ]);
    w.start(app, "svc/a");
    w.expect(&["svc/a create", "svc/a start 1"]);
    w.unbind(app, 2);
    w.expect(&[]);
}

#[test]
fn a_bind_during_bring_down_makes_a_new_instance() {
    let (mut w, app) = connected();
    let old = w.contexts["svc/a"];
    w.hang("svc/a unbind");
    w.unbind(app, 1);
    w.expect(&["svc/a unbind"]);
    w.bind(app, 1, "svc/a", AUTO);
    assert!(
        !w.manager.stop_self(old, None, w.now),
        "the old instance has no say over the new"
    );
    w.release();
    w.expect(&[
        "svc/a destroy",
        "svc/a create",
        "svc/a bind",
        "app #1 svc/a connected o2",
    ]);
}

/// A started service whose only client has just unbound.
fn left_by_its_client(rebind: bool) -> (World, ContextId) {
    let (mut w, app) = connected();
    w.script.rebind = rebind;
    w.start(app, "svc/a");
    w.settle();
    w.unbind(app, 1);
    (w, app)
}

#[test]
fn a_service_that_asks_for_it_hears_of_each_return_and_departure() {
    let (mut w, app) = left_by_its_client(true);
    w.expect(&["svc/a unbind"]);
    w.bind(app, 1, "svc/a", AUTO);
    w.expect(&["app #1 svc/a connected o1", "svc/a rebind"]);
    w.unbind(app, 1);
    w.expect(&["svc/a unbind"]);
}

#[test]
fn a_service_that_declines_rebind_hears_no_more_of_the_binding() {
    let (mut w, app) = left_by_its_client(false);
    w.expect(&["svc/a unbind"]);
    w.bind(app, 1, "svc/a", AUTO);
    w.expect(&["app #1 svc/a connected o1"]);
    w.unbind(app, 1);
    w.stop(app, "svc/a").unwrap();
    w.expect(&["svc/a destroy"]);
}

#[test]
fn a_bind_during_on_unbind_connects_at_once_and_rebinds_only_if_it_stays() {
    for (rebind, stays, then) in [
        (true, true, &["svc/a rebind"][..]),
        (true, false, &[]),
        (false, true, &[]),
    ] {
        let (mut w, app) = left_by_its_client(rebind);
        w.hang("svc/a unbind");
        w.settle();
        w.bind(app, 1, "svc/a", AUTO);
        w.expect(&["app #1 svc/a connected o1"]);
        if !stays {
            w.unbind(app, 1);
        }
        w.release();
        w.expect(then);
    }
}
