//! What cannot run is refused before it is compiled, in one report.

use bindery::Host;

use super::service;
use crate::support::{TestPackage, assert_in_order, from_wat, stub_from_wit};

/// The report. Nothing may have reached the code cache.
async fn refusal(packages: &[TestPackage]) -> String {
    let cache = tempfile::tempdir().unwrap();
    let host = Host::builder()
        .cache_dir(cache.path().join("code"))
        .build()
        .unwrap();
    let report = host.load_all(packages).await.unwrap_err().to_string();
    let compiled = std::fs::read_dir(cache.path().join("code")).unwrap();
    assert_eq!(compiled.count(), 0, "{report}");
    report
}

/// Imports each of these interfaces with one function, and has `more` in its core module.
fn importing(names: &[&str], more: &str) -> Vec<u8> {
    let import = |name| format!(r#"(import "{name}" (instance (export "get" (func))))"#);
    let imports: String = names.iter().map(import).collect();
    from_wat(&format!(
        r#"(component {imports} (core module $m (func (export "f")) {more})
        (core instance $i (instantiate $m)) (func (export "f") (canon lift (core func $i "f"))))"#
    ))
}

#[tokio::test]
async fn each_missing_import_is_named_with_advice_for_its_kind() {
    let names = [
        "wasi:cli/environment@0.2.0-rc-2023-11-10",
        "wasi:clocks/timezone@0.2.0",
        "wasi:keyvalue/store@0.1.0",
        "fermyon:spin/sqlite@2.0.0",
        "acme:db/query@1.0.0",
    ];
    let report = refusal(&[service("a", importing(&names, ""), "")]).await;
    assert_in_order(
        &report,
        &[
            names[0],
            "wasi:cli 0.2.x",
            names[1],
            "with monotonic-clock, wall-clock",
            names[2],
            "0.2.0-draft or 0.2.0-draft2",
            names[3],
            "only Spin has it",
            names[4],
            r#""acme:db/query" = "PACKAGE/SERVICE""#,
        ],
    );
}

#[tokio::test]
async fn one_problem_does_not_hide_a_missing_import() {
    let missing = "acme:db/query@1.0.0, which nobody provides";
    for (wrong, more, words) in [
        ("wasi:random/random@0.2.0", "", "do not fit this host"),
        (
            "acme:db/other@1.0.0",
            "(memory 1 1 shared)",
            "without threads",
        ),
        (
            "acme:db/other@1.0.0",
            "(func try catch_all end)",
            "legacy encoding",
        ),
    ] {
        let component = importing(&[wrong, "acme:db/query@1.0.0"], more);
        assert_in_order(
            &refusal(&[service("a", component, "")]).await,
            &[words, missing],
        );
    }
}

#[tokio::test]
async fn a_release_candidate_of_wasi_0_3_is_refused_with_the_versions_that_there_are() {
    let component = from_wat(
        r#"(component (import "wasi:clocks/monotonic-clock@0.3.0-rc-2025-09-16"
            (instance (export "wait-for" (func async (param "how-long" u64))))))"#,
    );
    let report = refusal(&[service("a", component, "")]).await;
    assert_in_order(
        &report,
        &[
            "monotonic-clock@0.3.0-rc",
            "nobody provides",
            "0.2.x",
            "0.3.x",
        ],
    );
}

#[tokio::test]
async fn a_good_package_is_not_compiled_beside_one_whose_types_do_not_fit_it() {
    let world = |line| stub_from_wit(&format!("package t:it; world it {{ {line} }}"));
    let packages = [
        service("a", world("export get: func() -> u32;"), ""),
        service(
            "b",
            world("import get: func() -> u64; export f: func();"),
            "get = 'a/main'",
        ),
    ];
    assert_in_order(
        &refusal(&packages).await,
        &["a/main does not provide this", "u64"],
    );
}

#[tokio::test]
async fn a_type_too_large_for_any_memory_is_refused() {
    let many =
        r#"(param "a" $big) (param "b" $big) (param "c" $big) (param "d" $big) (param "e" $big)"#;
    for params in [
        r#"(param "a" (list u64 536870912))"#,
        r#"(param "a" (list $big 5))"#,
        many,
    ] {
        let component = format!(
            r#"(component (type $big (list u64 130000000)) (import "get" (func {params})))"#
        );
        let report = refusal(&[service("a", from_wat(&component), "")]).await;
        assert_in_order(&report, &["too large for any memory"]);
    }
}
