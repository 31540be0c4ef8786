//! Registries that misbehave, or have what the real one lacks.

use std::fs;
use std::io::{self, Read, Write};

use serde_json::{Value, json};
use tar::EntryType;

use super::mock::{Artifact, Exchange, Mock, digest};
use super::server::Registry;
use super::*;

const WASM: &str = "application/wasm";

fn lone() -> Artifact {
    Artifact::new(
        "application/vnd.wasm.config.v0+json",
        &[(WASM, "a.wasm", &answering(1))],
    )
}

fn package(layers: &[(&str, &str, &[u8])]) -> Artifact {
    let manifest = "[package]\nname = 'calc'\nassets = 'assets'\n[[service]]\nname = 'main'\ncomponent = 'a.wasm'";
    let first = (
        "application/vnd.bindery.package.manifest.v1+toml",
        "",
        manifest.as_bytes(),
    );
    Artifact::new(
        "application/vnd.bindery.package.config.v1+json",
        &[&[first], layers].concat(),
    )
}

/// Each entry is a type, a name and a link's target.
fn with_assets(entries: &[(EntryType, &str, &str)]) -> Artifact {
    let mut archive = tar::Builder::new(Vec::new());
    for (ty, name, target) in entries {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.as_old_mut().linkname[..target.len()].copy_from_slice(target.as_bytes());
        header.set_entry_type(*ty);
        header.set_size(0);
        header.set_cksum();
        archive.append(&header, io::empty()).unwrap();
    }
    with_archive(&archive.into_inner().unwrap())
}

fn with_archive(archive: &[u8]) -> Artifact {
    let assets = ("application/vnd.bindery.package.assets.v1.tar", "", archive);
    package(&[(WASM, "a.wasm", &answering(1)), assets])
}

/// Answers as `lone` does, but for the requests that have `part` in their path.
fn lone_but(
    part: &'static str,
    answer: impl Fn(&mut Exchange) -> io::Result<()> + Send + Sync + 'static,
) -> Mock {
    let artifact = lone();
    Mock::new(move |it| {
        if it.asks_for(part) {
            answer(it)
        } else {
            artifact.answer(it)
        }
    })
}

#[track_caller]
fn assert_refused(mock: Mock, words: &[&str]) {
    assert_refused_at(&mock.reference(), words);
}

#[track_caller]
fn assert_refused_at(reference: &str, words: &[&str]) {
    let user = User::new();
    let finished = user.run(&["pull", "--registry-timeout", "1s", reference, "copy"]);
    assert!(
        !finished
            .expect_code(1)
            .expect_said(words)
            .stderr
            .contains('\x1b')
    );
    let names = |dir| {
        fs::read_dir(user.0.dir().join(dir))
            .unwrap()
            .map(|it| it.unwrap().file_name())
    };
    assert!(names("").all(|it| it == "cache"));
    assert!(names("cache/registry").all(|it| !it.to_string_lossy().starts_with("scratch")));
}

fn serving(artifact: Artifact) -> Mock {
    Mock::new(move |it| artifact.answer(it))
}

#[test]
fn wrong_digests_are_refused() {
    let same_size = lone_but("/blobs/", |it| it.send("200 OK", answering(2)));
    assert_refused(same_size, &["what the registry sent for", "has the digest"]);
    let reference = format!("{}@{}", serving(lone()).reference(), digest(b"another"));
    assert_refused_at(
        &reference,
        &["what the registry sent for", "has the digest"],
    );
}

#[test]
fn nothing_is_read_without_a_bound() {
    let endless = |it: &mut Exchange| it.send_without_end("200 OK");
    assert_refused(lone_but("/manifests/", endless), &["manifest is over 4"]);
    assert_refused(lone_but("/blobs/", endless), &["sent more than the"]);
    assert_refused(
        lone_but("/blobs/", |it| it.send_without_end("403 Forbidden")),
        &["403"],
    );
    let tokens = lone_but("/token", endless).host;
    let challenge =
        format!("401 Unauthorized\nwww-authenticate: Bearer realm=\"http://{tokens}/token\"");
    assert_refused(
        lone_but("/", move |it| it.send(&challenge, "")),
        &["token is over 1"],
    );
    let to_itself = |it: &mut Exchange| it.send("307 Temporary Redirect\nlocation: /blobs/", "");
    assert_refused(lone_but("/blobs/", to_itself), &["redirects without end"]);
}

#[test]
fn a_silent_registry_and_a_cut_connection_are_given_up_on() {
    let silent = |it: &mut Exchange| it.stream.read(&mut [0]).map(drop);
    assert_refused(
        lone_but("/manifests/", silent),
        &["4 attempts", "--registry-timeout"],
    );
    let cut = |it: &mut Exchange| {
        it.begin("200 OK\ncontent-length: 99")
            .and(it.stream.write_all(b"\0asm"))
    };
    assert_refused(lone_but("/blobs/", cut), &["4 attempts", "cut midway"]);
}

#[test]
fn a_bad_manifest_is_refused_before_any_layer_is_fetched() {
    for (key, value, words) in [
        ("size", json!(1u64 << 40), "the limit is 256"),
        ("size", json!(-1), "manifest is not valid"),
        ("urls", json!(["http://127.0.0.1/"]), "has `urls`"),
        (
            "digest",
            json!("sha256:../../x"),
            "64 lower-case hex digits",
        ),
        ("mediaType", json!("\u{1b}[2J"), "neither a Bindery package"),
    ] {
        let mut artifact = lone();
        artifact.manifest["layers"][0][key] = value;
        let mock = serving(artifact);
        assert_refused_at(&mock.reference(), &[words]);
        assert_eq!(mock.requests().len(), 1);
    }
    let error = json!({ "errors": [{ "message": "\u{1b}[2Jgone" }] }).to_string();
    assert_refused(
        lone_but("/", move |it| it.send("410 Gone", &error)),
        &["410", "gone"],
    );
}

#[test]
fn no_name_leaves_the_folder() {
    for title in [
        "../a.wasm",
        "/tmp/a.wasm",
        ".git/config",
        "bindery.toml",
        "",
    ] {
        assert_refused(
            serving(package(&[(WASM, title, b"")])),
            &["no component of its bindery.toml"],
        );
    }
    assert_refused(serving(package(&[])), &["no layer for `a.wasm`"]);

    let (file, link, folder) = (
        EntryType::Regular,
        EntryType::Symlink,
        (EntryType::Directory, "assets", ""),
    );
    for (entries, words) in [
        (&[(file, "assets/../../x", "")][..], "leaves its folder"),
        (&[(file, "/assets/x", "")], "leaves its folder"),
        (&[(file, "beside", "")], "leaves its folder"),
        (
            &[
                folder,
                (link, "assets/up", "../.."),
                (file, "assets/up/x", ""),
            ],
            "cannot unpack",
        ),
        (
            &[folder, (link, "assets/up", "../bindery.toml")],
            "link to nothing inside the assets",
        ),
        (
            &[folder, (link, "assets/root", "/")],
            "cannot make the link",
        ),
        (&[(link, "assets", "..")], "cannot make the link"),
        (&[(file, "assets/uncounted/folders/x", "")], "cannot unpack"),
        (&[(EntryType::Link, "assets/x", "a.wasm")], "is not a file"),
        (&[(EntryType::Fifo, "assets/x", "")], "is not a file"),
        (
            &[(file, "assets/x", ""), (file, "assets/x", "")],
            "cannot unpack",
        ),
    ] {
        assert_refused(serving(with_assets(entries)), &[words]);
    }
    let mut archive = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_size(0);
    archive
        .append_data(&mut header, "a".repeat(1 << 20), io::empty())
        .unwrap();
    assert_refused(
        serving(with_archive(&archive.into_inner().unwrap())),
        &["header is too long"],
    );
}

#[test]
fn a_busy_registry_is_asked_again_and_a_cut_download_goes_on_where_it_stopped() {
    let (artifact, bytes) = (lone(), answering(1));
    let mock = Mock::new(move |it| match (it.asks_for("/blobs/"), it.earlier) {
        (false, 0) => it.send("429 Too Many Requests\nretry-after: 0", ""),
        (true, 0) => it.send("503 Service Unavailable", ""),
        (true, 1) => it
            .begin(&format!("200 OK\ncontent-length: {}", bytes.len()))
            .and(it.stream.write_all(&bytes[..10])),
        (true, _) if it.head.contains("range: bytes=10-") => {
            it.send("206 Partial Content", &bytes[10..])
        }
        (true, _) => it.send("400 Bad Request", ""),
        (false, _) => artifact.answer(it),
    });
    assert_eq!(User::new().ok(&["call", &mock.reference(), "get()"]), "1");
}

#[test]
fn a_token_is_fetched_with_the_password_and_shown_only_to_the_registry() {
    let tokens = Mock::new(|it| it.send("200 OK", r#"{"token":"t0ken"}"#));
    let (storage, artifact) = (serving(lone()), lone());
    let challenge = format!(
        "401 Unauthorized\nwww-authenticate: Bearer realm=\"http://{}/t\",service=\"s\"",
        tokens.host
    );
    let redirect = format!(
        "307 Temporary Redirect\nlocation: http://{}/{}",
        storage.host,
        digest(&answering(1))
    );
    let mock = Mock::new(move |it| match it.head.contains("Bearer t0ken") {
        false => it.send(&challenge, ""),
        true if it.asks_for("/blobs/") => it.send(&redirect, ""),
        true => artifact.answer(it),
    });
    let user = User::new();
    user.0.write(
        "docker/config.json",
        json!({ "auths": { &mock.host: { "auth": "YTpi" } } }).to_string(),
    );
    assert_eq!(user.ok(&["call", &mock.reference(), "get()"]), "1");
    assert_in_order(
        &tokens.requests()[0],
        &["service=s&scope=repository%3Acalc%3Apull ", "Basic YTpi"],
    );
    assert!(!storage.requests()[0].contains("authorization"));
}

#[test]
fn signatures_are_found_through_the_referrers_api_too() {
    let (registry, user) = (Registry::open(), User::new());
    let pushed = user.push(&calc(1), &registry.at("calc"));
    registry.tool("cosign generate-key-pair");
    registry.sign("cosign", &pushed);
    let index = registry
        .tool(&format!(
            "oras manifest fetch --plain-http {}",
            pushed.replace("@sha256:", ":sha256-")
        ))
        .stdout;
    assert!(serde_json::from_str::<Value>(&index).unwrap()["manifests"].is_array());

    let real = registry.host.clone();
    let mock = Mock::new(
        move |it| match it.head.split(' ').nth(1).unwrap().to_owned() {
            path if path.contains("/referrers/") => it.send("200 OK", &index),
            path if path.contains("/sha256-") => it.send("404 Not Found", ""),
            path => it.send(
                &format!("307 Temporary Redirect\nlocation: http://{real}{path}"),
                "",
            ),
        },
    );
    user.0.write(
        "host.toml",
        format!("trust.calc = [{:?}]", registry.file("cosign.pub")),
    );
    user.ok(&["check", "--config", "host.toml", &mock.reference()]);
}
