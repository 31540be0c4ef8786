//! Hosts on a simulated network, whose links queue whatever they are given, as NATS does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bindery_wire::{HostName, Packet};
use futures::channel::mpsc::UnboundedSender;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::name;
use crate::api::{Config, Connection, Host};
use crate::model::EventKind;
use crate::remote::exchange::Exchange;
use crate::remote::transport::{Incoming, Outgoing, Transport};

/// In bytes a second. A large message takes four leases to cross a slow link.
const SLOW: f64 = 50e3;
const FAST: f64 = 100e6;
const LARGE: u32 = 1_000_000;

const COMPONENT: &str = r#"(component
    (core module $m
        (memory (export "memory") 32)
        (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 8))
        (func (export "take") (param i32 i32) (result i32) (local.get 1))
        (func (export "give") (param i32) (result i32)
            (i32.store (i32.const 4) (local.get 0)) (i32.store (i32.const 0) (i32.const 8)) (i32.const 0)))
    (core instance $i (instantiate $m))
    (alias core export $i "memory" (core memory $memory))
    (alias core export $i "realloc" (core func $realloc))
    (func (export "take") (param "text" string) (result u32)
        (canon lift (core func $i "take") (memory $memory) (realloc $realloc)))
    (func (export "give") (param "length" u32) (result string)
        (canon lift (core func $i "give") (memory $memory))))"#;

/// A packet, with its receiver unless it is for all.
type Addressed = (Option<HostName>, Vec<u8>);
type Link = mpsc::UnboundedSender<Addressed>;

fn link(rate: f64, mut deliver: impl FnMut(Addressed) + Send + 'static) -> Link {
    let (link, mut queue) = mpsc::unbounded_channel::<Addressed>();
    tokio::spawn(async move {
        while let Some(packet) = queue.recv().await {
            sleep(Duration::from_secs_f64(packet.1.len() as f64 / rate)).await;
            deliver(packet);
        }
    });
    link
}

#[derive(Default)]
struct Net {
    downlinks: Arc<Mutex<HashMap<HostName, Link>>>,
    /// Each lost host and each warning, on any host.
    trouble: Arc<Mutex<Vec<String>>>,
}

impl Net {
    async fn host(&self, called: &str, (up, down): (f64, f64), config: &str) -> Host {
        let (folder, trouble) = (tempfile::tempdir().unwrap(), self.trouble.clone());
        let host = Host::builder()
            .config(Config::parse(config).unwrap())
            .cache_dir(folder.path().join("cache"))
            .simulated_time(true)
            .on_event(move |event| {
                if let EventKind::HostLost { .. } | EventKind::Warning { .. } = event.kind {
                    trouble.lock().push(event.kind.to_string());
                }
            })
            .build()
            .unwrap();
        let mut packages = ([].into(), ["bulk".to_owned()].into());
        if called == "server" {
            let file = folder.path().join("bulk.wasm");
            std::fs::write(&file, wat::parse_str(COMPONENT).unwrap()).unwrap();
            host.load(file).await.unwrap();
            packages = (packages.1, packages.0);
        }
        let (to_host, incoming) = futures::channel::mpsc::unbounded();
        let transport = self.attach(name(called), up, down, to_host);
        let system = host.system();
        system.set_remote_hosts(Exchange::start(
            system,
            name(called),
            packages,
            transport,
            incoming,
        ));
        host
    }

    fn attach(
        &self,
        me: HostName,
        up: f64,
        down: f64,
        to_host: UnboundedSender<Incoming>,
    ) -> Transport {
        let downlink = link(down, move |(_, packet)| {
            drop(to_host.unbounded_send(Incoming::Packet(packet.into())));
        });
        self.downlinks.lock().insert(me.clone(), downlink);
        let (downlinks, sender) = (self.downlinks.clone(), me.clone());
        let uplink = link(up, move |(to, packet)| {
            let downlinks = downlinks.lock();
            // A host with no downlink is cut off both ways.
            for (host, downlink) in downlinks.iter().filter(|_| downlinks.contains_key(&sender)) {
                if to.as_ref().is_none_or(|to| to == host) {
                    drop(downlink.send((None, packet.clone())));
                }
            }
        });
        let (transport, mut outbox) = Transport::new(|| 256 << 10);
        tokio::spawn(async move {
            while let Some(outgoing) = outbox.next().await {
                drop(uplink.send(match outgoing {
                    Outgoing::ToAll(packet) => (None, packet),
                    Outgoing::ToSelf(packet) => (Some(me.clone()), packet),
                    Outgoing::ToHost { host, packet, .. } => (Some(host), packet),
                    Outgoing::Flush(_) => continue,
                }));
            }
        });
        transport
    }

    async fn client(&self, called: &str, rates: (f64, f64)) -> Connection {
        let host = self.host(called, rates, "").await;
        host.bind("bulk/main").await.unwrap()
    }

    async fn expect_no_trouble(&self) {
        sleep(Duration::from_secs(20)).await;
        assert_eq!(*self.trouble.lock(), [""; 0]);
    }
}

async fn send(connection: &Connection, length: u32) {
    let taken = connection.call::<u32>("take", ("x".repeat(length as usize),));
    assert_eq!(taken.await.unwrap(), length);
}

async fn fetch(connection: &Connection, length: u32) {
    let given = connection.call::<String>("give", (length,));
    assert_eq!(given.await.unwrap().len(), length as usize);
}

#[tokio::test(start_paused = true)]
async fn a_large_call_ends_no_session_and_holds_up_no_other_host_whichever_link_is_slow() {
    let (slow, fast) = ((SLOW, SLOW), (FAST, FAST));
    for (servers_link, clients_link) in [(slow, fast), (fast, slow)] {
        let net = Net::default();
        let _server = net.host("server", servers_link, "").await;
        let client = net.client("client", clients_link).await;
        let bystander = net.client("bystander", fast).await;
        let large_calls = async {
            send(&client, LARGE).await;
            fetch(&client, LARGE).await;
        };
        let small_calls = async {
            loop {
                let start = Instant::now();
                send(&bystander, 1).await;
                assert!(
                    start.elapsed() < Duration::from_secs(2),
                    "{:?}",
                    start.elapsed()
                );
                sleep(Duration::from_millis(500)).await;
            }
        };
        tokio::select! { () = large_calls => {}, () = small_calls => {} }
        net.expect_no_trouble().await;
    }
}

#[tokio::test(start_paused = true)]
async fn large_results_for_many_clients_share_a_slow_link() {
    let net = Net::default();
    let _server = net.host("server", (4.0 * SLOW, FAST), "").await;
    let mut clients = Vec::new();
    for number in 0..16 {
        clients.push(net.client(&format!("client-{number}"), (FAST, FAST)).await);
    }
    futures::future::join_all(clients.iter().map(|client| fetch(client, LARGE / 4))).await;
    net.expect_no_trouble().await;
}

/// The first release sends a message all at once.
#[tokio::test(start_paused = true)]
async fn a_queue_on_a_hosts_own_link_is_not_taken_for_the_silence_of_others() {
    let net = Net::default();
    let _server = net.host("server", (FAST, SLOW), "").await;
    let bystander = net.client("bystander", (FAST, FAST)).await;
    let flood = Packet::Frame {
        from: name("flooder"),
        session: 1,
        number: 1,
        bytes: &[0; LARGE as usize / 20],
    };
    for _ in 0..20 {
        let downlinks = net.downlinks.lock();
        downlinks[&name("server")]
            .send((None, flood.encode()))
            .unwrap();
    }
    send(&bystander, 1).await;
    net.expect_no_trouble().await;
}

#[tokio::test(start_paused = true)]
async fn a_host_that_falls_silent_is_lost_while_others_are_heard() {
    let net = Net::default();
    let _server = net.host("server", (FAST, FAST), "").await;
    let _heard = net.client("heard", (FAST, FAST)).await;
    let _silent = net.client("silent", (FAST, FAST)).await;
    net.downlinks.lock().remove(&name("silent"));
    sleep(Duration::from_millis(6100)).await;
    let trouble = net.trouble.lock().join("\n");
    assert!(
        trouble.contains("nothing has come through NATS"),
        "{trouble}"
    );
    assert!(
        trouble.contains("silent: it was silent") && !trouble.contains("heard"),
        "{trouble}"
    );
}

#[tokio::test(start_paused = true)]
async fn when_too_much_waits_to_be_sent_only_the_slow_receiver_is_cut_off() {
    let net = Net::default();
    let config = "limits = { total-memory = '8 MiB', memory = '8 MiB', message = '1 MiB' }";
    let _server = net.host("server", (FAST, FAST), config).await;
    let greedy = net.client("greedy", (FAST, SLOW)).await;
    let bystander = net.client("bystander", (FAST, FAST)).await;
    // Five results fit within the limit, and the bystander's is the one that passes it.
    let greed = (0..5).map(|_| greedy.call::<String>("give", (LARGE,)));
    let later = async {
        sleep(Duration::from_millis(100)).await;
        fetch(&bystander, LARGE).await;
    };
    let (results, ()) = tokio::join!(futures::future::join_all(greed), later);
    assert!(results.iter().all(Result::is_err));
    let trouble = net.trouble.lock().join("\n");
    assert!(trouble.contains("greedy: too much is waiting"), "{trouble}");
}
