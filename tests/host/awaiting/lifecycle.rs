//! Callbacks that await.

use bindery::Cause;

use super::settle;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn callbacks_await_one_at_a_time() {
    let env = "ON_CREATE = 'connect 1 healthy/svc; sleep 100; add 1 2 3', \
               ON_BIND = 'time sleep 50', ON_DESTROY = 'sleep 10; do 1 say bye'";
    let host = Probes::simulated(&format!("package.a.env = {{ {env} }}")).await;
    drop(host.async_probe("a").await);
    host.wait_for("ON_DESTROY").await;
    assert_eq!(
        host.output(),
        ["ON_CREATE -> 5", "ON_BIND -> 50", "ON_DESTROY -> bye"]
    );
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn calls_are_served_while_a_callback_awaits() {
    let host = Probes::simulated("package.a.env.ON_BIND = 'sleep 1000'").await;
    let service = host.async_probe("a").await;
    let intent = bindery::Intent::from("a/svc").data("other:intent");
    let (_second, start) = (
        host.bind(intent).await.unwrap(),
        tokio::time::Instant::now(),
    );
    settle().await;
    service.gives("say served", "served").await;
    assert!(start.elapsed().as_millis() < 100);
    host.wait_for_times("ON_BIND", 2).await;
}

#[tokio::test(start_paused = true)]
async fn a_callback_that_awaits_for_ever_is_not_responding() {
    let host = Probes::simulated("package.a.env.ON_CREATE = 'sleep endless'").await;
    host.add(TestPackage::async_probe("a")).await;
    host.bind("a/svc").await.unwrap_err();
    host.death_in("a")
        .await
        .assert(Cause::NotResponding, &["on-create"]);
    host.assert_only_died(&["a"]).await;
}

#[tokio::test(start_paused = true)]
async fn on_destroy_waits_for_the_calls_that_came_before_it() {
    let host = Probes::simulated("package.a.env.ON_DESTROY = 'say gone'").await;
    host.async_probe("a")
        .await
        .tell("sleep 500; print finished")
        .await;
    host.wait_for("ON_DESTROY").await;
    assert_eq!(host.output(), ["finished", "ON_DESTROY -> gone"]);
}

#[tokio::test(start_paused = true)]
async fn an_activity_works_on_after_its_callback_has_returned() {
    let host = Probes::simulated("").await;
    host.add(TestPackage::async_probe("a")).await;
    let script = "connect 1 a/svc; sleep 60000; rows 1 3 1".to_owned();
    assert_eq!(
        host.launch("a/main", [script])
            .unwrap()
            .wait()
            .await
            .unwrap(),
        0
    );
    assert_eq!(host.output(), ["3 rows"]);
}
