//! Who may replace a package, `list`, and `rollback`.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::server::Registry;
use super::*;

const GET: &[&str] = &["call", "calc/main", "get()"];

#[test]
fn only_the_same_repository_replaces_a_package_or_gets_its_data() {
    let (registry, user) = (Registry::open(), User::new());
    let [first, second, stranger] = [(1, "ours:1"), (2, "ours:2"), (3, "theirs:3")]
        .map(|(number, name)| user.push(&calc(number), &registry.at(name)));
    let _host = user.serve(&[]);
    user.ok(&["install", &first]);
    assert_eq!(
        user.ok(&["install", &second]),
        "updated calc from 1.0.0 to 2.0.0"
    );
    for command in ["install", "run"] {
        user.fails(
            &[command, &stranger],
            &["calc is installed from", "/ours", "/theirs", "--take-over"],
        );
    }
    assert_eq!(user.ok(GET), "2");

    user.0.write("state/data/calc/0/note", "private");
    user.ok(&["uninstall", "calc"]);
    for command in ["install", "run"] {
        user.fails(
            &[command, &stranger],
            &["calc has data here", "/ours", "--take-over"],
        );
    }
    user.ok(&["install", &first]);
    user.ok(&["install", "--take-over", &stranger]);
    user.fails(&["install", &second], &["is installed from", "/theirs"]);
    user.ok(&["uninstall", "--purge", "calc"]);
    user.ok(&["install", &second]);

    // The operator's own files may replace anything, and nothing may replace them.
    user.ok(&["install", calc(4).path()]);
    user.fails(&["install", &second], &["is installed from local files"]);
    assert_eq!(user.ok(GET), "4");
}

#[test]
fn a_package_that_was_only_run_or_served_keeps_its_name_too() {
    let (registry, user, local) = (Registry::open(), User::new(), calc(3));
    let [ours, theirs] = ["ours", "theirs"].map(|it| user.push(&calc(1), &registry.at(it)));
    let host = user.serve(&[local.path()]);
    user.fails(&["install", &ours], &["is loaded from local files"]);
    user.fails(&["run", &ours], &["is loaded from local files"]);
    drop(host);
    let host = user.serve(&[&ours]);
    user.fails(&["run", &theirs], &["is loaded from", "/ours"]);
    assert_in_order(&user.ok(&["list"]), &["/ours (not installed)", "sha256:"]);
    drop(host);

    // A name that was used and left nothing is free, so what comes next is not that repository's.
    user.ok(&["run", local.path()]);
    user.0.write("state/data/calc/0/note", "private");
    user.fails(
        &["run", &ours],
        &["has data here that came with local files"],
    );
    user.fails(
        &["run", "--take-over", "--compile-memory", "1MiB", &ours],
        &["--compile-memory"],
    );
    user.fails(&["run", &ours], &["local files"]);
    std::fs::remove_file(user.0.state().join("data/calc/0/note")).unwrap();

    user.ok(&["run", &theirs]);
    user.ok(&["run", &ours]);
    user.0.write("state/data/calc/0/note", "private");
    user.ok(&["run", &ours]);
    user.fails(&["serve", &theirs], &["has data here", "/ours"]);
}

#[test]
fn a_rollback_is_an_update_to_the_version_before_and_outlasts_a_restart() {
    let (registry, user) = (Registry::open(), User::new());
    let (tagged, pushed) = (
        registry.at("calc:2"),
        user.push(&calc(2), &registry.at("calc:2")),
    );
    let host = user.serve(&["--grant", "calc=a.A"]);
    assert_eq!(user.ok(&["list"]), "no packages");
    user.fails(&["rollback", "calc"], &["calc is not installed"]);
    user.ok(&["install", calc(1).path()]);
    user.fails(&["rollback", "calc"], &["no earlier version"]);
    user.ok(&["install", "--take-over", &tagged]);
    user.ok(&["install", &tagged]);

    let digest = pushed.split_once('@').unwrap().1;
    let row = [
        "calc",
        "2.0.0",
        "1.0.0",
        &tagged,
        &digest[..19],
        "a.A, a.B (not granted)",
    ];
    assert_in_order(&user.ok(&["list"]), &row);
    let listed: Value = serde_json::from_str(&user.ok(&["list", "--json"])).unwrap();
    let origin = json!({ "repository": format!("{}/calc", registry.host), "tag": "2", "digest": digest, "signed-by": null });
    let expected = json!([{
        "name": "calc", "version": "2.0.0", "previous-version": "1.0.0", "installed": true, "loaded": true,
        "origin": origin, "uses-permissions": ["a.A", "a.B"], "granted": ["a.A"],
    }]);
    assert_eq!(listed, expected);

    assert_eq!(user.ok(GET), "2");
    assert_eq!(user.ok(&["rollback", "calc"]), "rolled calc back to 1.0.0");
    assert_eq!(user.ok(GET), "1");
    host.stop(Signal::KILL);
    let _host = user.serve(&[]);
    assert_in_order(&user.ok(&["list"]), &["1.0.0", "2.0.0", "local files"]);
    user.ok(&["rollback", "calc"]);
    assert_eq!(user.ok(GET), "2");
    assert!(user.ok(&["list"]).contains(&tagged));
}
