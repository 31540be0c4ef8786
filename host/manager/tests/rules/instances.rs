//! Isolated, external and per-user services.

use crate::world::*;

#[test]
fn an_isolated_service_has_a_process_that_ends_with_it() {
    let (mut w, app) = world();
    w.bind(app, 1, "app/iso", AUTO);
    w.expect(&[
        "start app:iso",
        "app/iso create",
        "app/iso bind",
        "app #1 app/iso connected o1",
    ]);
    assert_eq!(w.identities[1].1.kind, IdentityKind::Isolated);
    w.unbind(app, 1);
    w.expect(&["app/iso unbind", "app/iso destroy", "kill app:iso stopped"]);
}

#[test]
fn each_instance_name_has_a_process_and_is_private_to_the_calling_package() {
    let (mut w, app) = world();
    let other = w.launch("other/main");
    for (context, key, instance) in [(app, 1, "x"), (app, 2, "y"), (app, 3, "x"), (other, 1, "x")] {
        w.bind_instance(context, key, intent("svc/iso"), instance)
            .unwrap();
    }
    w.expect_only(
        "start",
        &["start svc:iso:x", "start svc:iso:y", "start svc:iso:x"],
    );
}

#[test]
fn an_instance_needs_an_isolated_service_a_component_and_a_plain_name() {
    let (mut w, app) = world_with(Policy::default(), |it| {
        it.services[4].filter.actions = vec!["x".into()]
    });
    refused!(
        w.bind_instance(app, 1, intent("svc/a"), "x"),
        Invalid,
        "isolated"
    );
    let by_package = Intent {
        package_name: Some("svc".into()),
        ..Intent::default()
    };
    refused!(
        w.bind_instance(app, 1, by_package, "x"),
        Invalid,
        "component"
    );
    for invalid in ["", "a-b", "a:b", "é", &"a".repeat(201)] {
        refused!(w.bind_instance(app, 1, intent("svc/iso"), invalid), Invalid);
    }
    assert!(
        w.bind_instance(app, 1, intent("svc/iso"), "Tab_1.b")
            .is_ok()
    );
}

#[test]
fn an_external_service_and_its_flag_need_each_other() {
    let (mut w, app) = world_with(Policy::default(), |it| it.services[0].external = true);
    refused!(w.try_bind(app, "svc/ext"), Denied, "external-service");
    refused!(w.try_start(app, "svc/ext"), Denied);
    for ordinary in ["svc/a", "svc/iso"] {
        refused!(
            w.bind_intent(app, 1, intent(ordinary), BindFlags::EXTERNAL_SERVICE),
            Denied
        );
    }
}

#[test]
fn each_package_gets_its_own_external_instance_under_the_providers_name() {
    let (mut w, app) = world();
    let other = w.launch("other/main");
    for (context, key) in [(app, 1), (app, 2), (other, 1)] {
        w.bind(context, key, "svc/ext", AUTO | BindFlags::EXTERNAL_SERVICE);
    }
    w.run();
    let identities = w.identities[2..]
        .iter()
        .map(|(_, it)| (&*it.package, it.on_behalf_of.as_deref()));
    assert_eq!(
        identities.collect::<Vec<_>>(),
        [("svc", Some("app")), ("svc", Some("other"))]
    );
}

/// The users that `a` runs as, after users 10 and 0 have started it.
fn users_of_service(change: impl Fn(&mut PackageSpec)) -> Vec<u32> {
    let (mut w, _) = world_with(
        Policy {
            users: vec![0, 10],
            ..Policy::default()
        },
        change,
    );
    for user in [10, 0] {
        w.start(w.manager.operator_context(user).unwrap(), "svc/a");
    }
    w.run();
    w.identities[1..]
        .iter()
        .map(|(_, identity)| identity.user)
        .collect()
}

#[test]
fn each_user_has_its_own_records_and_processes() {
    assert_eq!(users_of_service(|_| {}), [10, 0]);
}

#[test]
fn a_single_user_service_runs_once_only_if_its_package_may_cross_users() {
    assert_eq!(
        users_of_service(|it| it.services[0].single_user = true),
        [10, 0]
    );
    let with_permission = |package: &mut PackageSpec| {
        package.services[0].single_user = true;
        package.permissions.push(CROSS_USER.into());
    };
    assert_eq!(users_of_service(with_permission), [0]);
}

#[test]
fn a_user_that_the_operator_has_not_listed_is_not_found() {
    let (mut w, app) = world();
    refused!(
        w.bind_intent(
            app,
            1,
            Intent {
                user: Some(7),
                ..intent("svc/a")
            },
            AUTO
        ),
        NotFound,
        "`users`"
    );
    refused!(w.manager.operator_context(7), NotFound);
    refused!(
        w.manager.launch(&name("app/main"), 7, Vec::new(), w.now),
        NotFound
    );
}
