//! This host's side of bindings between hosts.

use crate::world::*;

fn attach(
    w: &mut World,
    package: &str,
    kind: IdentityKind,
    permissions: &[&str],
) -> (ProcessId, ContextId) {
    let mut identity = Identity::operator(0);
    identity.package = package.into();
    identity.kind = kind;
    identity.remote_host = Some("far".into());
    w.manager
        .attach_remote(
            identity,
            permissions.iter().map(|it| it.to_string()).collect(),
            w.now,
        )
        .unwrap()
}

fn bind_remote(
    w: &mut World,
    context: ContextId,
    flags: BindFlags,
) -> Result<ConnectionId, ManagerError> {
    let request = BindRequest::new(intent("store/kv"), flags, Delivery::Callbacks { key: 1 });
    w.manager
        .bind_remote(context, &name("store/kv"), request, w.now)
}

#[test]
fn a_peer_is_neither_the_services_own_package_nor_the_operator() {
    let (mut w, _) = world_with(Policy::default(), |package| {
        package.services[0].exported = false;
        package.services[1].permission = Some("P".into());
    });
    for kind in [
        IdentityKind::Guest,
        IdentityKind::Operator,
        IdentityKind::Isolated,
    ] {
        let (_, peer) = attach(&mut w, "svc", kind, &[]);
        refused!(w.bind_directly(peer, "svc/a"), Denied);
        refused!(w.bind_directly(peer, "svc/b"), Denied);
    }
    let (_, peer) = attach(&mut w, "svc", IdentityKind::Guest, &["P"]);
    assert!(w.bind_directly(peer, "svc/b").is_ok());
    refused!(
        w.manager
            .attach_remote(Identity::operator(0), Vec::new(), w.now),
        Invalid
    );
}

#[test]
fn a_peer_uses_no_capacity_and_its_death_unbinds_it() {
    let (mut w, _) = world_with(
        Policy {
            processes: 2,
            ..Policy::default()
        },
        |_| {},
    );
    let (process, peer) = attach(&mut w, "client", IdentityKind::Guest, &[]);
    w.bind_directly(peer, "svc/a").unwrap();
    w.expect(&[
        "start svc",
        "svc/a create",
        "svc/a bind",
        "direct connected o1",
    ]);
    let client = w.snapshot().services[0].bindings[0].clients[0].connections[0]
        .info
        .client
        .clone();
    assert_eq!(client.remote_host.as_deref(), Some("far"));
    w.manager
        .process_died(process, Cause::Unreachable, None, w.now);
    w.expect(&["svc/a unbind", "svc/a destroy"]);
}

#[test]
fn a_peer_has_no_callbacks_timers_or_memory_here() {
    let (mut w, _) = world();
    let (process, peer) = attach(&mut w, "client", IdentityKind::Guest, &[]);
    refused!(w.try_bind(peer, "svc/a"), Invalid);
    refused!(
        w.manager.post_delayed(process, 0, 1, secs(1), w.now),
        Invalid
    );
    refused!(w.manager.request_memory(process, 1, w.now), Invalid);
}

#[test]
fn a_remote_connection_gives_events_in_a_legal_order_whatever_arrives() {
    use ConnectionEvent::*;
    let (mut w, app) = world();
    let connection = bind_remote(&mut w, app, AUTO).unwrap();
    w.manager.set_remote_host(connection, "farther".into());
    let object = |number| Object(ProcessId::default(), number);
    for (event, heard) in [
        (Disconnected(Cause::Crashed), &[][..]),
        (Connected(object(1)), &["connected o1"]),
        (Connected(object(1)), &[]),
        (
            Connected(object(2)),
            &["disconnected replaced", "connected o2"],
        ),
        (
            Disconnected(Cause::Unreachable),
            &["disconnected unreachable"],
        ),
        (Connected(object(3)), &["connected o3"]),
        (
            BindingDied(Cause::Stopped),
            &["disconnected stopped", "died stopped"],
        ),
        (Connected(object(4)), &[]),
    ] {
        w.manager.remote_event(connection, event, w.now);
        w.run();
        let expected: Vec<_> = heard
            .iter()
            .map(|line| format!("app #1 store/kv {line}"))
            .collect();
        assert_eq!(std::mem::take(&mut w.log), expected);
    }
    assert_eq!(
        w.snapshot().other_connections[0].host.as_deref(),
        Some("farther")
    );
}

#[test]
fn a_remote_connection_is_released_by_an_unbind_a_leak_or_a_death() {
    let endings: [fn(&mut World, ContextId); 3] = [
        |w, app| w.unbind(app, 1),
        |w, app| w.finish(app, 0),
        |w, _| w.crash("app"),
    ];
    for end in endings {
        let (mut w, app) = world();
        bind_remote(&mut w, app, AUTO).unwrap();
        end(&mut w, app);
        w.expect_only("remote", &["remote unbound"]);
    }
}

#[test]
fn the_clients_own_host_still_applies_its_firewall_and_permissions() {
    let deny = vec![DenyRule {
        caller: "other".into(),
        service: "store".into(),
    }];
    let (mut w, app) = world_with(
        Policy {
            deny,
            ..Policy::default()
        },
        |_| {},
    );
    let other = w.launch("other/main");
    w.bind(app, 2, "svc/iso", AUTO);
    w.run();
    let isolated = w.contexts["svc/iso"];
    refused!(bind_remote(&mut w, other, AUTO), Denied, "[[deny]]");
    refused!(bind_remote(&mut w, isolated, AUTO), Denied, "isolated");
    refused!(
        bind_remote(&mut w, app, BindFlags::TREAT_LIKE_ACTIVITY),
        Denied
    );
}
