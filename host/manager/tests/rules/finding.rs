//! From an intent to a service.

use crate::world::*;

fn list(items: &[&str]) -> Vec<String> {
    items.iter().map(|item| item.to_string()).collect()
}

/// `a` has no filter. `b` and `c` answer `view`. `d` answers `edit` on pictures.
fn filtered() -> (World, ContextId) {
    world_with(Policy::default(), |package| {
        package.services[1].filter.actions = list(&["view"]);
        package.services[2].filter.actions = list(&["view"]);
        package.services[2].filter.categories = list(&["x", "y"]);
        package.services[3].filter = Filter {
            actions: list(&["edit"]),
            schemes: list(&["file"]),
            mime_types: list(&["image/*"]),
            ..Filter::default()
        };
        package.services[1].exported = *package.name != *"other";
    })
}

fn asking(action: &str) -> Intent {
    Intent {
        package_name: Some("svc".into()),
        action: Some(action.into()),
        ..Intent::default()
    }
}

fn found(w: &mut World, app: ContextId, intent: Intent) -> Option<String> {
    match w.manager.start(app, intent, w.now) {
        Ok(name) => Some(name.name.to_string()),
        Err(ManagerError::NotFound(_)) => None,
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn an_intent_needs_a_component_or_a_package() {
    let (mut w, app) = filtered();
    refused!(
        w.bind_intent(
            app,
            1,
            Intent {
                package_name: None,
                ..asking("view")
            },
            AUTO
        ),
        Invalid
    );
}

#[test]
fn a_component_names_its_service_whatever_the_action() {
    let (mut w, app) = filtered();
    assert_eq!(found(&mut w, app, intent("svc/a view")).unwrap(), "a");
}

#[test]
fn the_first_match_in_the_manifest_wins_and_no_filter_matches_nothing() {
    let (mut w, app) = filtered();
    assert_eq!(found(&mut w, app, asking("view")).unwrap(), "b");
    assert_eq!(
        found(
            &mut w,
            app,
            Intent {
                action: None,
                ..asking("")
            }
        )
        .unwrap(),
        "b"
    );
    assert_eq!(found(&mut w, app, asking("print")), None);
}

#[test]
fn every_category_of_the_intent_must_be_in_the_filter() {
    let (mut w, app) = filtered();
    let with = |categories| Intent {
        categories: list(categories),
        ..asking("view")
    };
    assert_eq!(found(&mut w, app, with(&["y"])).unwrap(), "c");
    assert_eq!(found(&mut w, app, with(&["y", "z"])), None);
}

#[test]
fn scheme_and_mime_type_must_both_match() {
    let (mut w, app) = filtered();
    for (action, data, mime_type, expected) in [
        ("edit", Some("file:///a.png"), Some("image/png"), Some("d")),
        ("edit", Some("file:///a.png"), Some("*/*"), Some("d")),
        ("edit", Some("http://a/a.png"), Some("image/png"), None),
        ("edit", Some("file:///a.txt"), Some("text/plain"), None),
        ("edit", Some("file:///a.png"), None, None),
        ("edit", None, Some("image/png"), None),
        ("view", Some("file:///a.png"), None, None),
    ] {
        let (data, mime_type) = (data.map(String::from), mime_type.map(String::from));
        let intent = Intent {
            data,
            mime_type,
            ..asking(action)
        };
        assert_eq!(
            found(&mut w, app, intent.clone()).as_deref(),
            expected,
            "{intent:?}"
        );
    }
}

#[test]
fn a_query_lists_what_the_caller_may_bind_across_packages() {
    let (w, _) = filtered();
    let everywhere = Intent {
        package_name: None,
        ..asking("view")
    };
    let all = ["app/b", "app/c", "other/c", "svc/b", "svc/c"];
    assert_eq!(
        w.manager.query(w.process("app"), &everywhere),
        all.map(name)
    );
    assert_eq!(
        w.manager.query(w.process("app"), &asking("view")),
        ["svc/b", "svc/c"].map(name)
    );
    assert_eq!(
        w.manager.query(w.process("app"), &intent("svc/a")),
        [name("svc/a")]
    );
    assert_eq!(w.manager.query(w.process("app"), &intent("other/b")), []);
}

#[test]
fn a_refusal_causes_no_callback_and_leaves_nothing_to_unbind() {
    let (mut w, app) = world();
    refused!(w.try_bind(app, "svc/none"), NotFound, "svc/none");
    refused!(w.try_start(app, "none/a"), NotFound, "none");
    refused!(w.stop(app, "svc/none"), NotFound);
    w.expect(&[]);
    refused!(w.try_unbind(app, 99), Invalid);
}

#[test]
fn a_guest_chosen_name_cannot_put_control_characters_in_a_message() {
    let (mut w, app) = world();
    for service in ["svc/\x1b[2J", "\x1b[2J/a"] {
        assert!(
            !w.try_bind(app, service)
                .unwrap_err()
                .to_string()
                .contains('\x1b')
        );
    }
}
