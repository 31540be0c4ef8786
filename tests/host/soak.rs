//! Many processes bind, call, call back, unbind and are killed at random, on two threads. Some are
//! async, and also stream. Meanwhile a site takes requests, whose handlers call workers, crash, and are
//! updated.
//!
//! `BINDERY_SOAK="CALLS KILLS SEED"` sets the size of the run. The seed fixes what each driver
//! does, but not how the threads interleave.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bindery::{Cause, Connection, Error, EventKind, Host, RemoteError};
use fastrand::Rng;

use crate::serving::{get, listen};
use crate::support::{PATIENCE, TestHost, TestPackage, is_alone};

/// The last is async.
const PACKAGES: usize = 4;
const PROCESSES: usize = 200;
const DRIVERS: u64 = 16;
const VISITORS: u64 = 4;
/// Memory is read after each round, when the host is quiet.
const ROUNDS: u64 = 5;
const CONFIG: &str =
    "limits.cached-processes = 0\nrestart = { delay = '1ms', factor = 1 }\ntimeouts.idle = '1s'";

struct Soak {
    host: Host,
    connections: Vec<Connection>,
    site: (TestPackage, SocketAddr),
    calls: AtomicU64,
    requests: AtomicU64,
    kills: AtomicU64,
    errors: Mutex<BTreeMap<String, u64>>,
}

struct Step {
    command: String,
    /// The right values, of which there may be none.
    values: Vec<String>,
    /// How many calls each right value takes.
    calls: u64,
}

fn service(n: usize) -> String {
    format!("p{}/s{n}", n % PACKAGES)
}

fn package(number: usize) -> TestPackage {
    let services = (number..PROCESSES).step_by(PACKAGES).map(|n| {
        format!("[[service]]\nname = 's{n}'\ncomponent = 'probe.wasm'\nprocess = ':s{n}'\nexported = true\n")
    });
    let (name, services) = (format!("p{number}"), services.collect::<String>());
    match is_async(number) {
        true => TestPackage::async_probe_with(&name, &services),
        false => TestPackage::probe_with(&name, &services),
    }
}

fn is_async(process: usize) -> bool {
    process % PACKAGES == PACKAGES - 1
}

/// One use of the binder `to`, where the client or the service is async.
fn mixed_step(rng: &mut Rng, client: usize, service: usize, to: &str) -> Step {
    let (number, call) = (
        rng.u32(1..300),
        if is_async(client) { "do" } else { "call" },
    );
    let back = if is_async(service) { "do" } else { "call" };
    let kinds = match (is_async(client), is_async(service)) {
        (true, true) => 9,
        (true, false) => 4,
        _ => 3,
    };
    let (command, value, calls) = match rng.u8(..kinds) {
        0 => (format!("{call} {to} say {number}"), number.to_string(), 1),
        1 => (
            format!("lend {to} self {back} it say {number}"),
            number.to_string(),
            2,
        ),
        2 => (format!("echo {to} {number}"), "unchanged".into(), 1),
        3 => (
            format!("quiet together 10 do {to} pid; say sent"),
            "sent".into(),
            10,
        ),
        4 => (
            format!("rows {to} {number} 10"),
            format!("{number} rows"),
            1,
        ),
        5 => (format!("first-rows {to} endless 1000"), "3 rows".into(), 1),
        6 => (format!("later {to} say {number}"), number.to_string(), 1),
        7 => (
            format!("upload {to} {number}00"),
            format!("{number}00 bytes"),
            1,
        ),
        _ => (
            format!("quiet within 1 do {to} until-cancelled; say left"),
            "left".into(),
            1,
        ),
    };
    let values = vec![value];
    Step {
        command,
        values,
        calls,
    }
}

/// One use of the binder `1`, where `2` is a third process.
fn step(rng: &mut Rng) -> Step {
    let (a, b, depth) = (rng.i32(-999..999), rng.i32(-999..999), rng.u64(2..8));
    let (sum, rounds) = ((a + b).to_string(), rng.usize(1..30));
    let (command, value, times, calls) = match rng.u8(..12) {
        0 => (format!("nest 1 {depth}"), "bottom", 1, depth),
        1 => (format!("lend 1 self add it {a} {b}"), &*sum, 1, 2),
        2 => (format!("give 1 2 add it {a} {b}"), &*sum, 1, 2),
        3 => (format!("echo 1 {}", rng.usize(..5000)), "unchanged", 1, 1),
        4 => ("bundle 1 self 3".into(), "unchanged", 1, 1),
        5 => ("quiet post 1 self quiet tell it quiet pid".into(), "", 0, 0),
        6 => ("quiet { new x; give 1 x keep it kept }".into(), "", 0, 0),
        _ => (format!("repeat {rounds} add 1 {a} {b}"), &*sum, rounds, 1),
    };
    Step {
        command,
        values: vec![value.to_owned(); times],
        calls,
    }
}

impl Soak {
    async fn drive(self: Arc<Self>, mut rng: Rng, calls: u64, calls_per_kill: u64) {
        while self.calls.load(Relaxed) < calls {
            // Half of the work is among a few processes, so that queues and cycles form.
            let among = if rng.bool() { 12 } else { PROCESSES };
            let mut cast: [usize; 3] = rng.choose_multiple(0..among, 3).try_into().unwrap();
            rng.shuffle(&mut cast);
            let due = self.calls.load(Relaxed) / calls_per_kill;
            let claim = |kills| (kills <= due).then_some(kills + 1);
            let killer = match self.kills.fetch_update(Relaxed, Relaxed, claim) {
                Ok(_) => Some(self.kill_soon(cast[rng.usize(..3)], rng.u64(..10)).await),
                Err(_) => None,
            };
            self.session(cast, &mut rng).await;
            if let Some(killer) = killer {
                killer.await.unwrap();
            }
        }
    }

    async fn visit(self: Arc<Self>, mut rng: Rng, calls: u64) {
        let (package, address) = &self.site;
        while self.calls.load(Relaxed) < calls {
            let number = rng.u32(..).to_string();
            let (script, answer) = match rng.u8(..100) {
                0 => {
                    self.host.load(package).await.unwrap();
                    continue;
                }
                1..5 => ("crash".into(), "502 502 Bad Gateway".into()),
                5..10 => (
                    "call+jobs/pool+crash".into(),
                    "200 RemoteError::DeadObject".into(),
                ),
                10..20 => (
                    format!("keep+jobs/pool+say+{number}"),
                    format!("200 {number}"),
                ),
                20..60 => (
                    format!("call+jobs/pool+say+{number}"),
                    format!("200 {number}"),
                ),
                _ => (format!("count,say+{number}"), format!("200 1,{number}")),
            };
            assert_eq!(get(*address, &format!("/run/{script}")).await, answer);
            self.requests.fetch_add(1, Relaxed);
        }
    }

    async fn kill_soon(
        self: &Arc<Self>,
        victim: usize,
        millis: u64,
    ) -> tokio::task::JoinHandle<()> {
        let (soak, mut pid) = (self.clone(), self.run(victim, "pid").await);
        tokio::spawn(async move {
            tokio::time::sleep(Duration::from_millis(millis)).await;
            // Another driver may have killed it first.
            while soak
                .host
                .kill(pid.map_or(0, |pid| pid.parse().unwrap()))
                .await
                .is_err()
            {
                pid = soak.run(victim, "pid").await;
            }
        })
    }

    /// None if the process died first.
    async fn run(&self, process: usize, script: &str) -> Option<String> {
        match self.connections[process].call("do", (script,)).await {
            Ok(values) => Some(values),
            Err(Error::Call(RemoteError::DeadObject)) => None,
            Err(error) => panic!("{error}, from `{script}`"),
        }
    }

    async fn session(&self, [client, first, second]: [usize; 3], rng: &mut Rng) {
        let is_mixed = is_async(client) || is_async(first);
        // The third process of a sync session has to answer all that the sync probe asks.
        let second = second - usize::from(is_async(second));
        // The sessions of an async client overlap, so each needs its own name for the binder.
        let name = if is_async(client) { rng.u64(..) } else { 1 }.to_string();
        let count = rng.usize(3..20);
        let next_step = |_| match is_mixed {
            true => mixed_step(rng, client, first, &name),
            false => step(rng),
        };
        let steps: Vec<_> = (0..count).map(next_step).collect();
        let commands: Vec<_> = steps.iter().map(|step| step.command.as_str()).collect();
        let (first, second, commands) = (service(first), service(second), commands.join("; "));
        let script = match is_async(client) {
            true => format!("quiet connect {name} {first}; {commands}; quiet unbind {name}"),
            false => format!(
                "quiet {{ connect 1 {first} auto-create; connect 2 {second} auto-create; link 1 7 }}; \
                 {commands}; \
                 quiet {{ unlink 1 7; unbind 1; unbind 2; \
                 on connected 3: quiet {{ add it 1 1; unbind 3 }}; bind 3 {second} auto-create }}"
            ),
        };
        let Some(values) = self.run(client, &script).await else {
            return self.note_error("the client died");
        };
        let mut values = values.split_terminator("; ");
        for step in &steps {
            for right in &step.values {
                self.check(step, right, values.next().expect("a value for each call"));
            }
        }
        assert_eq!(values.next(), None, "from `{script}`");
    }

    fn check(&self, step: &Step, right: &str, value: &str) {
        let cut_short = value.split_once(" rows, then ").map(|it| it.1);
        let kind = cut_short.unwrap_or(value).split(' ').next().unwrap();
        let calls = match kind {
            _ if value == right => step.calls,
            "dead-object" | "deadlock" => 1,
            // The connect failed, so no call was made.
            "no-binder" => 0,
            _ => panic!("`{}` gave `{value}`", step.command),
        };
        self.calls.fetch_add(calls, Relaxed);
        if value != right {
            self.note_error(kind);
        }
    }

    fn note_error(&self, kind: &str) {
        *self
            .errors
            .lock()
            .unwrap()
            .entry(kind.to_owned())
            .or_default() += 1;
    }
}

fn resident_mebibytes() -> f64 {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    let pages: f64 = statm.split(' ').nth(1).unwrap().parse().unwrap();
    pages * rustix::param::page_size() as f64 / f64::from(1 << 20)
}

fn open_files() -> usize {
    let files = std::fs::read_dir("/proc/self/fd").unwrap();
    let paths = files.filter_map(|it| std::fs::read_link(it.unwrap().path()).ok());
    // Code that was not in the cache gets a file for its memory's image when it first runs.
    paths
        .filter(|it| !it.to_string_lossy().starts_with("/memfd:"))
        .count()
}

async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_call_gets_a_fitting_answer_and_nothing_is_left() {
    let size = std::env::var("BINDERY_SOAK").ok();
    if size.is_none() && !is_alone() {
        return;
    }
    let size = size.as_deref().unwrap_or("15000 150 1").split(' ');
    let size: Vec<u64> = size.map(|number| number.parse().unwrap()).collect();
    let [calls, kills, seed] = size[..] else {
        panic!("BINDERY_SOAK is `CALLS KILLS SEED`")
    };

    let (files_before, start) = (open_files(), Instant::now());
    // Every node keeps its process, and every process keeps this.
    let witness = Arc::new(());
    let problems = Arc::new(Mutex::new(Vec::new()));
    let noted = problems.clone();
    let host = TestHost::builder(CONFIG)
        .data(witness.clone())
        .on_event(move |event| {
            if let EventKind::ProcessDied {
                cause: Cause::Crashed | Cause::NotResponding,
                ..
            }
            | EventKind::Output { .. } = event.kind
                && (event.process.as_ref()).is_none_or(|it| !it.process.ends_with(":worker"))
                && !event.kind.to_string().starts_with("the reader left")
            {
                noted.lock().unwrap().push(event.clone());
            }
        });
    let host = host.build().unwrap();
    let packages: Vec<_> = (0..PACKAGES).map(package).collect();
    host.load_all(&packages).await.unwrap();
    let [site, jobs] = ["site", "jobs"].map(|it| TestPackage::worker(it, "workers = 3"));
    host.load_all([&site, &jobs]).await.unwrap();
    let address = listen(&host, "site/web").await;
    let runtime = tokio::runtime::Handle::current().metrics();
    let files_when_idle = open_files();
    let mut connections = Vec::new();
    for n in 0..PROCESSES {
        connections.push(host.bind(service(n).as_str()).await.unwrap());
    }
    let soak = Arc::new(Soak {
        host: host.clone(),
        connections,
        site: (site, address),
        calls: AtomicU64::new(0),
        requests: AtomicU64::new(0),
        kills: AtomicU64::new(0),
        errors: Mutex::default(),
    });

    let (mut rng, mut memory) = (Rng::with_seed(seed), Vec::new());
    for round in 1..=ROUNDS {
        let drive = |_| {
            tokio::spawn(
                soak.clone()
                    .drive(rng.fork(), calls * round / ROUNDS, calls / kills),
            )
        };
        let mut tasks: Vec<_> = (0..DRIVERS).map(drive).collect();
        let visit = |_| tokio::spawn(soak.clone().visit(rng.fork(), calls * round / ROUNDS));
        tasks.extend((0..VISITORS).map(visit));
        futures::future::try_join_all(tasks).await.unwrap();

        memory.push(resident_mebibytes());
        println!(
            "{:.0?}: {:?} calls, {:?} requests, {:?} kills, {:.1} MiB resident, errors {:?}",
            start.elapsed(),
            soak.calls,
            soak.requests,
            soak.kills,
            resident_mebibytes(),
            soak.errors.lock().unwrap()
        );
    }
    assert!(soak.kills.load(Relaxed) >= kills * 9 / 10);
    assert!(problems.lock().unwrap().is_empty(), "{problems:#?}");
    assert!(
        memory[memory.len() - 1] < memory[1] * 1.15,
        "memory grew: {memory:?}"
    );

    drop(soak);
    eventually("no record is left", || {
        let left = host.snapshot();
        let guests = left.processes.iter().filter(|it| it.identity.pid != 0);
        guests.count() + left.services.len() + left.other_connections.len() == 0
    })
    .await;
    eventually("no task is left but the listener's", || {
        runtime.num_alive_tasks() == 1
    })
    .await;
    eventually("no guest's file is left", || {
        open_files() == files_when_idle
    })
    .await;
    drop(host);
    eventually("no node or process is left", || {
        Arc::strong_count(&witness) == 1
    })
    .await;
    eventually("no file is left", || open_files() == files_before).await;
}
