//! `push`, `pull`, and `oci://` in place of a path.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use data_encoding::BASE64;
use serde_json::{Value, json};

use super::server::{PASSWORD, Registry, USER};
use super::*;

fn with_assets() -> TestPackage {
    let package = calc(1);
    package.edit("version =", "assets = 'out'\nversion =");
    package.write(&format!("out/deep/{}/é.txt", "long-name".repeat(20)), "far");
    package.write("out/large", vec![7; 3 << 20]);
    package.write("secret.txt", "not in the manifest");
    fs::create_dir(package.file("out/empty")).unwrap();
    symlink("large", package.file("out/link")).unwrap();
    package
}

#[test]
fn a_package_comes_back_whole_and_always_has_the_same_digest() {
    let (registry, user, package) = (Registry::open(), User::new(), with_assets());
    let pushed = user.push(&package, &registry.at("tools/calc:1"));
    let uploads = registry.log().matches("\"POST ").count();
    assert_eq!(
        user.push(&with_assets(), &registry.at("tools/calc:again")),
        pushed
    );
    assert_eq!(registry.log().matches("\"POST ").count(), uploads);

    let other = User::new();
    assert_eq!(
        format!(
            "oci://{}",
            other.ok(&["pull", &registry.at("tools/calc:1"), "copy"])
        ),
        pushed
    );
    let copy = other.0.dir().join("copy");
    let diff = Command::new("diff")
        .args(["-r", "--no-dereference", package.path()])
        .arg(copy)
        .output();
    assert_eq!(
        String::from_utf8(diff.unwrap().stdout).unwrap(),
        format!("Only in {}: secret.txt\n", package.path())
    );
    other.fails(&["pull", &pushed, "copy"], &["copy is in the way"]);
    other.fails(
        &["pull", &registry.at("tools/calc:2"), "new"],
        &["calc:2", "no such repository or tag"],
    );
}

#[test]
fn a_reference_stands_wherever_a_path_is_read() {
    let (registry, user) = (Registry::open(), User::new());
    let (tagged, pushed) = (
        registry.at("calc"),
        user.push(&calc(1), &registry.at("calc")),
    );
    assert!(user.ok(&["check", &tagged]).starts_with("calc 1.0.0"));
    assert_eq!(user.ok(&["call", &tagged, "get()"]), "1");
    assert_eq!(
        user.ok(&["call", "--load", &pushed, "calc/main", "get()"]),
        "1"
    );
    let host = user.serve(&[&tagged]);
    assert_eq!(user.ok(&["call", "calc/main", "get()"]), "1");
    drop(host);

    let compute = guest("guests/compute");
    user.ok(&["push", compute.to_str().unwrap(), &registry.at("compute")]);
    assert!(
        user.ok(&["run", &registry.at("compute")])
            .contains("result=2")
    );
    user.ok(&[
        "push",
        guest("guests/speaker").to_str().unwrap(),
        &registry.at("speaker"),
    ]);
    user.ok(&["new", "--client", "--lang", "rust", "app"]);
    let mut add = user.command(&["add", &registry.at("speaker")]);
    Running::spawn(add.current_dir(user.0.dir().join("app")))
        .wait()
        .expect_code(0)
        .expect_said(&["added com.example.speaker"]);
}

#[test]
fn a_digest_that_was_fetched_needs_no_network_and_a_damaged_cache_is_fetched_again() {
    let (registry, user) = (Registry::open(), User::new());
    let (tagged, pushed) = (
        registry.at("calc"),
        user.push(&calc(1), &registry.at("calc")),
    );
    user.ok(&["check", &tagged]);
    for entry in fs::read_dir(user.0.dir().join("cache/registry")).unwrap() {
        fs::write(entry.unwrap().path(), "damaged").unwrap();
    }
    user.ok(&["check", &pushed]);
    let elsewhere = pushed.replace("/calc@", "/other@");
    user.fails(&["check", &elsewhere], &["has no manifest"]);

    drop(registry);
    assert_eq!(user.ok(&["call", &pushed, "get()"]), "1");
}

#[test]
fn a_pulled_build_command_does_not_run() {
    let (registry, user, package) = (Registry::open(), User::new(), calc(1));
    let witness = user.0.dir().join("built");
    package.edit(
        "[[service]]",
        &format!(
            "[build]\ncommand = 'touch {}'\n[[service]]",
            witness.display()
        ),
    );
    let pushed = user.push(&package, &registry.at("calc"));
    user.ok(&["run", "--build", &pushed]);
    let host = user.serve(&["--build", "--watch", &pushed]);
    user.ok(&["install", "--build", &pushed]);
    drop(host);
    user.run(&["pull", &pushed, "copy"])
        .expect_said(&["has a build command"]);
    assert!(!witness.exists());
}

#[test]
fn oras_copies_our_packages_and_reads_and_writes_lone_components() {
    let (registry, user) = (Registry::open(), User::new());
    user.push(&with_assets(), &registry.at("calc:1"));
    let (from, to) = (registry.at("calc:1"), registry.at("mirror/calc:1"));
    registry.tool(&format!(
        "oras cp --from-plain-http --to-plain-http {from} {to}"
    ));
    assert_eq!(User::new().ok(&["call", &to, "get()"]), "1");

    fs::write(registry.file("any.wasm"), answering(2)).unwrap();
    fs::write(
        registry.file("config"),
        r#"{"architecture":"wasm","os":"wasip2"}"#,
    )
    .unwrap();
    let (theirs, config) = (
        registry.at("acme/their-tool:1"),
        "application/vnd.wasm.config.v0+json",
    );
    registry.tool(&format!(
        "oras push --plain-http {theirs} --config config:{config} any.wasm:application/wasm"
    ));
    assert_eq!(
        user.ok(&["call", "--load", &theirs, "their-tool/main", "get()"]),
        "2"
    );

    let ours = registry.at("ours:1");
    user.ok(&["push", registry.file("any.wasm").to_str().unwrap(), &ours]);
    let read = |what| -> Value {
        serde_json::from_str(
            &registry
                .tool(&format!("oras manifest {what} --plain-http {ours}"))
                .stdout,
        )
        .unwrap()
    };
    let (manifest, described) = (read("fetch"), read("fetch-config"));
    assert_eq!(
        (
            &manifest["config"]["mediaType"],
            &manifest["layers"][0]["mediaType"]
        ),
        (&json!(config), &json!("application/wasm"))
    );
    assert_eq!(
        described["layerDigests"],
        json!([manifest["layers"][0]["digest"]])
    );
    assert_eq!(
        described["component"],
        json!({ "exports": ["get"], "imports": [] })
    );

    registry.tool(&format!(
        "oras push --plain-http {} config",
        registry.at("notes:1")
    ));
    user.fails(
        &["run", &registry.at("notes:1")],
        &["neither a Bindery package nor a lone component"],
    );
}

#[test]
fn sign_in_comes_from_dockers_config_or_its_helper() {
    let (registry, user, package) = (Registry::with_password(), User::new(), calc(1));
    let (host, to) = (&registry.host, registry.at("calc"));
    let push = ["push", package.path(), &to];
    user.fails(&push, &["401", "sign in with `docker login"]);
    let sign_in = |password: &str| {
        let auth = BASE64.encode(format!("{USER}:{password}").as_bytes());
        user.0.write(
            "docker/config.json",
            json!({ "auths": { host: { "auth": auth } } }).to_string(),
        );
    };
    sign_in("wrong");
    user.fails(&push, &["401", "sign in again"]);
    sign_in(PASSWORD);
    user.ok(&push);

    let other = User::new();
    other.0.write("docker/config.json", "{");
    other.fails(&["check", &to], &["config.json", "mend or remove"]);
    other.0.write(
        "docker/config.json",
        json!({ "credsStore": "test" }).to_string(),
    );
    other.fails(&["check", &to], &["credential helper", "PATH"]);
    let answer = json!({ "Username": USER, "Secret": PASSWORD });
    let helper = format!("#!/bin/sh\nread -r host; [ \"$host\" = {host} ] && echo '{answer}'");
    other.0.write("docker-credential-test", helper);
    fs::set_permissions(
        other.0.dir().join("docker-credential-test"),
        fs::Permissions::from_mode(0o755),
    )
    .unwrap();
    let mut check = other.command(&["check", &to]);
    let finished =
        Running::spawn(check.env("PATH", other.0.dir()).env("BINDERY_LOG", "debug")).wait();
    assert!(!finished.expect_code(0).stderr.contains(PASSWORD));
}

#[test]
fn tls_is_checked() {
    let (registry, user, package) = (Registry::with_tls(), User::new(), calc(1));
    let push = ["push", package.path(), &registry.at("calc")];
    user.fails(&push, &["certificate", "SSL_CERT_FILE"]);
    Running::spawn(
        user.command(&push)
            .env("SSL_CERT_FILE", registry.file("cert.pem")),
    )
    .wait()
    .expect_code(0);
}

#[test]
fn compiling_is_bounded_and_the_host_serves_on() {
    let (registry, user) = (Registry::open(), User::new());
    let _host = user.serve(&[]);
    user.ok(&["install", calc(1).path()]);
    let large = user.push(&TestPackage::probe("large"), &registry.at("large"));
    user.fails(
        &["install", &large, "--compile-timeout", "10ms"],
        &["took more than 10ms", "--compile-timeout"],
    );
    user.fails(
        &["install", &large, "--compile-memory", "4MiB"],
        &["more than 4", "--compile-memory"],
    );
    assert_eq!(user.ok(&["call", "calc/main", "get()"]), "1");
    assert!(!user.ok(&["list"]).contains("large"));
}
