//! Streams and futures between guests.

use bindery::Cause;

use super::{record, settle};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn items_of_any_type_arrive_whole_and_in_order() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    for target in ["1", "self"] {
        for (script, values) in [
            ("bytes T 0", "0 bytes"),
            ("bytes T 3000000", "3000000 bytes"),
            ("upload T 3000000", "3000000 bytes"),
            ("rows T 1000 10", "1000 rows"),
            ("rows T 25 100000", "25 rows"),
            ("beats T 25", "25 beats"),
            ("objects T 3", "0 1 2"),
            ("nested T 4", "[[], [0], [0, 1], [0, 1, 2]]"),
            ("unpack T", r#"box 3 [["a0", "a1"], ["b0", "b1"]] 7"#),
            ("later T { sleep 50; say done }", "done"),
            ("promise T say kept", "kept"),
        ] {
            client.gives(&script.replace('T', target), values).await;
        }
    }
    settle().await;
    let open = ["client:remote", "service:remote"].map(|it| record(&host, it).open_streams);
    assert_eq!(open, [0, 0]);
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_stream_or_a_future_can_be_passed_on() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    let _via = host.async_probe("via").await;
    let script = "connect via via/svc; forwarded 1 500 2000; redeem 1 { sleep 5; say kept }";
    client.gives(script, "500 rows; kept").await;
    let cut_short = client.run("forwarded 1 20 1 { sleep 5; crash }").await;
    assert_eq!(cut_short, "20 rows, then dead-object");
    host.assert_only_died(&["service"]).await;
}

#[tokio::test(start_paused = true)]
async fn the_message_limit_bounds_an_item_and_not_the_stream() {
    let host = Probes::simulated("package.client.limits.message = '4KiB'").await;
    let (client, _service) = host.async_pair().await;
    let script = "bytes 1 1000000; upload 1 1000000; rows 1 100 3000; rows 1 100 5000";
    let values = "1000000 bytes; 1000000 bytes; 100 rows; 0 rows, then too-large";
    client.gives(script, values).await;
    host.wait_for("limits.message").await;
    host.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_writer_finds_out_that_its_reader_has_left_or_died() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    client.gives("first-rows 1 endless 1000", "3 rows").await;
    host.wait_for("service:remote: the reader left").await;

    client.gives("unread 1 endless", "").await;
    assert_eq!(record(&host, "service:remote").open_streams, 1);
    host.kill(client.pid).await.unwrap();
    host.wait_for("service:remote: the reader left after 0")
        .await;
    settle().await;
    assert_eq!(record(&host, "service:remote").open_streams, 0);
    host.assert_only_died(&["client"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_reader_gets_what_was_written_before_a_death_and_lives_on() {
    for (script, values) in [
        ("rows 1 30 10 crash", "30 rows, then dead-object"),
        ("bytes 1 1000 crash", "1000 bytes"),
        ("beats 1 5 crash", "5 beats"),
        ("later 1 { sleep 1; crash }", "dead-object"),
    ] {
        let host = Probes::simulated("").await;
        let (client, _service) = host.async_pair().await;
        client.gives(script, values).await;
        host.assert_only_died(&["service"]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_future_that_cannot_hold_an_error_traps_its_reader_and_says_why() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    client
        .gives("promise 1 { sleep 1; crash }", "error: dead-object")
        .await;
    let words = ["future<string>", "no error to return", "dead-object"];
    host.death_in("client").await.assert(Cause::Crashed, &words);
}

#[tokio::test(start_paused = true)]
async fn an_update_cuts_a_stream_short_and_the_new_version_serves() {
    let host = Probes::simulated("").await;
    let (client, _service) = host.async_pair().await;
    let update = async {
        settle().await;
        host.add(TestPackage::async_probe("service")).await
    };
    let script = "rows 1 5 1 sleep 100000; connect 1 service/svc; rows 1 5 1";
    tokio::join!(
        client.gives(script, "5 rows, then dead-object; 5 rows"),
        update
    );
}
