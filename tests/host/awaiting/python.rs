//! The Python SDK, through `tests/guests/sdk-python`.

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn python_awaits_and_streams_as_a_service_and_as_a_client() {
    let host = Probes::simulated("").await;
    host.load(guest("tests/guests/sdk-python")).await.unwrap();
    let probe = host.async_probe("rust").await;
    for (script, values) in [
        (
            "connect 1 python/svc; do 1 5; add 1 2 3",
            "awake for rust; 5",
        ),
        ("time together 200 do 1 100", "100"),
        (
            "lend 1 self { sleep 1; who }; do 1 fail",
            "python; service-specific",
        ),
        (
            "bytes 1 300; first-rows 1 endless 1000",
            "300 bytes; 3 rows",
        ),
    ] {
        probe.gives(script, values).await;
    }
    host.wait_for("the generator was closed").await;
    probe.gives("rows 1 20 5", "20 rows").await;

    let launched = host.launch("python/main", ["rust/svc".to_owned()]).unwrap();
    assert_eq!(launched.wait().await.unwrap(), 0, "{}", host.log());
    let said = ["['0', '1', '2']", "gave up", "[0, 1, 2]", "DeadObject"];
    assert_in_order(&host.output().join("\n"), &said);
    host.assert_only_died(&["rust"]).await;

    let script = "connect 1 python/svc; rows 1 5 1 crash at 2";
    probe.gives(script, "2 rows, then dead-object").await;
}
