//! Who may use a service.

use crate::world::*;

/// `a` is private and `b` needs `P`, which only `other` holds.
fn guarded(deny: &[(&str, &str)]) -> (World, ContextId) {
    let rule = |&(caller, service): &(&str, &str)| DenyRule {
        caller: caller.into(),
        service: service.into(),
    };
    let policy = Policy {
        deny: deny.iter().map(rule).collect(),
        users: vec![0, 10],
        ..Policy::default()
    };
    world_with(policy, |package| {
        package.services[0].exported = false;
        package.services[1].permission = Some("P".into());
        if *package.name == *"other" {
            package.permissions = vec!["P".into(), CROSS_USER.into(), MANAGE_ACTIVITIES.into()];
        }
    })
}

#[test]
fn a_private_service_refuses_bind_start_and_stop_from_other_packages() {
    let (mut w, app) = guarded(&[]);
    refused!(w.try_bind(app, "svc/a"), Denied, "exported = true");
    refused!(w.try_start(app, "svc/a"), Denied);
    refused!(w.stop(app, "svc/a"), Denied);
}

#[test]
fn a_package_may_use_its_own_services_without_export_or_permission() {
    let (mut w, app) = guarded(&[]);
    assert!(w.try_bind(app, "app/a").is_ok() && w.try_bind(app, "app/b").is_ok());
}

#[test]
fn a_permission_must_be_held_and_the_refusal_says_how_to_grant_it() {
    let (mut w, app) = guarded(&[]);
    refused!(
        w.try_bind(app, "svc/b"),
        Denied,
        "--grant app=P",
        "`grant = [\"P\"]` under `[package.\"app\"]`"
    );
    let other = w.launch("other/main");
    assert!(w.try_bind(other, "svc/b").is_ok());
}

#[test]
fn a_deny_rule_refuses_even_the_services_own_package() {
    let (mut w, app) = guarded(&[("app", "app/c"), ("*", "other"), ("other", "*")]);
    refused!(w.try_bind(app, "app/c"), Denied, "[[deny]]");
    refused!(w.try_bind(app, "other/d"), Denied);
    assert!(w.try_bind(app, "app/d").is_ok() && w.try_bind(app, "svc/c").is_ok());
    let other = w.launch("other/main");
    refused!(w.try_bind(other, "svc/c"), Denied);
}

#[test]
fn the_operator_passes_every_check() {
    let (mut w, _) = guarded(&[("*", "*")]);
    assert!(w.bind_directly(w.operator(), "svc/a").is_ok());
    assert!(w.bind_directly(w.operator(), "svc/b").is_ok());
}

#[test]
fn an_isolated_process_is_refused_even_by_its_own_package() {
    let (mut w, app) = guarded(&[]);
    w.bind(app, 1, "other/iso", AUTO);
    w.settle();
    refused!(
        w.try_bind(w.contexts["other/iso"], "other/c"),
        Denied,
        "isolated"
    );
}

#[test]
fn treat_like_activity_and_other_users_each_need_their_permission() {
    let (mut w, app) = guarded(&[]);
    let other = w.launch("other/main");
    let flags = AUTO | BindFlags::TREAT_LIKE_ACTIVITY;
    refused!(
        w.bind_intent(app, 1, intent("svc/c"), flags),
        Denied,
        MANAGE_ACTIVITIES
    );
    assert!(w.bind_intent(other, 1, intent("svc/c"), flags).is_ok());

    let of_user = |user| Intent {
        user: Some(user),
        ..intent("svc/c")
    };
    refused!(w.bind_intent(app, 1, of_user(10), AUTO), Denied, CROSS_USER);
    assert!(w.bind_intent(app, 1, of_user(0), AUTO).is_ok());
    assert!(w.bind_intent(other, 2, of_user(10), AUTO).is_ok());
}

#[test]
fn a_destroyed_context_is_invalid() {
    let (mut w, app) = world();
    w.finish(app, 0);
    w.settle();
    refused!(w.try_bind(app, "svc/a"), Invalid, "destroyed");
    refused!(w.try_start(app, "svc/a"), Invalid);
    refused!(w.stop(app, "svc/a"), Invalid);
    refused!(w.try_unbind(app, 1), Invalid);
}
