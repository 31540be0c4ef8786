//! Several hosts, through a real `nats-server` on loopback.

mod access;
mod awaiting;
mod calls;
mod credentials;
mod exits;
mod failures;
mod refusals;
pub mod server;
mod signing_in;
mod spreading;

use bindery::{Connection, Nats};
use credentials::Operator;
use server::Server;

use crate::support::*;

/// Restarts are quick, and the lease long enough that a busy machine loses no host.
const CONFIG: &str = "restart.delay = '10ms'\ntimeouts.lease = '20s'\n";

async fn serving(url: &str, config: &str, package: &TestPackage) -> (TestHost, String) {
    let host = TestHost::new(config);
    let name = host.load(package).await.unwrap().name;
    let known_as = host.join(Nats::new(url).offer(name)).await.unwrap();
    (host, known_as)
}

/// A host that has the probe as `near`, and wants these packages from others.
async fn client(url: &str, config: &str, remote: &[&str]) -> (TestHost, Connection) {
    let host = TestHost::new(config);
    host.join(
        remote
            .iter()
            .fold(Nats::new(url), |nats, package| nats.remote(*package)),
    )
    .await
    .unwrap();
    let near = TestPackage::probe("near");
    near.edit("version =", "uses-permissions = ['test.FAR']\nversion =");
    host.load(near).await.unwrap();
    let near = host.bind("near/svc").await.unwrap();
    (host, near)
}

/// Why a host cannot join.
async fn refusal(nats: Nats) -> String {
    let error = TestHost::new(CONFIG).join(nats).await.unwrap_err();
    format!("{error} {error:?}")
}

async fn run(probe: &Connection, script: &str) -> String {
    probe.call("do", (script,)).await.unwrap()
}

/// Waits for something that gives no notice.
async fn eventually(what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !is_so().await {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(PATIENCE, wait)
        .await
        .unwrap_or_else(|_| panic!("never: {what}"));
}

/// `near` on one host, connected under the key 1 to `far` on another.
struct Two {
    near: Connection,
    here: TestHost,
    there: TestHost,
    server: Server,
}

impl Two {
    async fn new() -> Self {
        Self::through(Server::start("")).await
    }

    async fn through(server: Server) -> Self {
        let (there, _) = serving(
            &server.url(),
            CONFIG,
            &TestPackage::probe_with("far", "actions = ['test.FAR']"),
        )
        .await;
        let (here, near) = client(&server.url(), CONFIG, &["far"]).await;
        run(&near, "connect 1 far/svc auto-create timeout=2m").await;
        Self {
            near,
            here,
            there,
            server,
        }
    }

    async fn run(&self, script: &str) -> String {
        run(&self.near, script).await
    }
}

/// The plain guests, with their store on one host and its user on another.
async fn plain_across(server: &Server, config: &str) -> (TestHost, TestHost, Connection) {
    let component =
        |name| std::fs::read(guest(&format!("tests/guests/plain/{name}.wasm"))).unwrap();
    let far = TestPackage::new(
        "package.name = 'far'\n[[service]]\nname = 'store'\ncomponent = 'a.wasm'\nexported = true",
    );
    let (there, _) = serving(
        &server.url(),
        CONFIG,
        &far.with("a.wasm", component("store")),
    )
    .await;
    let manifest = std::fs::read_to_string(in_repo("tests/guests/plain/bindery.toml")).unwrap();
    let near = TestPackage::new(&manifest.replace("test.plain/store", "far/store"));
    for name in ["store", "keeper", "user"] {
        near.write(&format!("{name}.wasm"), component(name));
    }
    let (here, _) = client(&server.url(), config, &["far"]).await;
    here.load(near).await.unwrap();
    let user = here.bind("test.plain/user").await.unwrap();
    (there, here, user)
}

/// Two hosts that offer the probe as `b` and as `c`. The first is also a client of the second.
async fn b_using_c(server: &Server) -> (TestHost, TestHost) {
    let (c, _) = serving(&server.url(), CONFIG, &TestPackage::probe("c")).await;
    let b = TestHost::new(CONFIG);
    b.load(TestPackage::probe("b")).await.unwrap();
    b.join(Nats::new(server.url()).offer("b").remote("c"))
        .await
        .unwrap();
    (b, c)
}
