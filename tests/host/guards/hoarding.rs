//! Guests that take without end. Each refusal names its limit and its key.

use bindery::{Cause, EventKind};

use super::death_of_module;
use crate::support::{Probes, TestHost, TestPackage, from_wat};

#[tokio::test(start_paused = true)]
async fn what_has_no_error_to_return_ends_the_process_at_its_limit() {
    let config = "[limits]\nobjects = 100\ntimers = 150\nhandles = 200\nopen-files = 50\n\
        [package.sockets]\nnetwork = ['127.0.0.1:1']";
    let probes = Probes::simulated(config).await;
    let hoards = [
        ("binders", "100", "objects"),
        ("timers", "150", "timers"),
        ("references self", "200", "handles"),
        ("contexts", "200", "handles"),
        ("pollables", "500", "handles"),
        ("sockets", "50", "open-files"),
        ("streams", "50", "open-files"),
        ("open-files", "50", "open-files"),
        ("listings", "50", "open-files"),
    ];
    let names = hoards.map(|hoard| hoard.0.trim_end_matches(" self"));
    for (name, (what, limit, key)) in names.into_iter().zip(hoards) {
        let probe = probes.probe(name).await;
        probe
            .gives(&format!("hoard {what}"), "error: dead-object")
            .await;
        let death = probes.death_in(name).await;
        death.assert(Cause::Crashed, &[limit, &format!("limits.{key}")]);
        death.assert_in("mischief");
    }
    probes.assert_only_died(&names).await;
}

#[tokio::test(start_paused = true)]
async fn what_has_an_error_to_return_is_refused_at_its_limit() {
    let cases = [
        ("death-links = 20", "hoard links 1", "too-large after 20"),
        (
            "connections = 20",
            "hoard connections service/svc",
            "limit-reached after 19",
        ),
        (
            "bindings = 20",
            "hoard bindings service/svc",
            "limit-reached after 20",
        ),
        (
            "pending-starts = 20",
            "hoard starts service/svc",
            "limit-reached after 20",
        ),
        (
            "intent = 2048",
            "start service/svc bytes.x=2KiB",
            "limit-reached",
        ),
    ];
    for (limit, script, refusal) in cases {
        let whose = if limit.starts_with("intent") {
            ""
        } else {
            "package.client."
        };
        let probes = Probes::simulated(&format!("{whose}limits.{limit}")).await;
        let (client, _service) = probes.pair().await;
        let key = limit.split(' ').next().unwrap();
        client
            .is_refused(script, refusal, &format!("limits.{key}"))
            .await;
        probes.assert_only_died(&[]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn memory_is_refused_at_the_limit_and_a_guest_that_copes_lives_on() {
    let probes = Probes::simulated("limits.memory = '16 MiB'").await;
    let probe = probes.probe("p").await;
    assert!(
        probe
            .run("hoard memory")
            .await
            .starts_with("out-of-memory after 1")
    );
    probes
        .wait_for("limit reached: needs more than 16.0 MiB of memory; raise `limits.memory`")
        .await;
    probes.assert_only_died(&[]).await;

    probe.gives("text 8MiB", "error: dead-object").await;
    probes
        .death_in("p")
        .await
        .assert(Cause::Crashed, &["16.0 MiB", "`limits.memory`"]);
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_package_cannot_take_the_hosts_memory_from_others() {
    let probes = Probes::simulated("limits.total-memory = '32 MiB'").await;
    let probe = probes.probe("p").await;
    assert!(
        probe
            .run("hoard memory")
            .await
            .starts_with("out-of-memory after 2")
    );
    probes.wait_for("limits.total-memory").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn tables_count_as_memory_whether_grown_or_declared() {
    let probes = Probes::simulated("limits.memory = '16 MiB'").await;
    let grown = r#"(table $t 1 funcref)
        (func (export "run")
            (loop (br_if 0 (i32.ge_s (table.grow $t (ref.null func) (i32.const 100000)) (i32.const 0))))
            unreachable)"#;
    let declared = r#"(table 9000000 funcref) (func (export "run"))"#;
    for (name, items) in [("grown", grown), ("declared", declared)] {
        let death = death_of_module(&probes, name, items).await;
        death.assert(Cause::Crashed, &["16.0 MiB", "`limits.memory`"]);
    }
    probes.assert_only_died(&["grown", "declared"]).await;
}

#[tokio::test(start_paused = true)]
async fn empty_memories_cannot_use_up_the_address_space() {
    let probes = Probes::simulated("").await;
    let component = format!(
        r#"(component
            (core module $m (memory 0) (func (export "run")))
            (core instance $first (instantiate $m))
            {}
            (func (export "run") (canon lift (core func $first "run"))))"#,
        "(core instance (instantiate $m))".repeat(64)
    );
    probes.component("p", from_wat(&component), "").await;
    probes.bind("p/svc").await.unwrap_err();
    probes
        .death_in("p")
        .await
        .assert(Cause::Crashed, &["memory count too high"]);
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_line_without_end_is_passed_on_in_pieces() {
    let probes = Probes::simulated("").await;
    probes
        .probe("p")
        .await
        .gives("hoard 200 line; print; hoard 100 output", "")
        .await;
    let lengths = probes
        .recorded()
        .into_iter()
        .filter_map(|event| match event.kind {
            EventKind::Output { bytes, .. } => Some(bytes.len()),
            _ => None,
        });
    let lengths: Vec<_> = lengths.collect();
    assert_eq!(lengths.iter().sum::<usize>(), 200 * 1024 + 1 + 100 * 80);
    assert!(
        lengths.iter().all(|length| *length <= 68 * 1024),
        "{lengths:?}"
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn output_without_end_meets_the_deadline_and_an_idle_reader_only_misses_it() {
    let host = TestHost::builder("timeouts.foreground = '1s'")
        .build()
        .unwrap();
    let package = TestPackage::probe("p");
    host.load(&package).await.unwrap();
    let mut unread = host.events();
    let died = host
        .launch("p/main", ["hoard output"])
        .unwrap()
        .wait()
        .await
        .unwrap_err();
    assert!(
        matches!(died, bindery::Error::Died(Cause::NotResponding)),
        "{died}"
    );
    let next = host
        .launch("p/main", ["hoard 1100 output; finish"])
        .unwrap();
    assert_eq!(next.wait().await.unwrap(), 0);
    let first = futures::StreamExt::next(&mut unread).await.unwrap();
    assert!(matches!(first.kind, EventKind::Missed { .. }), "{first:?}");
}

#[tokio::test(start_paused = true)]
async fn one_request_to_wasi_cannot_be_of_any_size() {
    let probes = Probes::simulated("limits.message = '1 MiB'").await;
    let requests = [
        ("poll", "poll 2000000", "`limits.message`"),
        ("zeroes", "zeroes 1GiB", "cannot write more zeroes"),
    ];
    for (name, script, reason) in requests {
        let probe = probes.probe(name).await;
        probe.gives("poll 100; zeroes 100", "100").await;
        probe.gives(script, "error: dead-object").await;
        probes
            .death_in(name)
            .await
            .assert(Cause::Crashed, &[reason]);
    }
    probes.assert_only_died(&["poll", "zeroes"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_list_that_aliases_one_region_is_charged_for_every_item() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    client.gives("alias 1 4 1MiB", "4194304").await;
    client
        .is_refused("alias 1 100000 8MiB", "too-large", "`limits.message`")
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn cancelled_callbacks_leave_nothing_to_run() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    let script = "quiet events; repeat 500 { bind 2 service/svc; unbind 2; timer 1 0ms; cancel 1 }";
    client.gives(script, "").await;
    client.gives("sleep 1s", "").await;
    client.gives("events", "none").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn one_request_for_random_bytes_may_be_as_large_as_a_message() {
    let probes = Probes::simulated("limits.message = '2 MiB'").await;
    let probe = probes.probe("p").await;
    probe.gives("random 1100KiB", "1126400").await;
    probe.gives("random 3MiB", "error: dead-object").await;
}
