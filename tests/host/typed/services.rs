//! System services.

use bindery::{Config, SystemService};

use super::plain::test::plain::store;
use super::*;

async fn publish(host: &TestHost, name: &str, object: bindery::Object) {
    host.publish(SystemService::new(name, object))
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn guests_find_and_bind_one_and_it_shows_in_the_records() {
    let host = Probes::simulated("").await;
    let service = SystemService::new("app/svc", Scripted::named("ours"));
    host.publish(service.action("app.EDIT").mime_type("text/*"))
        .await
        .unwrap();
    let a = host.probe("a").await;
    a.gives(
        "query action=app.EDIT type=text/plain; query action=app.EDIT type=image/png",
        "app/svc; none",
    )
    .await;
    a.gives(
        "connect 1 app/svc auto-create; call 1 name; call 1 caller",
        "ours; a:remote",
    )
    .await;

    let snapshot = host.snapshot();
    let service = snapshot
        .services
        .iter()
        .find(|it| it.name == "app/svc")
        .unwrap();
    assert_eq!(service.bindings[0].connections[0].client.package, "a");
    assert!(
        snapshot
            .processes
            .iter()
            .any(|it| Some(it.identity.pid) == service.pid)
    );
    assert!(
        snapshot
            .calls
            .iter()
            .any(|it| it.callee == "app" && it.calls == 2)
    );

    a.gives("unbind 1", "").await;
    host.wait_for("on-destroy app/svc").await;
    a.gives("connect 2 app/svc auto-create; call 2 name", "ours")
        .await;
}

#[tokio::test(start_paused = true)]
async fn its_permission_is_enforced() {
    let host = Probes::simulated("[package.b]\ngrant = ['app.USE']").await;
    let service = SystemService::new("app/svc", Scripted::named(""));
    host.publish(service.permission("app.USE")).await.unwrap();
    let a = host.probe("a").await;
    a.is_refused("connect 1 app/svc auto-create", "denied", "app.USE")
        .await;
    let b = TestPackage::probe("b");
    b.edit("version =", "uses-permissions = ['app.USE']\nversion =");
    let b = host.probe_from(b).await;
    b.gives("connect 1 app/svc auto-create; call 1 permitted", "true")
        .await;
}

/// With none, it never answers.
struct Version(Option<u32>);

impl store::Server for Version {
    async fn version(&self, call: &Call) -> u32 {
        assert_eq!(call.caller().package, "test.plain");
        match self.0 {
            Some(version) => version,
            None => std::future::pending().await,
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_import_can_be_wired_to_one() {
    let host = TestHost::simulated("");
    let read = |file| std::fs::read(guest("tests/guests/plain").join(file)).unwrap();
    let package = TestPackage::new(&String::from_utf8(read("bindery.toml")).unwrap());
    for file in ["store.wasm", "keeper.wasm", "user.wasm"] {
        package.write(file, read(file));
    }
    package.edit(
        "\"version\" = \"test.plain/store\"",
        "version = 'app/version'",
    );

    publish(&host, "app/version", Scripted::named("")).await;
    assert_fails(host.load(&package).await, &["app/version", "version"]);
    publish(&host, "app/version", store::object(Version(Some(99)))).await;
    host.load(&package).await.unwrap();
    let user = host.bind("test.plain/user").await.unwrap();
    assert_eq!(
        user.call::<String>("scenario", ("version",)).await.unwrap(),
        "99"
    );

    publish(&host, "app/version", store::object(Version(None))).await;
    assert!(user.call::<String>("scenario", ("version",)).await.is_err());
    host.wait_for("timed-out").await;
}

#[tokio::test(start_paused = true)]
async fn publishing_again_replaces_the_object_and_uninstalling_drops_it() {
    let host = Probes::simulated("").await;
    let (first, mut first_dropped) = Scripted::watched();
    let (other, mut other_dropped) = Scripted::watched();
    publish(&host, "app/svc", first).await;
    publish(&host, "app/other", other).await;
    let client: scripted::Client = host.connect("app/svc").await.unwrap();
    assert_eq!(client.do_("name").await.unwrap(), "");

    publish(&host, "app/svc", Scripted::named("second")).await;
    assert_eq!(client.do_("name").await.unwrap(), "second");
    assert!(is_dropped(&mut first_dropped).await);
    assert!(!is_dropped(&mut other_dropped).await);

    host.uninstall("app").await.unwrap();
    assert!(is_dropped(&mut other_dropped).await);
    assert!(client.do_("name").await.is_err());
}

#[tokio::test(start_paused = true)]
async fn one_outlives_a_kill_and_a_reload_but_not_the_host() {
    let host = TestHost::simulated("");
    let (object, mut dropped) = Scripted::watched();
    publish(&host, "app/svc", object).await;
    let client: scripted::Client = host.connect("app/svc").await.unwrap();
    host.kill_process("app").await;
    assert_eq!(client.do_("wait").await.unwrap(), "waited");
    host.reload(Config::parse("[package.app]\nlimits.memory = '8MiB'").unwrap())
        .await
        .unwrap();
    assert_eq!(client.do_("wait").await.unwrap(), "waited");

    host.shutdown().await;
    drop((client, host));
    assert!(is_dropped(&mut dropped).await);
}

#[tokio::test(start_paused = true)]
async fn guests_and_the_host_cannot_take_each_others_names() {
    let host = Probes::simulated("").await;
    let attempt = |name| host.publish(SystemService::new(name, Scripted::named("")));
    assert_fails(
        attempt("healthy/mine").await,
        &["healthy", "name of your own"],
    );
    assert_fails(attempt("no-slash").await, &["no-slash"]);
    attempt("app/svc").await.unwrap();
    assert_fails(host.load(TestPackage::probe("app")).await, &["app"]);
    host.connect::<scripted::Client>("app/svc").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn stopping_one_ends_its_calls() {
    let host = TestHost::simulated("");
    let (object, mut dropped) = Scripted::watched();
    publish(&host, "app/svc", object).await;
    let client: scripted::Client = host.connect("app/svc").await.unwrap();
    let uninstall = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        host.uninstall("app").await.unwrap();
    };
    assert_fails(
        tokio::join!(client.do_("hang"), uninstall).0,
        &["dead-object"],
    );
    assert!(is_dropped(&mut dropped).await);
}
