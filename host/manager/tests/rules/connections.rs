//! What a client hears, and what its keys mean.

use std::sync::Arc;

use crate::world::*;

#[test]
fn a_key_belongs_to_its_context_until_it_is_unbound() {
    let (mut w, app) = connected();
    let application = w.application("app");
    refused!(
        w.bind_intent(application, 1, intent("svc/b"), AUTO),
        Invalid,
        "another context"
    );
    refused!(w.try_unbind(application, 1), Invalid, "another context");
    w.unbind(app, 1);
    assert!(w.bind_intent(application, 1, intent("svc/b"), AUTO).is_ok());
}

#[test]
fn each_component_of_a_process_has_keys_of_its_own() {
    let (mut w, app) = connected();
    let second = w.manager.application_context(w.process("app"), 1).unwrap();
    w.bind(second, 1, "svc/a", AUTO);
    w.unbind(app, 1);
    w.expect(&["app #1 svc/a connected o1"]);
}

#[test]
fn a_key_bound_twice_connects_and_disconnects_once() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", AUTO);
    w.bind(app, 1, "svc/a", AUTO);
    w.expect_only("#", &["app #1 svc/a connected o1"]);
    w.crash("svc");
    w.expect(&["app #1 svc/a disconnected crashed"]);
}

#[test]
fn one_unbind_undoes_every_bind_of_a_key() {
    let (mut w, app) = connected();
    w.bind(app, 1, "svc/a", AUTO);
    w.bind(app, 1, "svc/b", AUTO);
    w.expect(&["svc/b create", "svc/b bind", "app #1 svc/b connected o2"]);
    w.unbind(app, 1);
    w.expect(&[
        "svc/a unbind",
        "svc/a destroy",
        "svc/b unbind",
        "svc/b destroy",
    ]);
}

#[test]
fn a_key_is_disconnected_between_two_binders_from_one_service() {
    let (mut w, app) = connected();
    w.bind(app, 1, "svc/a x", AUTO);
    w.expect(&[
        "svc/a bind x",
        "app #1 svc/a disconnected replaced",
        "app #1 svc/a connected o2",
    ]);
}

#[test]
fn unbinding_cancels_queued_callbacks_even_if_the_key_is_bound_again() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/a", AUTO);
    w.unbind(app, 2);
    w.bind(app, 2, "svc/b", PASSIVE);
    w.expect(&[]);
}

#[test]
fn unbinding_a_key_never_tells_its_own_passive_bind_of_the_bring_down() {
    let (mut w, app) = connected();
    w.bind(app, 1, "svc/a", PASSIVE);
    w.unbind(app, 1);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
}

#[test]
fn a_quick_unbind_still_gives_the_service_its_whole_sequence() {
    let (mut w, app) = connected();
    w.bind(app, 2, "svc/b", AUTO);
    w.unbind(app, 2);
    w.expect(&[
        "svc/b create",
        "svc/b bind",
        "svc/b unbind",
        "svc/b destroy",
    ]);
}

#[test]
fn an_unbind_before_the_process_is_up_gives_the_service_nothing() {
    let (mut w, app) = world();
    w.bind(app, 1, "svc/a", AUTO);
    w.unbind(app, 1);
    w.expect(&["start svc"]);
}

#[test]
fn a_second_unbind_is_invalid_and_debug_unbind_says_where_the_first_was() {
    let (mut w, app) = world();
    for (flags, words) in [
        (BindFlags::DEBUG_UNBIND, "in main.rs"),
        (PASSIVE, "`debug-unbind`"),
    ] {
        w.bind(app, 1, "svc/a", flags);
        w.manager
            .unbind(app, 1, Some(Arc::new("in main.rs")), w.now)
            .unwrap();
        refused!(w.try_unbind(app, 1), Invalid, words);
    }
}

#[test]
fn a_destroyed_context_reports_its_open_connections_and_unbinds_them() {
    let (mut w, app) = world();
    let mut request = BindRequest::new(intent("svc/a"), AUTO, Delivery::Callbacks { key: 4 });
    request.origin = Some(Arc::new("in on_create"));
    w.request(app, request).unwrap();
    let application = w.application("app");
    w.bind(application, 5, "svc/b", AUTO);
    w.settle();
    w.finish(app, 0);
    w.expect(&[
        "app/main destroy",
        "ended 0",
        "svc/a unbind",
        "svc/a destroy",
    ]);
    w.reports
        .retain(|report| matches!(report, Report::Leaked { .. }));
    let [
        Report::Leaked {
            connection,
            context,
            origin,
        },
    ] = &w.reports[..]
    else {
        panic!("{:?}", w.reports)
    };
    assert_eq!(
        (connection.key, context, origin.as_deref()),
        (Some(4), &name("app/main"), Some("in on_create"))
    );
}

#[test]
fn a_service_may_still_unbind_in_on_destroy() {
    let (mut w, app) = connected();
    let service = w.contexts["svc/a"];
    w.bind(service, 1, "svc/c", AUTO);
    w.hang("svc/a destroy");
    w.unbind(app, 1);
    w.settle();
    w.unbind(service, 1);
    w.release();
    w.run();
    assert!(
        !w.reports
            .iter()
            .any(|report| matches!(report, Report::Leaked { .. }))
    );
}

fn connect(w: &mut World, context: ContextId, to: &str) -> Result<ConnectionId, ManagerError> {
    w.request(
        context,
        BindRequest::new(intent(to), AUTO, Delivery::FirstDirect { key: 1 }),
    )
}

#[test]
fn connect_gets_its_first_event_directly_and_later_ones_as_callbacks() {
    let (mut w, app) = world();
    w.freeze("app");
    connect(&mut w, app, "svc/a").unwrap();
    w.expect_only("connected", &["direct connected o1"]);
    w.release();
    w.crash("svc");
    w.await_restart();
    w.expect_only(
        "connected",
        &[
            "app #1 svc/a disconnected crashed",
            "app #1 svc/a connected o2",
        ],
    );
}

#[test]
fn connect_on_a_key_that_holds_the_binder_still_gets_it() {
    let (mut w, app) = connected();
    connect(&mut w, app, "svc/a").unwrap();
    w.expect(&["direct connected o1"]);
}

#[test]
fn a_connect_that_is_given_up_leaves_only_what_the_key_had_before() {
    let (mut w, app) = connected();
    w.hang("svc/c bind");
    let connection = connect(&mut w, app, "svc/c").unwrap();
    w.settle();
    w.manager.unbind_connection(connection, w.now);
    w.release();
    w.expect(&["svc/c unbind", "svc/c destroy"]);
    w.unbind(app, 1);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
}

#[test]
fn a_process_cannot_wait_for_a_service_of_its_own() {
    let (mut w, app) = world();
    refused!(connect(&mut w, app, "app/a"), Invalid, "own process");
    refused!(w.bind_directly(app, "app/a"), Invalid);
    assert!(connect(&mut w, app, "app/c").is_ok());
}

#[test]
fn a_direct_connection_hears_everything_without_the_queue() {
    let (mut w, app) = world();
    w.freeze("app");
    let connection = w.bind_directly(app, "svc/a").unwrap();
    w.crash("svc");
    assert_eq!(w.manager.service_process(connection), None);
    w.await_restart();
    assert_eq!(
        w.manager.service_process(connection),
        Some(w.process("svc"))
    );
    assert!(w.manager.is_bound_to(w.process("app"), w.process("svc")));
    assert!(!w.manager.is_bound_to(w.process("svc"), w.process("app")));
    w.expect_only(
        "direct",
        &[
            "direct connected o1",
            "direct disconnected crashed",
            "direct connected o2",
        ],
    );
}
