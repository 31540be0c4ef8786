//! Imports under names of their own, exports of other names, and optional imports.

use super::service;
use crate::support::{TestHost, TestPackage, assert_in_order, from_wat, from_wit, stub_from_wit};

/// Each of `exports` is an interface whose `get` gives that number.
fn provider(name: &str, exports: &[(&str, u32)]) -> TestPackage {
    let export = |(index, (name, number)): (usize, &(&str, u32))| {
        format!(
            r#"(core module $m{index} (func (export "get") (result i32) (i32.const {number})))
            (core instance $i{index} (instantiate $m{index}))
            (func $get{index} (result u32) (canon lift (core func $i{index} "get")))
            (instance $it{index} (export "get" (func $get{index})))
            (export {name} (instance $it{index}))"#
        )
    };
    let exports: String = exports.iter().enumerate().map(export).collect();
    service(name, from_wat(&format!("(component {exports})")), "")
}

/// Its `both` gives ten times the `get` of `near`, plus that of `far`.
fn client(near: &str, far: &str, uses: &str) -> TestPackage {
    let component = from_wat(&format!(
        r#"(component
        (import {near} (instance $near (export "get" (func (result u32)))))
        (import {far} (instance $far (export "get" (func (result u32)))))
        (core func $near (canon lower (func $near "get")))
        (core func $far (canon lower (func $far "get")))
        (core module $m
          (import "" "near" (func $near (result i32))) (import "" "far" (func $far (result i32)))
          (func (export "both") (result i32) (i32.add (i32.mul (call $near) (i32.const 10)) (call $far))))
        (core instance $i (instantiate $m
          (with "" (instance (export "near" (func $near)) (export "far" (func $far))))))
        (func (export "both") (result u32) (canon lift (core func $i "both"))))"#
    ));
    service("client", component, uses)
}

async fn both(packages: &[&TestPackage]) -> bindery::Result<String> {
    let host = TestHost::simulated("");
    host.load_all(packages).await?;
    host.bind("client/main").await?.call_wave("both()").await
}

const SOURCE: &str = r#""t:maps/source@1.2.0""#;

#[tokio::test(start_paused = true)]
async fn one_interface_under_two_names_reaches_two_providers() {
    let (one, two) = (
        provider("one", &[(SOURCE, 1)]),
        provider("two", &[(SOURCE, 2)]),
    );
    for note in ["", r#"(implements "t:maps/source@1.0.0")"#] {
        let (near, far) = (format!(r#""near" {note}"#), format!(r#""far" {note}"#));
        let client = client(&near, &far, "near = 'one/main'\nfar = 'two/main'");
        assert_eq!(both(&[&one, &two, &client]).await.unwrap(), "12", "{note}");
    }
}

#[tokio::test(start_paused = true)]
async fn interface_chooses_among_exports_and_its_absence_is_explained() {
    let one = provider("one", &[(SOURCE, 1), (r#""t:maps/backup@0.3.0""#, 2)]);
    let wire = |near: &str, far: &str| {
        let uses = format!(
            "near = {{ service = 'one/main' {near} }}\n'x:old/name' = {{ service = 'one/main' {far} }}"
        );
        client(r#""near""#, r#""x:old/name@9.0.0""#, &uses)
    };
    let named = wire(
        ", interface = 't:maps/backup'",
        ", interface = 't:maps/source@1.0.0'",
    );
    assert_eq!(both(&[&one, &named]).await.unwrap(), "21");

    let refusal = both(&[&one, &wire("", "")]).await.unwrap_err().to_string();
    let words = [
        "could be that of",
        "does not offer x:old/name",
        r#"interface = "t:maps/source@1.2.0""#,
    ];
    assert_in_order(&refusal, &words);
    let wrong = wire(
        ", interface = 't:maps/backup@0.4.0'",
        ", interface = 't:maps/source'",
    );
    let refusal = both(&[&one, &wrong]).await.unwrap_err().to_string();
    assert_in_order(&refusal, &["t:maps/backup@0.3.0, which is not compatible"]);
}

#[tokio::test(start_paused = true)]
async fn an_export_under_a_name_of_its_own_offers_what_it_implements() {
    let one = provider(
        "one",
        &[(&format!(r#""primary" (implements {SOURCE})"#), 1)],
    );
    let client = client(
        r#""near""#,
        SOURCE,
        "near = 'one/main'\n't:maps/source' = 'one/main'",
    );
    assert_eq!(both(&[&one, &client]).await.unwrap(), "11");
}

#[tokio::test]
async fn resources_follow_an_interface_to_its_other_name() {
    let wit = |package, world| {
        stub_from_wit(&format!(
            "package t:{package}; world it {{ {world} }}
            interface store {{ resource bucket {{ constructor(); size: func() -> u32; }} }}"
        ))
    };
    let uses = "'t:old/store' = { service = 'a/main', interface = 't:new/store' }";
    let packages = [
        service("a", wit("new", "export store;"), ""),
        service("b", wit("old", "import store; export f: func();"), uses),
    ];
    let checked = TestHost::new("").check(&packages).await;
    assert!(
        checked.problems.is_empty() && checked.warnings.is_empty(),
        "{checked:?}"
    );
}

/// Its `ask` passes on what its import `fetch` gives, a `result<u32, string>`.
fn asker(uses: &str) -> TestPackage {
    let component = from_wit(
        "package t:it; world it { import fetch: func() -> result<u32, string>;
            export ask: func() -> result<u32, string>; }",
        r#"(module (import "$root" "fetch" (func $fetch (param i32))) (memory (export "memory") 1)
        (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 64))
        (func (export "ask") (result i32) (call $fetch (i32.const 0)) (i32.const 0)))"#,
    );
    service("asker", component, uses)
}

fn answerer() -> TestPackage {
    let component = from_wit(
        "package t:it; world it { export answer: func() -> result<u32, string>; }",
        r#"(module (memory (export "memory") 1) (data (i32.const 4) "\2a")
        (func (export "answer") (result i32) (i32.const 0)))"#,
    );
    service("answerer", component, "")
}

#[tokio::test(start_paused = true)]
async fn an_optional_import_fails_as_unavailable_only_while_its_provider_is_absent() {
    let host = TestHost::simulated("");
    let asker =
        asker("fetch = { service = 'answerer/main', function = 'answer', optional = true }");
    let checked = host.check([&asker]).await;
    assert!(
        checked.problems.is_empty() && checked.warnings.is_empty(),
        "{checked:?}"
    );
    host.load(&asker).await.unwrap();
    let connection = host.bind("asker/main").await.unwrap();
    let ask = async || connection.call_wave("ask()").await.unwrap();
    assert_in_order(&ask().await, &["err(\"unavailable: ", "answerer"]);

    host.load(answerer()).await.unwrap();
    assert_eq!(ask().await, "ok(42)");
    host.uninstall("answerer").await.unwrap();
    assert_in_order(&ask().await, &["err(\"unavailable: "]);
}

#[tokio::test(start_paused = true)]
async fn a_line_that_cannot_work_is_refused_even_if_it_is_optional() {
    let host = TestHost::simulated("");
    let packages = [
        answerer(),
        asker("fetch = { service = 'answerer/main', optional = true }"),
    ];
    let refusal = host.load_all(&packages).await.unwrap_err().to_string();
    assert_in_order(&refusal, &["has no function `fetch`"]);

    let one = provider("one", &[(SOURCE, 1)]);
    let uses = "near = { service = 'one/main', function = 'other' }\nfar = { optional = true }";
    let refusal = both(&[&one, &client(r#""near""#, r#""far""#, uses)]).await;
    assert_in_order(&refusal.unwrap_err().to_string(), &["has no `service`"]);
    let uses = uses.replace("{ optional = true }", "'one/main'");
    let refusal = both(&[&one, &client(r#""near""#, r#""far""#, &uses)]).await;
    assert_in_order(
        &refusal.unwrap_err().to_string(),
        &["`function` is only for"],
    );
}

#[tokio::test]
async fn an_import_with_a_name_of_its_own_is_never_spread_over_interfaces() {
    let world = |items: &str| stub_from_wit(&format!("package t:it; world it {{ {items} }}"));
    let client = "import mine: interface { get: func() -> u32; delete: func(); } export f: func();";
    for (exports, words) in [
        (
            "export cache: interface { get: func() -> u32; } export accounts: interface { delete: func(); }",
            "no one interface",
        ),
        (
            "export mine: interface { get: func() -> u64; delete: func(); }
            export other: interface { get: func() -> u32; delete: func(); }",
            "has other types",
        ),
    ] {
        let packages = [
            service("a", world(exports), ""),
            service("b", world(client), "mine = 'a/main'"),
        ];
        let refusal = TestHost::new("").load_all(&packages).await.unwrap_err();
        assert_in_order(&refusal.to_string(), &[words]);
    }
}

#[tokio::test]
async fn resources_from_an_interface_with_only_types_can_be_renamed_or_passed_on() {
    let wit = |package, world| {
        stub_from_wit(&format!(
            "package t:{package}; world it {{ {world} }}
            interface types {{ resource bucket; }}
            interface store {{ use types.{{bucket}}; open: func() -> bucket; }}"
        ))
    };
    let uses = "'t:old/store' = { service = 'a/main', interface = 't:new/store' }
        't:old/types' = { service = 'a/main', interface = 't:new/types' }";
    let passes_on = "package t:mid; world it { export api; }
        interface api { use wasi:keyvalue/store@0.2.0-draft.{bucket}; keep: func(it: bucket); }
        package wasi:keyvalue@0.2.0-draft { interface store { resource bucket; } }";
    let packages = [
        service("a", wit("new", "export types; export store;"), ""),
        service("b", wit("old", "import store; export f: func();"), uses),
        service("c", stub_from_wit(passes_on), ""),
    ];
    let checked = TestHost::new("").check(&packages).await;
    assert!(
        checked.problems.is_empty() && checked.warnings.is_empty(),
        "{checked:?}"
    );
}

#[tokio::test]
async fn an_optional_line_that_misspells_a_service_is_warned_of() {
    let asker = asker("fetch = { service = 'answerer/mian', optional = true }");
    let checked = TestHost::new("").check([answerer(), asker]).await;
    assert!(checked.problems.is_empty(), "{checked:?}");
    assert_in_order(
        &format!("{:?}", checked.warnings),
        &["has no service `mian`"],
    );
}
