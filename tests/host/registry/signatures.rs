//! `[trust]`, with signatures from the real cosign.

use std::fs;

use super::server::{OFFLINE, Registry};
use super::*;

/// The user's `host.toml` trusts the key `ours` for `calc`, and `theirs` for every other name.
fn with_keys() -> (Registry, User) {
    let (registry, user) = (Registry::open(), User::new());
    for name in ["ours", "theirs"] {
        registry.tool(&format!(
            "cosign generate-key-pair --output-key-prefix {name}"
        ));
        let file = format!("{name}.pub");
        user.0.write(&file, fs::read(registry.file(&file)).unwrap());
    }
    user.0.write(
        "host.toml",
        "[trust]\ncalc = ['ours.pub']\n'*' = ['theirs.pub']",
    );
    (registry, user)
}

#[test]
fn only_a_signature_by_the_right_key_for_the_right_digest_counts() {
    let (registry, user) = with_keys();
    let [first, second, third] =
        [1, 2, 3].map(|it| user.push(&calc(it), &registry.at(&format!("calc:{it}"))));
    let refuses = |reference: &str, why| {
        user.fails(
            &["run", "--config", "host.toml", reference],
            &[why, "ours.pub", "cosign sign"],
        );
    };
    refuses(&first, "is not signed");
    user.fails(
        &["pull", "--config", "host.toml", &first, "copy"],
        &["is not signed"],
    );
    assert!(!user.0.dir().join("copy").exists());
    registry.sign("theirs", &first);
    refuses(&first, "only by other keys");
    registry.sign("ours", &first);
    user.ok(&["check", "--config", "host.toml", &registry.at("calc:1")]);

    // The first's signatures, offered as the second's.
    let index_of = |it: &str| it.replace("@sha256:", ":sha256-");
    let tag = index_of(&second).rsplit(':').next().unwrap().to_owned();
    registry.tool(&format!("oras tag --plain-http {} {tag}", index_of(&first)));
    refuses(&second, "for another digest");

    fs::write(registry.file("scan.json"), "{}").unwrap();
    registry.tool(&format!(
        "cosign attest {OFFLINE} --key ours.key --predicate scan.json {third}"
    ));
    refuses(&third, "only by other keys");
    registry.tool(&format!(
        "cosign sign {OFFLINE} --new-bundle-format=false --key ours.key {third}"
    ));
    user.ok(&["check", "--config", "host.toml", &third]);

    drop(registry);
    assert_eq!(
        user.ok(&["call", "--config", "host.toml", &first, "get()"]),
        "1"
    );
}

#[test]
fn the_running_hosts_trust_decides_and_lets_a_signed_package_move() {
    let (registry, user) = with_keys();
    let _host = user.serve(&["--config", "host.toml"]);
    user.ok(&["install", calc(1).path()]);
    let moved = user.push(&calc(2), &registry.at("moved"));
    user.fails(&["install", "--take-over", &moved], &["is not signed"]);
    registry.sign("ours", &moved);
    user.ok(&["install", &moved]);
    assert!(user.ok(&["list"]).contains("signed by ours.pub"));

    // A lone component is named by whoever copies it, signature and all.
    user.0.write("tool.wasm", answering(3));
    let renamed = format!(
        "oci://{}",
        user.ok(&["push", "tool.wasm", &registry.at("thief/calc")])
    );
    registry.sign("ours", &renamed);
    user.fails(
        &["install", "--take-over", &renamed],
        &["pushed under another name"],
    );
    user.0.write("host.toml", "trust.'*' = ['ours.pub']");
    user.ok(&["reload"]);
    user.fails(&["install", &renamed], &["--take-over"]);

    user.0.write("host.toml", "trust.calc = []");
    user.ok(&["reload"]);
    user.fails(&["install", &moved], &["no key for calc"]);
}

#[test]
fn a_wrong_trust_table_is_explained() {
    let (registry, user) = with_keys();
    user.0
        .write("ours.key", fs::read(registry.file("ours.key")).unwrap());
    for (line, words) in [
        ("a = ['ours.key']", "is a private key"),
        ("a = ['host.toml']", "is not one public key"),
        ("a = ['absent.pub']", "does not exist"),
        ("'a*' = ['ours.pub']", "a prefix such as"),
        ("com.example = ['ours.pub']", "in quotes"),
    ] {
        user.0.write("host.toml", format!("[trust]\n{line}"));
        user.fails(
            &["check", "--config", "host.toml", calc(1).path()],
            &["host.toml:2", words],
        );
    }
}
