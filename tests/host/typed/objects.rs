//! Objects of the embedding program, passed to guests as binders.

use tokio::time::Instant;

use super::*;

/// Has the probe keep the object as `h`.
async fn give(host: &TestHost, to: &Probe, object: bindery::Object) {
    let to: probe::Client = to.binder().client().unwrap();
    to.give(&host.binder(object), "keep it h").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_object_sees_its_caller_and_can_refuse() {
    let host = Probes::simulated("").await;
    let (a, b) = host.pair().await;
    give(&host, &a, Scripted::named("")).await;
    a.gives(
        "call h caller; lend 1 h call it caller",
        "client:remote; service:remote",
    )
    .await;
    a.gives(
        "descriptor h; call h permitted",
        "\"test:probe/probe\"; false",
    )
    .await;
    a.is_refused("call h refuse", "denied", "not today").await;
    a.is_refused("add h 1 1", "wrong-interface", "add").await;
    a.gives("call h large", "too-large").await;
    b.gives("add self 1 1", "2").await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_panic_fails_that_call_alone_and_its_text_stays_in_the_host() {
    let host = Probes::simulated("").await;
    let a = host.probe("a").await;
    give(&host, &a, Scripted::named("fine")).await;
    a.gives("call h panic; call h name", "failed; fine").await;
    assert!(!a.run("why").await.contains("secret"));
    host.wait_for("panicked: a secret").await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn an_object_is_dropped_with_its_last_reference() {
    let host = Probes::simulated("").await;
    let (a, b) = host.pair().await;
    let (object, mut dropped) = Scripted::watched();
    give(&host, &a, object).await;
    a.gives("give 1 h keep it h; drop h", "").await;
    assert!(!is_dropped(&mut dropped).await);
    b.gives("crash", "error: dead-object").await;
    assert!(is_dropped(&mut dropped).await);
}

#[tokio::test(start_paused = true)]
async fn an_object_can_call_the_guest_that_waits_for_it() {
    let host = Probes::simulated("").await;
    let a = host.probe("a").await;
    give(&host, &a, Scripted::named("deep")).await;
    a.gives("lend h self call h name", "deep").await;
}

#[tokio::test(start_paused = true)]
async fn one_way_calls_come_in_order() {
    let host = Probes::simulated("").await;
    let (a, object) = (host.probe("a").await, Scripted::default());
    let numbers = object.numbers.clone();
    give(&host, &a, scripted::object(object)).await;
    a.gives("flood h 500; call h name", "").await;
    assert_eq!(*numbers.lock().unwrap(), Vec::from_iter(0..500));
}

#[tokio::test(start_paused = true)]
async fn calls_that_await_go_on_together_up_to_the_limit() {
    let host = TestHost::simulated("limits.concurrent-calls = 2");
    let object: scripted::Client = host.binder(Scripted::named("")).client().unwrap();
    let started = Instant::now();
    futures::future::try_join_all([(); 5].map(|()| object.do_("wait")))
        .await
        .unwrap();
    assert_eq!(started.elapsed().as_secs(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_method_that_never_returns_holds_up_neither_a_guest_nor_shutdown() {
    let host = Probes::simulated("").await;
    let a = host.probe("a").await;
    give(&host, &a, Scripted::named("fine")).await;
    a.tell("call h hang").await;
    host.wait_for("call h hang -> ").await;
    a.gives("call h name", "fine").await;
    tokio::time::timeout(PATIENCE, host.shutdown())
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn one_package_cannot_take_the_places_of_another_or_keep_its_own() {
    let host = Probes::simulated("limits.concurrent-calls = 2").await;
    let (a, b) = (host.probe("a").await, host.probe("b").await);
    let (object, mut dropped) = Scripted::watched();
    give(&host, &a, object).await;
    give(&host, &b, Scripted::named("fine")).await;
    a.gives("repeat 3 tell h hang; drop h", "").await;
    let started = Instant::now();
    b.gives("call h name", "fine").await;
    assert!(started.elapsed() < Duration::from_secs(1));
    assert!(!is_dropped(&mut dropped).await);
    assert!(tokio::time::timeout(PATIENCE, dropped).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_lets_one_way_calls_finish() {
    let host = Probes::simulated("").await;
    let a = host.probe("a").await;
    give(&host, &a, Scripted::named("")).await;
    a.gives("tell h wait", "").await;
    let started = Instant::now();
    host.shutdown().await;
    assert_eq!(started.elapsed().as_secs_f32().round(), 1.0);
}
