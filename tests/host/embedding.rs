//! The host as a library in someone's program.

use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use bindery::wasmtime::component::HasSelf;
use bindery::{
    BindOptions, Binder, Cause, ConnectionEvent, Error, EventKind, Guest, Host, HostBuilder,
    Intent, RemoteError,
};
use futures::StreamExt;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::support::*;

fn example(name: &str) -> Command {
    let mut command = Command::new(binary().with_file_name("examples").join(name));
    command
        .current_dir(in_repo(""))
        .env("BINDERY_CACHE", code_cache());
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

#[test]
fn the_readmes_program_is_the_example_and_it_runs() {
    let source = std::fs::read_to_string(in_repo("host/runtime/examples/add.rs")).unwrap();
    let program = &source[source.find("bindery::generate!").unwrap()..];
    assert!(
        std::fs::read_to_string(in_repo("README.md"))
            .unwrap()
            .contains(program)
    );
    guest("guests/compute");
    assert_eq!(
        Running::spawn(&mut example("add"))
            .wait()
            .expect_code(0)
            .stdout,
        "1 + 1 = 2\n"
    );
}

#[test]
fn the_ticker_example_prints_three_ticks_and_exits() {
    guest("guests/ticker");
    let finished = Running::spawn(&mut example("ticker")).wait().expect_code(0);
    let expected = [1, 2, 3].map(|tick| format!("tick {tick} from com.example.ticker"));
    assert_eq!(finished.stdout.lines().count(), 3);
    assert_in_order(&finished.stdout, &expected.each_ref().map(|it| &**it));
}

#[test]
fn the_editor_example_serves_its_plugin_and_calls_it_back() {
    guest("guests/proofreader");
    let finished = Running::spawn(&mut example("editor")).wait().expect_code(0);
    assert_in_order(
        &finished.stdout,
        &[
            "proofreader on \"It is is a draft.\": [\"",
            "\"It is a draft.\": []",
        ],
    );
}

#[test]
fn the_filter_example_carries_on_when_a_plugin_crashes() {
    let plugins = ["trim", "fragile", "shout"].map(|name| guest(&format!("guests/filters/{name}")));
    let filter = Running::spawn(example("filters").args(plugins))
        .feed("  a colour \n boom \n colour again\n");
    let finished = filter
        .wait()
        .expect_code(0)
        .expect_said(&["skipping com.example.filter.fragile/filter: dead-object"]);
    assert_eq!(finished.stdout, "A COLOR\nBOOM\nCOLOR AGAIN\n");
}

async fn with_probe() -> TestHost {
    let host = TestHost::simulated("");
    host.load(TestPackage::probe("a")).await.unwrap();
    host
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Entry {
    id: u32,
    name: String,
    score: f64,
}

#[tokio::test(start_paused = true)]
async fn calls_take_rust_values_json_and_wave() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    let entries = vec![Entry {
        id: 1,
        name: "é".into(),
        score: 0.5,
    }];
    assert_eq!(
        service
            .call::<Vec<Entry>>("records", (&entries,))
            .await
            .unwrap(),
        entries
    );
    let value = json!([{ "id": 2, "name": "x", "score": 1.5 }]);
    assert_eq!(
        service
            .call::<serde_json::Value>("records", json!([value]))
            .await
            .unwrap(),
        value
    );
    assert_eq!(
        service
            .call_wave("test:probe/probe.add(20, 22)")
            .await
            .unwrap(),
        "42"
    );
    let bytes = vec![9_u8; 4 << 20];
    assert!(service.call::<Vec<u8>>("echo", (&bytes,)).await.unwrap() == bytes);
    let functions = service.functions().await.unwrap();
    assert!(functions.iter().any(|it| it.name == "tell" && it.one_way));
}

#[tokio::test(start_paused = true)]
async fn each_failure_has_its_own_kind_of_error() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    assert!(matches!(
        host.bind("a/other").await,
        Err(Error::NotFound(_))
    ));
    assert!(matches!(
        host.load("/no/such/package").await,
        Err(Error::Load(_))
    ));
    assert!(matches!(
        host.uninstall("My App").await,
        Err(Error::Invalid(_))
    ));
    assert!(matches!(host.as_user(3), Err(Error::NotFound(_))));
    assert!(
        matches!(service.call::<i32>("recrods", (1, 2)).await, Err(Error::NotFound(why)) if why.contains("`records`"))
    );
    assert!(
        matches!(service.call::<i32>("add", (1, "2")).await, Err(Error::Invalid(why)) if why.contains("parameter `b`"))
    );
    assert!(matches!(
        service.call::<String>("add", (1, 2)).await,
        Err(Error::Invalid(_))
    ));
    assert!(matches!(
        service.call::<String>("do", ("fail denied no",)).await,
        Err(Error::Call(RemoteError::Denied(_)))
    ));
    assert!(matches!(
        host.launch("a/main", ["crash"]).unwrap().wait().await,
        Err(Error::Died(Cause::Crashed))
    ));
    assert_eq!(
        host.launch("a/main", ["finish 3"])
            .unwrap()
            .wait()
            .await
            .unwrap(),
        3
    );
}

#[test]
fn a_host_outside_tokio_is_an_error() {
    assert!(matches!(Host::new(), Err(Error::Invalid(_))));
}

#[tokio::test(start_paused = true)]
async fn a_connection_streams_its_events_and_unbinds_when_dropped() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    let (mut events, old) = (service.events(), service.binder().unwrap());
    host.kill_process("a:remote").await;
    assert_eq!(service.call::<i32>("add", (1, 1)).await.unwrap(), 2);
    assert!(!old.is_alive() && old != service.binder().unwrap());
    drop(service);
    let expected = [
        ConnectionEvent::Connected,
        ConnectionEvent::Disconnected(Cause::Killed),
        ConnectionEvent::Connected,
    ];
    assert_eq!(events.by_ref().collect::<Vec<_>>().await, expected);
    host.wait_for("on-destroy a/svc").await;
}

#[tokio::test(start_paused = true)]
async fn a_passive_connection_waits_for_someone_else() {
    let host = with_probe().await;
    let passive = host
        .bind_with("a/svc", BindOptions::default().passive())
        .await
        .unwrap();
    assert!(matches!(passive.ready().await, Err(Error::Unavailable(_))));
    assert_eq!(host.start_service("a/svc").await.unwrap(), "a/svc");
    passive.ready().await.unwrap();
    assert!(host.stop_service("a/svc").await.unwrap());
    assert_eq!(
        passive.events().skip(2).next().await,
        Some(ConnectionEvent::Died(Cause::Stopped))
    );
}

#[tokio::test(start_paused = true)]
async fn binders_are_values_and_are_released_when_dropped() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    let object: Option<Binder> = service
        .call("fetch", ("new x cookie=77; return x; drop x",))
        .await
        .unwrap();
    let object = object.unwrap();
    assert_eq!(
        object.call::<String>("do", ("cookie self",)).await.unwrap(),
        "77"
    );
    assert_eq!(
        service
            .call::<String>("lend", (&object, "cookie it"))
            .await
            .unwrap(),
        "77"
    );

    let other = with_probe().await;
    let foreign = other
        .bind("a/svc")
        .await
        .unwrap()
        .call::<String>("lend", (&object, ""))
        .await;
    assert!(matches!(foreign, Err(Error::Invalid(why)) if why.contains("another `Host`")));
}

#[tokio::test(start_paused = true)]
async fn dropping_a_calls_future_harms_nobody() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    let give_up = |script: &'static str| {
        tokio::time::timeout(
            Duration::from_secs(1),
            service.call::<String>("do", (script,)),
        )
    };
    give_up("sleep 5s; print finished").await.unwrap_err();
    give_up("print never").await.unwrap_err();
    assert_eq!(service.call::<i32>("add", (1, 1)).await.unwrap(), 2);
    assert_eq!(host.output(), ["finished"]);
    assert!(!host.log().contains("died"));
}

#[tokio::test(start_paused = true)]
async fn the_stream_of_events_has_output_and_says_what_a_slow_reader_missed() {
    let host = with_probe().await;
    let service = host.bind("a/svc").await.unwrap();
    let mut events = host.events();
    service
        .call::<String>("do", ("print hello",))
        .await
        .unwrap();
    let event = events.next().await.unwrap();
    assert!(matches!(&event.kind, EventKind::Output { bytes, .. } if bytes == b"hello\n"));
    assert_eq!(event.process.unwrap().process, "a:remote");
    service
        .call::<String>("do", ("repeat 1030 print x",))
        .await
        .unwrap();
    assert!(matches!(
        events.next().await.unwrap().kind,
        EventKind::Missed { count: 6, .. }
    ));
}

#[tokio::test(start_paused = true)]
async fn installed_packages_and_their_data_outlive_the_host() {
    let state = tempfile::tempdir().unwrap();
    let start = || {
        TestHost::from(
            TestHost::builder("")
                .simulated_time(true)
                .state_dir(state.path()),
        )
    };
    let say = async |host: &Host, script| {
        host.bind("a/svc")
            .await?
            .call::<String>("do", (script,))
            .await
    };
    let first = start();
    first
        .install(TestPackage::probe_with("a", "actions = ['test.FIND']"))
        .await
        .unwrap();
    say(&first, "write /data/note kept").await.unwrap();
    first.shutdown().await;
    assert!(first.bind("a/svc").await.is_err());

    let second = start();
    assert!(second.restore([""; 0]).await.unwrap().is_empty());
    assert_eq!(
        second
            .query(Intent::new().action("test.FIND"))
            .await
            .unwrap(),
        ["a/svc"]
    );
    assert_eq!(say(&second, "read /data/note").await.unwrap(), "kept");
    assert!(matches!(
        second.remove_data("a").await,
        Err(Error::Invalid(_))
    ));
    second.uninstall("a").await.unwrap();
    assert!(matches!(say(&second, "").await, Err(Error::NotFound(_))));
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_stops_clients_before_the_services_they_use() {
    let host = with_probe().await;
    host.load(TestPackage::probe("b")).await.unwrap();
    let client = host.bind("b/svc").await.unwrap();
    client
        .call::<String>(
            "do",
            ("connect 1 a/svc auto-create; on destroy: show add 1 2 3",),
        )
        .await
        .unwrap();
    host.shutdown().await;
    assert_in_order(&host.log(), &["on-destroy b/svc", "5", "on-destroy a/svc"]);
    assert!(host.snapshot().processes.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_host_that_was_shut_down_takes_no_more_work() {
    let host = with_probe().await;
    host.shutdown().await;
    for outcome in [
        host.load(TestPackage::probe("b")).await.map(drop),
        host.install(TestPackage::probe("b")).await.map(drop),
        host.restore([""; 0]).await.map(drop),
        host.bind("a/svc").await.map(drop),
        host.start_service("a/svc").await.map(drop),
        host.launch("a/main", ["finish 0"]).map(drop),
    ] {
        assert!(matches!(outcome, Err(Error::Unavailable(_))), "{outcome:?}");
    }
}

const AUDIT: &str = "package test:app@1.0.0; interface audit { note: func(code: u32) -> bool; }";

bindery::wasmtime::component::bindgen!({
    inline: "package test:app@1.0.0; interface audit { note: func(code: u32) -> bool; } world app { import audit; }",
    wasmtime_crate: bindery::wasmtime,
});

#[derive(Default)]
struct Notes(std::sync::Arc<Mutex<Vec<(String, u32)>>>);

impl test::app::audit::Host for Guest {
    fn note(&mut self, code: u32) -> bool {
        self.data::<Notes>()
            .unwrap()
            .0
            .lock()
            .unwrap()
            .push((self.identity().package.clone(), code));
        self.has_permission("test.AUDIT")
    }
}

fn auditing(config: &str, permission: Option<&str>) -> HostBuilder {
    let builder = TestHost::builder(config).simulated_time(true);
    builder.interface("test:app/audit", permission, |linker| {
        App::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
    })
}

fn audited(name: &str) -> TestPackage {
    let component = from_wit(
        &format!("{AUDIT} world w {{ import audit; export act: func() -> bool; }}"),
        r#"(module (import "test:app/audit@1.0.0" "note" (func $note (param i32) (result i32)))
             (func (export "act") (result i32) (call $note (i32.const 5))))"#,
    );
    let manifest = format!(
        "[package]\nname = '{name}'\nuses-permissions = ['test.AUDIT']\n[[service]]\nname = 's'\ncomponent = 'a.wasm'"
    );
    TestPackage::new(&manifest).with("a.wasm", component)
}

#[tokio::test(start_paused = true)]
async fn an_interface_of_the_embedders_sees_who_calls() {
    let notes = Notes::default();
    let seen = notes.0.clone();
    let host = auditing("package.b.grant = ['test.AUDIT']", None)
        .data(notes)
        .build()
        .unwrap();
    host.load_all([audited("a"), audited("b")]).await.unwrap();
    assert!(
        !host
            .bind("a/s")
            .await
            .unwrap()
            .call::<bool>("act", ())
            .await
            .unwrap()
    );
    assert!(
        host.bind("b/s")
            .await
            .unwrap()
            .call::<bool>("act", ())
            .await
            .unwrap()
    );
    assert_eq!(
        *seen.lock().unwrap(),
        [("a".to_owned(), 5), ("b".to_owned(), 5)]
    );
}

#[tokio::test(start_paused = true)]
async fn an_installed_package_is_left_out_by_a_host_without_its_interface() {
    let state = tempfile::tempdir().unwrap();
    let first = auditing("", None).state_dir(state.path()).build().unwrap();
    first.install(audited("a")).await.unwrap();
    first.shutdown().await;

    let second = TestHost::from(TestHost::builder("").state_dir(state.path()));
    let skipped = second.restore([""; 0]).await.unwrap();
    assert_in_order(
        &skipped[0].message(),
        &["test:app/audit", "nobody provides"],
    );
    assert!(second.packages().is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_interface_behind_a_permission_keeps_out_packages_without_it() {
    let host = auditing("package.b.grant = ['test.AUDIT']", Some("test.AUDIT"))
        .build()
        .unwrap();
    assert_in_order(
        &host.load(audited("a")).await.unwrap_err().to_string(),
        &["test:app/audit", "test.AUDIT", "grant"],
    );
    let granted = audited("b");
    host.load(&granted).await.unwrap();
    granted.edit("name = 's'", "name = 's'\nisolated = true");
    assert_in_order(
        &host.load(&granted).await.unwrap_err().to_string(),
        &["isolated service holds no permissions"],
    );
}

/// Never run: it compiles only while each public future can be given to `tokio::spawn`.
#[expect(dead_code)]
fn futures_are_send(host: &Host, connection: &bindery::Connection, binder: &Binder) {
    fn is_send(_: impl Future + Send) {}
    is_send(host.load(""));
    is_send(host.load_all([""]));
    is_send(host.install(""));
    is_send(host.restore([""]));
    is_send(host.uninstall(""));
    is_send(host.remove_data(""));
    is_send(host.check([""]));
    is_send(host.bind(""));
    is_send(host.bind_with("", BindOptions::default()));
    is_send(host.start_service(""));
    is_send(host.stop_service(""));
    is_send(host.query(""));
    is_send(host.kill(0));
    is_send(host.force_stop(""));
    is_send(host.join(bindery::Nats::new("")));
    is_send(host.shutdown());
    is_send(host.launch("", [""]).unwrap().wait());
    is_send(connection.ready());
    is_send(connection.functions());
    is_send(connection.call::<()>("", ()));
    is_send(connection.call_wave(""));
    is_send(binder.call::<()>("", ()));
}
