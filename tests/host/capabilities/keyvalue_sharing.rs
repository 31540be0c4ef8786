//! Who shares a key-value store, and what it outlives.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use futures::future::join_all;
use rustix::process::Signal;
use tempfile::TempDir;

use super::wasi_user::{NO_SPACE, WasiUser, package};
use crate::support::{Cli, TestHost};

const OPEN: &str = r#"open(draft2, "b")"#;
const SET: &str = r#"set("k", "kept")"#;
const GET: &str = r#"get("k")"#;
const KEPT: &str = r#"ok(some("kept"))"#;

async fn in_state(state: &Path, config: &str) -> WasiUser {
    WasiUser::on(
        TestHost::from(TestHost::builder(config).state_dir(state)),
        "a",
    )
    .await
}

/// The result of one call on the running host, with the bucket open.
fn call(cli: &Cli, call: &str) -> String {
    let results = cli.ok(["call", "a/main", OPEN, call]);
    results.strip_prefix("ok\n").unwrap().trim_end().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_is_shared_by_the_processes_of_one_package_and_user() {
    let user = WasiUser::on(TestHost::new("users = [0, 10]"), "a").await;
    user.gives(OPEN, "ok").await;
    user.gives(SET, "ok").await;
    for (other, sees) in [
        (user.service("a/second").await, KEPT),
        (user.service_as(10, "a/main").await, "ok(none)"),
        (WasiUser::on(user.host.clone(), "b").await, "ok(none)"),
    ] {
        other.gives(OPEN, "ok").await;
        other.gives(GET, sees).await;
    }
    user.gives(r#"list-folder("/data")"#, "ok([])").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_isolated_service_has_no_store() {
    let isolated = WasiUser::with("").await.service("a/isolated").await;
    for open in [r#"open(draft, "b")"#, OPEN] {
        isolated.gives(open, r#"err("AccessDenied")"#).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_count_is_lost_among_processes_and_hosts() {
    const TIMES: i64 = 200;
    let state = TempDir::new().unwrap();
    let mut users = Vec::new();
    for _host in 0..2 {
        let user = in_state(state.path(), "timeouts.call = '1h'").await;
        users.extend([user.service("a/second").await, user].map(Arc::new));
    }
    for (version, count) in [
        ("draft", format!(r#"increment("text", 1, {TIMES})"#)),
        ("draft2", format!(r#"increment("bytes", 1, {TIMES})"#)),
        (
            "draft2",
            format!(r#"count-by-swapping("swapped", {TIMES})"#),
        ),
    ] {
        let counters = users.iter().cloned().map(|user| {
            let count = count.clone();
            tokio::spawn(async move {
                user.gives(&format!(r#"open({version}, "b")"#), "ok").await;
                let counted = user.connection.call_wave(&count).await.unwrap();
                let numbers = counted.trim_start_matches("ok(").trim_end_matches(')');
                serde_json::from_str::<Vec<i64>>(numbers).expect(&counted)
            })
        });
        let mut numbers: Vec<_> = join_all(counters)
            .await
            .into_iter()
            .flat_map(Result::unwrap)
            .collect();
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(1..=4 * TIMES), "from {count}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_host_counts_the_store_and_may_delete_from_it_over_the_limit() {
    let state = TempDir::new().unwrap();
    let first = in_state(state.path(), "").await;
    first.gives(OPEN, "ok").await;
    assert_eq!(
        first
            .call::<Result<(), String>>("set", ("k", "x".repeat(2 << 20)))
            .await,
        Ok(())
    );
    first.host.shutdown().await;

    let next = in_state(state.path(), "limits.data = '1 MiB'").await;
    let write = r#"make-file("/data/file", 500000)"#;
    next.gives(write, NO_SPACE).await;
    next.gives(OPEN, "ok").await;
    next.gives(r#"delete("k")"#, "ok").await;
    next.gives(write, "ok").await;
}

#[test]
fn a_write_that_has_returned_survives_a_killed_host() {
    let (cli, package) = (Cli::new(), package("a"));
    for kills in 0..3 {
        let host = cli.serve(&[package.path()]);
        assert_eq!(
            call(&cli, r#"increment("n", 1, 1)"#),
            format!("ok([{}])", kills + 1)
        );
        host.stop(Signal::KILL);
    }
}

#[test]
fn a_store_outlives_updates_and_uninstalling_but_not_a_purge() {
    let (cli, package) = (Cli::new(), package("a"));
    let _host = cli.serve(&[]);
    let install = || cli.ok(["install", package.path()]);
    let store = cli.state().join("data/a/0.keyvalue");
    install();
    assert_eq!(call(&cli, SET), "ok");
    install();
    assert_eq!(call(&cli, GET), KEPT);
    cli.ok(["uninstall", "a"]);
    install();
    assert_eq!(call(&cli, GET), KEPT);

    assert!(store.is_dir());
    cli.ok(["uninstall", "--purge", "a"]);
    assert!(!store.exists());
    install();
    assert_eq!(call(&cli, GET), "ok(none)");
    assert_eq!(call(&cli, SET), "ok");
    assert!(store.is_dir());
}

#[test]
fn a_damaged_store_is_an_error_for_the_guest() {
    let (cli, package) = (Cli::new(), package("a"));
    cli.ok(["call", "--load", package.path(), "a/main", OPEN, SET]);
    for file in fs::read_dir(cli.state().join("data/a/0.keyvalue")).unwrap() {
        fs::write(file.unwrap().path(), [b'x'; 8192]).unwrap();
    }
    // Whether `open` or the first use finds out is up to the host.
    let results = cli
        .run(["call", "--load", package.path(), "a/main", OPEN, GET])
        .stdout;
    assert!(results.contains(r#"err("Other("#), "{results}");
    assert!(!results.contains(cli.dir().to_str().unwrap()), "{results}");
}

#[tokio::test]
async fn a_refused_write_leaves_nothing_on_disk() {
    let state = TempDir::new().unwrap();
    let user = in_state(state.path(), "limits.data = '4 MiB'").await;
    // Each row repeats the bucket's name, so this small call asks for tens of MiB.
    let open = format!("open(draft2, {:?})", "b".repeat(4096));
    user.gives(&open, "ok").await;
    let entries: Vec<_> = (0..3000).map(|key| (key.to_string(), "")).collect();
    let refusal: Result<(), String> = user.call("set-many", (entries,)).await;
    assert!(refusal.unwrap_err().contains("`limits.data`"));
    let files = fs::read_dir(state.path().join("data/a/0.keyvalue")).unwrap();
    let bytes: u64 = files.map(|it| it.unwrap().metadata().unwrap().len()).sum();
    assert!(bytes < 100_000, "{bytes}");
    user.gives(SET, "ok").await;
}
