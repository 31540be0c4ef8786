//! Killing a process in the middle of a call harms nobody else in that call.

use std::io::Read;
use std::net::TcpListener;
use std::sync::Arc;

use bindery::Cause;
use rustix::fs::{CWD, Mode, mkfifoat};
use tokio::sync::Notify;

use crate::support::{Probes, TestHost, assert_in_order, from_wit};

#[tokio::test(start_paused = true)]
async fn a_callee_finishes_unharmed_when_its_caller_is_killed() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    client
        .tell("lend 1 self { print begun; sleep 5s; show add it 1 2 }")
        .await;
    probes.wait_for("service:remote: begun").await;
    probes.kill(client.pid).await.unwrap();

    let death = probes.death_in("client").await;
    death.assert(Cause::Killed, &["the operator killed it"]);
    death.assert_in("calls::command");
    probes
        .wait_for("service:remote: add it 1 2 -> dead-object")
        .await;
    service.gives("pid", &service.pid.to_string()).await;
    probes.assert_only_died(&["client"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_killed_callers_queued_call_never_runs() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    service.tell("sleep 5s").await;
    client.tell("print calling; call 1 crash").await;
    probes.wait_for("client:remote: calling").await;
    probes.kill(client.pid).await.unwrap();
    service.gives("pid", &service.pid.to_string()).await;
}

#[tokio::test(start_paused = true)]
async fn any_process_of_a_nested_chain_can_be_killed_and_the_others_unwind() {
    let names = ["a", "b", "c"];
    for victim in 0..3 {
        let probes = Probes::simulated("").await;
        let chain = [
            probes.probe("a").await,
            probes.probe("b").await,
            probes.probe("c").await,
        ];
        for (at, probe) in chain.iter().enumerate() {
            probe.meet(&chain[(at + 1) % 3], "next").await;
        }
        // Twice round, and the deepest frame is in `a`.
        let script = (0..6).fold("print deepest; sleep 5s".to_owned(), |inner, _| {
            format!("quiet call next {{ {inner} }}; print unwound")
        });
        chain[0].tell(&script).await;
        probes.wait_for("deepest").await;
        probes.kill(chain[victim].pid).await.unwrap();

        for survivor in (0..3).filter(|at| *at != victim) {
            let unwound = format!("{}:remote: unwound", names[survivor]);
            assert!(probes.wait_for_times(&unwound, 2).await.time.as_secs() <= 5);
            chain[survivor]
                .gives("pid", &chain[survivor].pid.to_string())
                .await;
        }
        probes.assert_only_died(&[names[victim]]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_process_can_be_killed_in_each_kind_of_wait() {
    let probes = Probes::simulated("limits.one-way-calls = 2").await;
    let service = probes.probe("service").await;
    let waits = [
        ("asleep", "sleep"),
        ("room", "flood 1 5"),
        ("binder", "connect 2 service/svc data=new:"),
    ];
    for (name, wait) in waits {
        let probe = probes.probe(name).await;
        probe.gives("connect 1 service/svc auto-create", "").await;
        service.tell("sleep 5s").await;
        probe
            .tell(&format!("print waiting; {wait}; print survived"))
            .await;
        let since = probes
            .wait_for(&format!("{name}:remote: waiting"))
            .await
            .time;
        probes.kill(probe.pid).await.unwrap();
        assert_eq!(
            probes
                .wait_for(&format!("{name}:remote: process died"))
                .await
                .time,
            since
        );
        probes.death_in(name).await.assert_in("probe::");
    }
    assert!(!probes.log().contains("survived"));
    probes.assert_only_died(&waits.map(|wait| wait.0)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_kill_in_a_wait_for_a_socket_or_a_file_has_a_backtrace() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, desk) = (listener.local_addr().unwrap(), tempfile::tempdir().unwrap());
    let fifo = desk.path().join("fifo");
    mkfifoat(CWD, &fifo, Mode::RWXU).unwrap();
    let config = format!(
        "timeouts.call = '1s'\npackage.socket.network = ['{address}']\n\
         package.file.dirs = [{{ host = {:?}, guest = '/desk' }}]",
        desk.path()
    );
    let probes = Probes::real(&config).await;
    let (socket, file) = (probes.probe("socket").await, probes.probe("file").await);
    socket.tell(&format!("await {address}")).await;
    file.tell("hold /desk/fifo").await;
    for (name, function) in [("socket", "network::command"), ("file", "files::")] {
        let death = probes.death_in(name).await;
        death.assert(Cause::NotResponding, &[]);
        death.assert_in(function);
    }
    // Lets the thread that is still opening the pipe go.
    std::fs::File::open(fifo)
        .unwrap()
        .read_to_end(&mut Vec::new())
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_kill_in_a_wait_of_the_embedding_program_has_a_backtrace() {
    let waiting = Arc::new(Notify::new());
    let notify = waiting.clone();
    let builder = TestHost::builder("").interface("test:slow/slow", None, |linker| {
        let mut slow = linker.instance("test:slow/slow")?;
        slow.func_wrap_async("wait", move |_, (): ()| {
            notify.notify_one();
            Box::new(std::future::pending::<bindery::wasmtime::Result<()>>())
        })
    });
    let probes = Probes::on(builder.simulated_time(true).into()).await;
    let wit = "package test:slow; interface slow { wait: func(); } world guest { import slow; export run: func(); }";
    let module = r#"(module (import "test:slow/slow" "wait" (func $wait))
        (func $waits_here (export "run") (call $wait)))"#;
    probes.component("p", from_wit(wit, module), "").await;
    let service = probes.bind("p/svc").await.unwrap();
    let kill = async {
        waiting.notified().await;
        probes.kill_process("p").await;
    };
    let (called, ()) = tokio::join!(service.call::<()>("run", ()), kill);
    called.unwrap_err();
    probes.death_in("p").await.assert_in("waits_here");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_death_is_reported_before_its_effects() {
    let probes = Probes::real("").await;
    for (name, work) in [("idle", ""), ("asleep", "sleep"), ("spinning", "spin")] {
        let probe = probes.probe(name).await;
        probe.tell(&format!("print begun; {work}")).await;
        probes.wait_for(&format!("{name}:remote: begun")).await;
        probes.kill(probe.pid).await.unwrap();
        let restart = format!("{name}/svc restarts in");
        probes.wait_for(&restart).await;
        let parts = [
            &format!("{name}:remote: process died (killed)"),
            &format!("on-service-disconnected {name}/svc"),
            &*restart,
        ];
        assert_in_order(&probes.log(), &parts);
    }
}
