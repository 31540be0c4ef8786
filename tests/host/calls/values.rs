//! What crosses in a call, and how much of it.

use bindery::Binder;
use wit_component::StringEncoding::{CompactUTF16, UTF8, UTF16};

use super::HEAP;
use crate::support::{Probes, from_wit_encoded};

const ECHO: &str = "package test:values;
    interface echo {
        enum color { red, green }
        flags marks { bold, faint, struck }
        variant shape { dot, line(f64), named(string) }
        record all {
            small: tuple<bool, u8, s8, u16, s16>,
            large: tuple<u32, s32, u64, s64, f32, f64>,
            letter: char,
            words: list<string>,
            color: color,
            marks: marks,
            shapes: list<shape>,
            maybe: option<option<u8>>,
            outcome: result<list<u8>, string>,
        }
        echo: func(values: list<all>) -> list<all>;
    }";

const VALUES: &str = "[{small: (true, 255, -128, 65535, -32768), \
    large: (4294967295, -2147483648, 18446744073709551615, -9223372036854775808, 0.5, -inf), \
    letter: '🦀', words: [\"\", \"plain\", \"café\", \"雪 and 🦀\"], color: green, marks: {bold, struck}, \
    shapes: [dot, line(1.25), named(\"ß\")], maybe: some(none), outcome: ok([0, 1, 255])}, \
    {small: (false, 0, 0, 0, 0), large: (0, 0, 0, 0, nan, 0), letter: 'a', words: [], color: red, \
    marks: {}, shapes: [], maybe: some(some(7)), outcome: err(\"no\")}]";

#[tokio::test(start_paused = true)]
async fn every_type_crosses_unchanged_between_guests_of_each_string_encoding() {
    let probes = Probes::simulated("").await;
    let mirror = format!(
        r#"(module {HEAP}
            (func (export "test:values/echo#echo") (param i32 i32) (result i32)
                (i32.store (i32.const 0) (local.get 0))
                (i32.store (i32.const 4) (local.get 1))
                (i32.const 0)))"#
    );
    let relay = format!(
        r#"(module (import "test:values/echo" "echo" (func $next (param i32 i32 i32))) {HEAP}
            (func (export "test:values/echo#echo") (param i32 i32) (result i32)
                (call $next (local.get 0) (local.get 1) (i32.const 0))
                (i32.const 0)))"#
    );
    let wit = format!("{ECHO} world mirror {{ export echo; }}");
    probes
        .component("p0", from_wit_encoded(&wit, &mirror, UTF16), "")
        .await;
    let wit = format!("{ECHO} world relay {{ import echo; export echo; }}");
    for (before, strings) in [UTF16, UTF8, CompactUTF16, UTF16].into_iter().enumerate() {
        let uses = format!("[uses]\n'test:values/echo' = 'p{before}/svc'");
        let name = format!("p{}", before + 1);
        probes
            .component(&name, from_wit_encoded(&wit, &relay, strings), &uses)
            .await;
    }
    let chain = probes.bind("p4/svc").await.unwrap();
    assert_eq!(
        chain.call_wave(&format!("echo({VALUES})")).await.unwrap(),
        VALUES
    );
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn bytes_records_and_binders_deep_in_a_value_cross_unchanged() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    for script in [
        "echo 1 0",
        "echo 1 1MiB",
        "records 1 500",
        "new x; bundle 1 x 20",
    ] {
        client.gives(script, "unchanged").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_binder_is_the_same_object_everywhere_and_has_its_cookie_only_at_home() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    let third = probes.probe("third").await;
    service.meet(&third, "third").await;
    client.meet(&third, "third").await;

    client
        .gives("new x cookie=77; give 1 x { keep it x; cookie x }", "none")
        .await;
    service.gives("give third x keep it far", "").await;
    client.gives("give third x same it far", "true").await;
    client
        .gives(
            "fetch third back return far; same x back; cookie back; same x 1",
            "true; 77; false",
        )
        .await;
    third
        .gives(
            "descriptor far; call far cookie self",
            "\"test:probe/probe\"; 77",
        )
        .await;

    let fetched: Option<Binder> = third
        .connection
        .call("fetch", ("return self",))
        .await
        .unwrap();
    assert_eq!(fetched, Some(third.binder()));
}

#[tokio::test(start_paused = true)]
async fn a_process_calls_its_own_objects_like_any_other() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe("p").await;
    let script = "new x cookie=9; add x 1 2; call x { cookie self; caller }; flood x 3; received";
    probe
        .gives(script, "3; 9; p process=p:remote; 0 in order")
        .await;
    probe.gives("received", "3 in order").await;
}

#[tokio::test(start_paused = true)]
async fn a_callee_cannot_pass_its_own_error_for_the_hosts() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    for kind in [
        "dead-object",
        "timed-out",
        "deadlock",
        "too-large x",
        "unavailable x",
        "wrong-interface x",
    ] {
        let name = kind.trim_end_matches(" x");
        client
            .is_refused(&format!("call 1 fail {kind}"), "failed", name)
            .await;
    }
    client
        .is_refused("call 1 fail denied go away", "denied", "go away")
        .await;
    client
        .is_refused(
            "call 1 fail service-specific 7 seven",
            "service-specific 7",
            "seven",
        )
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_message_past_either_sides_limit_is_too_large_and_both_live_on() {
    for strict in ["client", "service"] {
        let probes =
            Probes::simulated(&format!("package.{strict}.limits.message = '64 KiB'")).await;
        let (client, _service) = probes.pair().await;
        let help = "passed 64.0 KiB; send less, or raise `limits.message`";
        client
            .is_refused("echo 1 65KiB", "too-large", &format!("arguments {help}"))
            .await;
        client
            .is_refused("call 1 text 65KiB", "too-large", &format!("result {help}"))
            .await;
        client.gives("echo 1 63KiB", "unchanged").await;
        probes.assert_only_died(&[]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn more_handles_than_the_receiver_may_take_are_too_large_and_are_released() {
    for strict in ["client", "service"] {
        let probes = Probes::simulated(&format!("package.{strict}.limits.handles = 20")).await;
        let (client, _service) = probes.pair().await;
        // The answer has one more than the question.
        let count = if strict == "client" { 17 } else { 30 };
        let script = format!("new x cookie=77; bundle 1 x {count}");
        client
            .is_refused(&script, "too-large", "`limits.handles`")
            .await;
        client.gives("bundle 1 x 5; drop x", "unchanged").await;
        probes
            .wait_for("client:remote: on-binder-released 77")
            .await;
        probes.assert_only_died(&[]).await;
    }
}
