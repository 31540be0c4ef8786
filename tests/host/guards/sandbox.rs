//! What a process sees of the machine: its own `/data`, and what the operator has granted.

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;

use tempfile::TempDir;

use crate::support::{Probe, Probes, TestHost, TestPackage, stub_from_wit};

async fn on_state(config: &str, state: &TempDir) -> Probes {
    let builder = TestHost::builder(config).simulated_time(true);
    Probes::on(builder.state_dir(state.path()).into()).await
}

#[tokio::test(start_paused = true)]
async fn data_is_the_packages_and_users_own_and_is_kept_between_runs() {
    let state = TempDir::new().unwrap();
    for before in ["no-entry", "mine"] {
        let probes = on_state("users = [0, 10]", &state).await;
        let (client, service) = probes.pair().await;
        client
            .gives(
                "folders; read /data/note; write /data/note mine",
                &format!("/data, /tmp; {before}"),
            )
            .await;
        service.gives("list /data", "none").await;
        let as_other = probes
            .as_user(10)
            .unwrap()
            .bind("client/svc")
            .await
            .unwrap();
        assert_eq!(
            as_other
                .call::<String>("do", ("list /data",))
                .await
                .unwrap(),
            "none"
        );
        probes.shutdown().await;
    }
}

#[tokio::test(start_paused = true)]
async fn no_path_or_link_leads_out_of_data() {
    let state = TempDir::new().unwrap();
    let probes = on_state("", &state).await;
    let (thief, victim) = (probes.probe("thief").await, probes.probe("victim").await);
    victim.gives("write /data/secret hidden", "").await;
    let secret = state.path().join("data/victim/0/secret");
    let relative = "../../victim/0/secret";
    std::os::unix::fs::symlink(&secret, state.path().join("data/thief/0/planted")).unwrap();
    thief
        .gives(
            &format!("mkdir /data/in; write /data/own x; symlink {relative} /data/link"),
            "",
        )
        .await;
    thief
        .gives(
            "symlink .. /data/up; symlink own /data/inside; read /data/inside",
            "x",
        )
        .await;

    let paths = [
        format!("/data/{relative}"),
        format!("/data/in/../{relative}"),
        format!("/data/up/{}", &relative[3..]),
        // The host's own /tmp may hold it, and the guest has another.
        format!("/proc/self/root{}", secret.display()),
        format!("/tmp/../{relative}"),
    ];
    for path in &paths {
        let attempts = [
            format!("read {path}"),
            format!("write {path} spoilt"),
            format!("remove {path}"),
            format!("mkdir {path}2"),
            format!("hardlink {path} /data/copy"),
            format!("rename {path} /data/copy"),
            format!("rename /data/own {path}"),
        ];
        for attempt in attempts {
            thief.gives(&attempt, "not-permitted").await;
        }
    }
    for attempt in [
        "read /data/link",
        "write /data/link spoilt",
        "read /data/planted",
        "list /data/..",
    ] {
        thief.gives(attempt, "not-permitted").await;
    }
    assert_eq!(fs::read_to_string(&secret).unwrap(), "hidden");
    victim.gives("list /data", "secret").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn folders_and_variables_are_seen_only_as_granted_and_never_when_isolated() {
    let (shelf, desk) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    fs::write(shelf.path().join("book"), "words").unwrap();
    let config = format!(
        "[package.p]\nenv = {{ COLOR = 'blue' }}\n\
         dirs = [{{ host = {:?}, guest = '/desk' }}, {{ host = {:?}, guest = '/shelf', read-only = true }}]",
        desk.path(),
        shelf.path()
    );
    let probes = Probes::simulated(&config).await;
    let isolated = "[[service]]\nname = 'cell'\ncomponent = 'probe.wasm'\nisolated = true";
    let granted = probes
        .probe_from(TestPackage::probe_with("p", isolated))
        .await;
    let look = "folders; env COLOR; env PATH";
    granted
        .gives(look, "/data, /desk, /shelf, /tmp; blue; none")
        .await;
    probes
        .probe("other")
        .await
        .gives(look, "/data, /tmp; none; none")
        .await;
    Probe::bind(&probes, "p/cell")
        .await
        .gives(look, "none; none; none")
        .await;

    granted
        .gives(
            "list /shelf; read /shelf/book; write /desk/note new",
            "book; words",
        )
        .await;
    assert_eq!(fs::read_to_string(desk.path().join("note")).unwrap(), "new");
    for attempt in [
        "write /shelf/book x",
        "remove /shelf/book",
        "mkdir /shelf/x",
        "hardlink /shelf/book /desk/x",
    ] {
        granted.gives(attempt, "not-permitted").await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_network_is_closed_but_for_the_addresses_granted() {
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [open, closed] = [0, 1].map(|at| listeners[at].local_addr().unwrap());
    let probes = Probes::real(&format!("package.granted.network = ['{open}']")).await;
    let (granted, other) = (probes.probe("granted").await, probes.probe("other").await);

    other.gives(&format!("dial {open}"), "access-denied").await;
    granted
        .gives(&format!("dial {closed}"), "access-denied")
        .await;
    for probe in [&granted, &other] {
        probe.gives("listen 127.0.0.1:0", "access-denied").await;
    }
    for listener in &listeners {
        listener.set_nonblocking(true).unwrap();
        assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    }
    granted.gives(&format!("dial {open}"), "connected").await;
    listeners[0].set_nonblocking(false).unwrap();
    listeners[0].accept().unwrap();
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_grant_that_covers_the_code_cache_cannot_change_or_plant_code() {
    let home = TempDir::new().unwrap();
    let config = format!(
        "package.p.dirs = [{{ host = {:?}, guest = '/home' }}]",
        home.path()
    );
    let probes = Probes::simulated(&config).await;
    let probe = probes.probe("p").await;

    // The cache may be any host's.
    let cache = home.path().join("cache");
    let victim = TestHost::from(TestHost::builder("").cache_dir(&cache));
    let component = stub_from_wit("package a:b; world w { export f: func(); }");
    let package = TestPackage::new("").with("it.wasm", component);
    victim.load(package.file("it.wasm")).await.unwrap();
    let entry = fs::read_dir(&cache).unwrap().next().unwrap().unwrap();
    let code = fs::read(entry.path()).unwrap();
    let name = format!("/home/cache/{}", entry.file_name().display());
    for attempt in [
        format!("write {name} x"),
        format!("append {name} 1"),
        format!("hardlink {name} /home/twin; resize /home/twin 0"),
    ] {
        probe.gives(&attempt, "access").await;
    }
    assert_eq!(fs::read(entry.path()).unwrap(), code);

    // Even with a right checksum, a file that a guest made is compiled again and not run.
    probe
        .gives(&format!("remove {name}; write {name} x"), "")
        .await;
    fs::write(entry.path(), &code).unwrap();
    let planted = fs::File::open(entry.path()).unwrap();
    victim.load(package.file("it.wasm")).await.unwrap();
    assert_eq!(planted.metadata().unwrap().nlink(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_writable_grant_over_the_state_folder_is_warned_of() {
    let state = TempDir::new().unwrap();
    let grant = |name, read_only| {
        let dir = format!("host = {:?}, guest = '/all'", state.path());
        format!("package.{name}.dirs = [{{ {dir}, read-only = {read_only} }}]\n")
    };
    let probes = on_state(&(grant("reader", true) + &grant("writer", false)), &state).await;
    let warnings = async |name| {
        probes
            .load(TestPackage::probe(name))
            .await
            .unwrap()
            .warnings
    };
    assert_eq!(warnings("reader").await, [""; 0]);
    assert!(warnings("writer").await[0].contains("/all holds the state folder"));

    // The grant would be there for the next version too, whatever this one imports.
    let manifest = "[package]\nname = 'writer'\nversion = '2.0.0'\n\
                    [[service]]\nname = 'svc'\ncomponent = 'it.wasm'";
    let component = stub_from_wit("package a:b; interface i { f: func(); } world w { export i; }");
    let no_imports = TestPackage::new(manifest).with("it.wasm", component);
    let warnings = probes.load(no_imports).await.unwrap().warnings.join("\n");
    assert!(
        warnings.contains("/all holds the state folder"),
        "{warnings}"
    );
}
