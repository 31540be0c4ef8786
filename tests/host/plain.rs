//! Components that have never heard of Bindery, as services and as clients.

use bindery::{Connection, Error, RemoteError, Resource};

use crate::support::*;

async fn user() -> (TestHost, Connection) {
    user_with("").await
}

async fn user_with(config: &str) -> (TestHost, Connection) {
    let host = TestHost::simulated(config);
    host.load(guest("tests/guests/plain")).await.unwrap();
    let user = host.bind("test.plain/user").await.unwrap();
    (host, user)
}

async fn play(user: &Connection, scenario: &str) -> String {
    user.call("scenario", (scenario,)).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_provider_starts_at_the_first_call_and_stays_bound_for_the_callers_life() {
    let (host, user) = user().await;
    assert_eq!(host.snapshot().processes.len(), 1);
    assert_eq!(play(&user, "version").await, "7");
    assert_eq!(play(&user, "destroyed").await, "");
    let snapshot = host.snapshot();
    let store = snapshot
        .services
        .iter()
        .find(|it| it.name == "test.plain/store")
        .unwrap();
    assert_eq!(store.bindings[0].connections.len(), 1);

    host.kill_process("test.plain").await;
    host.wait_for("on-destroy test.plain/store").await;
}

#[tokio::test(start_paused = true)]
async fn constructors_methods_and_statics_work_and_interfaces_share_a_resource() {
    let (_host, user) = user().await;
    assert_eq!(play(&user, "methods").await, r#"[1, 2, 1] 5 ["b"]"#);
    assert_eq!(play(&user, "destroyed").await, "a");
}

#[tokio::test(start_paused = true)]
async fn resources_cross_inside_variants_lists_and_records() {
    let (_host, user) = user().await;
    assert_eq!(play(&user, "nested").await, r#"["x", "z"] ["y", "x", "z"]"#);
    assert_eq!(play(&user, "destroyed").await, "");
}

#[tokio::test(start_paused = true)]
async fn a_resource_can_be_lent_and_given_to_a_third_process_and_is_destroyed_once() {
    let (_host, user) = user().await;
    assert_eq!(play(&user, "pass on").await, "1");
    assert_eq!(play(&user, "destroyed").await, "");
    assert_eq!(play(&user, "take back").await, "Some(3)");
    assert_eq!(play(&user, "destroyed").await, "passed");
    assert_eq!(play(&user, "destroyed").await, "");
}

#[tokio::test(start_paused = true)]
async fn a_resource_is_destroyed_when_its_holder_dies() {
    let (host, user) = user().await;
    play(&user, "pass on").await;
    host.kill_process("test.plain:keeper").await;
    assert_eq!(play(&user, "destroyed").await, "passed");
}

#[tokio::test(start_paused = true)]
async fn resources_that_come_and_go_use_up_no_limit() {
    let (_host, user) = user_with("[limits]\nhandles = 2\nobjects = 2").await;
    assert_eq!(play(&user, "churn").await, "200");
}

#[tokio::test(start_paused = true)]
async fn a_call_waits_for_a_restart_and_a_resource_from_before_it_is_an_error() {
    let (host, user) = user().await;
    play(&user, "hold").await;
    assert!(play(&user, "crash").await.starts_with("Err(\"dead-object"));
    assert_eq!(play(&user, "use new").await, "Ok(1)");
    assert!(
        play(&user, "use held")
            .await
            .starts_with("Some(Err(\"dead-object")
    );
    // Dropping the old one destroys nothing of the new process's.
    play(&user, "hold").await;
    assert_eq!(play(&user, "destroyed").await, "new");
    assert_eq!(host.log().matches("process died").count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_failed_call_with_no_error_to_return_ends_the_caller_with_the_cause() {
    let (host, user) = user().await;
    let outcome = user
        .call::<String>("scenario", ("crash with no error",))
        .await;
    assert!(
        matches!(outcome, Err(Error::Call(RemoteError::DeadObject))),
        "{outcome:?}"
    );
    let death = host
        .wait_for("test.plain: process died (crashed)")
        .await
        .kind
        .to_string();
    assert_in_order(
        &death,
        &[
            "test:plain/counters.crash-with-no-error failed",
            "dead-object",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn the_operator_holds_resources_as_values_and_in_wave() {
    let (host, _user) = user().await;
    let store = host.bind("test.plain/store").await.unwrap();
    let counter: Resource = store.call("counter", ("mine",)).await.unwrap();
    assert_eq!(
        store
            .call::<u32>("counter.bump", (&counter,))
            .await
            .unwrap(),
        1
    );
    let twice = store
        .call::<Resource>("counter.merge", (&counter, &counter))
        .await;
    assert!(
        matches!(twice, Err(Error::Call(RemoteError::Failed(_)))),
        "{twice:?}"
    );
    drop(counter);
    assert_eq!(store.call_wave("destroyed()").await.unwrap(), r#"["mine"]"#);

    assert_eq!(
        store.call_wave(r#"counter("wave")"#).await.unwrap(),
        "handle(1)"
    );
    assert_eq!(
        store
            .call_wave("counters.counter.bump(handle(1))")
            .await
            .unwrap(),
        "1"
    );
    assert_eq!(
        store
            .call_wave("total([handle(1), handle(1)])")
            .await
            .unwrap(),
        "2"
    );
}

fn adder(interface: &str, ty: &str) -> Vec<u8> {
    let (package, version) = interface.split_once("/math").unwrap();
    from_wit(
        &format!(
            "package {package}{version}; interface math {{ add: func(a: {ty}, b: {ty}) -> {ty}; }} world w {{ export math; }}"
        ),
        &format!(
            r#"(module (func (export "{interface}#add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1))))"#
        ),
    )
}

fn provider(interface: &str, ty: &str, keys: &str) -> TestPackage {
    TestPackage::new(&format!(
        "package.name = 'provider'\n[[service]]\nname = 'math'\ncomponent = 'a.wasm'\n{keys}"
    ))
    .with("a.wasm", adder(interface, ty))
}

fn client(uses: &str) -> TestPackage {
    let component = from_wit(
        "package test:sums@1.1.0; interface math { add: func(a: s32, b: s32) -> s32; }
         world w { import math; export double: func(n: s32) -> s32; }",
        r#"(module (import "test:sums/math@1.1.0" "add" (func $add (param i32 i32) (result i32)))
             (func (export "double") (param i32) (result i32) (call $add (local.get 0) (local.get 0))))"#,
    );
    TestPackage::new(&format!(
        "package.name = 'client'\n[uses]\n{uses}\n[[service]]\nname = 'main'\ncomponent = 'a.wasm'"
    ))
    .with("a.wasm", component)
}

const WIRED: &str = "'test:sums/math' = 'provider/math'";

#[tokio::test(start_paused = true)]
async fn a_compatible_version_provides_an_import_and_an_update_moves_the_client_along() {
    let host = TestHost::simulated("");
    host.load_all([
        provider("test:sums/math@1.0.3", "s32", "exported = true"),
        client(WIRED),
    ])
    .await
    .unwrap();
    let client = host.bind("client/main").await.unwrap();
    assert_eq!(client.call::<i32>("double", (4,)).await.unwrap(), 8);
    host.load(provider("test:sums/math@1.4.0", "s32", "exported = true"))
        .await
        .unwrap();
    assert_eq!(client.call::<i32>("double", (5,)).await.unwrap(), 10);
}

#[tokio::test(start_paused = true)]
async fn a_plain_import_passes_the_same_access_checks_as_a_bind() {
    for (keys, reason) in [
        ("", "not exported"),
        ("exported = true\npermission = 'test.SUMS'", "test.SUMS"),
    ] {
        let host = TestHost::simulated("");
        host.load_all([provider("test:sums/math@1.1.0", "s32", keys), client(WIRED)])
            .await
            .unwrap();
        host.bind("client/main")
            .await
            .unwrap()
            .call::<i32>("double", (4,))
            .await
            .unwrap_err();
        assert_in_order(&host.log(), &["client: process died", "denied", reason]);
        assert!(!host.log().contains("provider: process started"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_or_missing_uses_line_is_refused_at_load_with_help() {
    let good = "test:sums/math@1.0.0";
    let cases: [(&str, &str, &str, &[&str]); 6] = [
        (
            "",
            good,
            "s32",
            &[
                "nobody provides",
                r#"add this under [uses]: "test:sums/math" = "provider/math""#,
            ],
        ),
        (
            WIRED,
            good,
            "u32",
            &[
                "bindery.toml:3:",
                "`test:sums/math.add` has other types",
                "s32",
                "u32",
            ],
        ),
        (
            WIRED,
            "test:sums/math@2.0.0",
            "s32",
            &["test:sums/math@2.0.0, which is not compatible"],
        ),
        (
            "'test:sums/math' = 'provider/maths'",
            good,
            "s32",
            &["no service `maths`", r#""provider/math" provides it"#],
        ),
        (
            "'test:sums/math' = 'absent/math'",
            good,
            "s32",
            &["absent is not loaded"],
        ),
        (
            "'test:sums/mth' = 'provider/math'",
            good,
            "s32",
            &[r#"did you mean "test:sums/math""#],
        ),
    ];
    let host = TestHost::simulated("");
    for (uses, interface, ty, expected) in cases {
        let refusal = host
            .load_all([provider(interface, ty, "exported = true"), client(uses)])
            .await
            .unwrap_err();
        assert_in_order(&refusal.to_string(), expected);
    }
    assert!(host.packages().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_provider_in_its_clients_own_process_is_refused() {
    let package = client("'test:sums/math' = 'client/math'")
        .with("b.wasm", adder("test:sums/math@1.1.0", "s32"));
    package.edit(
        "[[service]]",
        "[[service]]\nname = 'math'\ncomponent = 'b.wasm'\n[[service]]",
    );
    let refusal = TestHost::simulated("").load(package).await.unwrap_err();
    assert_in_order(
        &refusal.to_string(),
        &["same process", r#"process = ":math""#],
    );
}

#[tokio::test(start_paused = true)]
async fn two_plain_services_that_call_each_other_meet_a_deadlock_and_do_not_hang() {
    let side = |me: &str, other: &str| {
        let component = from_wit(
            &format!(
                "package test:ring; world w {{ import {other}: func(); export {me}: func(); }}"
            ),
            &format!(
                r#"(module (import "$root" "{other}" (func $other)) (func (export "{me}") (call $other)))"#
            ),
        );
        let manifest = format!(
            "package.name = '{me}'\nuses.{other} = '{other}/main'\n[[service]]\nname = 'main'\ncomponent = 'a.wasm'\nexported = true"
        );
        TestPackage::new(&manifest).with("a.wasm", component)
    };
    let host = TestHost::simulated("");
    host.load_all([side("ping", "pong"), side("pong", "ping")])
        .await
        .unwrap();
    host.bind("ping/main")
        .await
        .unwrap()
        .call::<()>("ping", ())
        .await
        .unwrap_err();
    assert_in_order(&host.log(), &["pong: process died", "deadlock"]);
}

#[tokio::test(start_paused = true)]
async fn a_service_offers_only_its_interfaces() {
    let package = TestPackage::new("package.name = 'p'\n[[service]]\nname = 's'\ncomponent = 'a.wasm'\ninterfaces = ['version']")
        .with("a.wasm", std::fs::read(guest("tests/guests/plain/store.wasm")).unwrap());
    let host = TestHost::simulated("");
    host.load(&package).await.unwrap();
    let service = host.bind("p/s").await.unwrap();
    assert_eq!(service.call_wave("version()").await.unwrap(), "7");
    assert!(matches!(
        service.call_wave("destroyed()").await,
        Err(Error::NotFound(_))
    ));
    assert_eq!(service.binder().unwrap().descriptor(), "");

    package.edit("['version']", "['wasi:cli/run']");
    assert_in_order(
        &host.load(&package).await.unwrap_err().to_string(),
        &["exports no", "it can offer", "test:plain/counters"],
    );
}
