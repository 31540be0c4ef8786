//! What traces and operators are shown.

use crate::world::*;

#[test]
fn each_step_of_a_bind_is_reported_in_order() {
    let (mut w, app) = connected();
    w.crash("svc");
    w.unbind(app, 1);
    w.run();
    let [
        Report::Bound(bound),
        Report::Published {
            has_binder: true, ..
        },
        Report::RestartScheduled { delay, .. },
        Report::Unbound(unbound),
        Report::BroughtDown {
            cause: Cause::Stopped,
            ..
        },
    ] = &w.reports[..]
    else {
        panic!("{:#?}", w.reports)
    };
    assert_eq!((bound, bound.serial, *delay), (unbound, 1, secs(1)));
    assert_eq!(
        (bound.flags | BindFlags::NOT_FOREGROUND).to_string(),
        "auto-create,not-foreground"
    );
}

#[test]
fn a_snapshot_says_why_each_process_has_its_score() {
    let (mut w, app) = connected();
    w.start(app, "svc/c");
    w.cache("svc/d");
    w.crash("svc");
    w.await_restart();
    w.grow("svc", 64).unwrap();
    let entry = |it: ProcessSnapshot| {
        let name = &it.identity.process;
        format!(
            "{name} {} {} ({}) {} B, {} restarts",
            it.state, it.score, it.reason, it.memory, it.restarts
        )
    };
    assert_eq!(
        w.snapshot()
            .processes
            .into_iter()
            .map(entry)
            .collect::<Vec<_>>(),
        [
            "app running 0 (activity) 0 B, 0 restarts",
            "svc:c running 500 (started service) 0 B, 0 restarts",
            "svc:d cached 900 (cached) 0 B, 0 restarts",
            "svc running 100 (bound by app) 64 B, 1 restarts",
        ]
    );
}

#[test]
fn a_snapshot_nests_connections_under_clients_bindings_and_services() {
    let (mut w, app) = connected();
    let other = w.launch("other/main");
    w.bind(other, 2, "svc/a", AUTO);
    w.bind(app, 3, "svc/a", AUTO);
    w.bind(app, 4, "svc/a x", AUTO);
    let keys = |it: &ClientSnapshot| {
        it.connections
            .iter()
            .map(|it| it.info.key.unwrap())
            .collect::<Vec<_>>()
    };
    let clients = |it: &BindingSnapshot| it.clients.iter().map(keys).collect::<Vec<_>>();
    let bindings: Vec<_> = w.snapshot().services[0]
        .bindings
        .iter()
        .map(clients)
        .collect();
    assert_eq!(bindings, [vec![vec![1, 3], vec![2]], vec![vec![4]]]);
}

#[test]
fn the_table_of_associations_sums_the_time_bound() {
    let (mut w, app) = connected();
    w.advance(secs(5));
    w.unbind(app, 1);
    w.advance(secs(100));
    w.bind(app, 1, "svc/a", AUTO);
    w.bind(app, 2, "svc/a", AUTO);
    w.advance(secs(2));
    let entry = Association {
        client: "app".into(),
        service: name("svc/a"),
        times: 3,
        open: 2,
        total: secs(7),
    };
    assert_eq!(w.snapshot().associations, [entry]);
}

#[test]
fn the_table_of_associations_forgets_the_oldest_closed_pairs() {
    let (mut w, app) = connected();
    for number in 0..3000 {
        let request = BindRequest::new(Intent::default(), AUTO, Delivery::Direct);
        let service = name(&format!("far/{number:04}"));
        let connection = w
            .manager
            .bind_remote(app, &service, request, w.now)
            .unwrap();
        w.manager.unbind_connection(connection, w.now);
        w.advance(secs(1));
    }
    let services: Vec<_> = w
        .snapshot()
        .associations
        .into_iter()
        .map(|entry| entry.service)
        .collect();
    assert!(services.len() <= 1024);
    assert_eq!(
        services[services.len() - 2..],
        ["far/2999", "svc/a"].map(name)
    );
}
