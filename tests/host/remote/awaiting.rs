//! Async calls between hosts.

use super::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn async_calls_overlap_across_hosts_and_streams_are_refused_by_name() {
    let server = Server::start("");
    let (there, _) = serving(&server.url(), CONFIG, &TestPackage::async_probe("far")).await;
    let (here, sync) = client(&server.url(), CONFIG, &["far"]).await;
    let package = TestPackage::async_probe("awaiting");
    here.load(&package).await.unwrap();
    let near = here.bind("awaiting/svc").await.unwrap();

    let script = "connect 1 far/svc auto-create timeout=2m; call 1 { sleep 1; who }";
    assert_eq!(run(&sync, script).await, "near");
    let script = "connect 1 far/svc; add 1 2 3; lend 1 self do it say back";
    assert_eq!(run(&near, script).await, "5; back");

    assert_eq!(
        run(&near, "rows 1 1 1; upload 1 5").await,
        "wrong-interface; wrong-interface"
    );
    let far = here.bind("far/svc").await.unwrap();
    let refusal = far.call_wave(r#"bytes(1, "")"#).await.unwrap_err();
    assert_in_order(&refusal.to_string(), &["bytes", "stream", "host"]);

    let kill = async {
        let in_flight = || {
            there
                .snapshot()
                .processes
                .iter()
                .map(|it| it.calls_in_flight)
                .max()
        };
        eventually("all are in flight", async || in_flight() == Some(100)).await;
        there.kill_process("far:remote").await;
    };
    let (values, ()) = tokio::join!(run(&near, "together 100 do 1 sleep endless"), kill);
    assert_eq!(values, "dead-object");
}
