//! A package cannot multiply what it makes the host hold by having many processes.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::{Probe, Probes, TestPackage, assert_in_order, is_alone};

/// The probe, with more services that have a process each: `p/s0`, `p/s1` and so on.
async fn crowd(probes: &Probes, size: usize) -> Vec<Probe> {
    let service =
        |n| format!("[[service]]\nname = 's{n}'\ncomponent = 'probe.wasm'\nprocess = ':s{n}'\n");
    probes
        .add(TestPackage::probe_with(
            "p",
            &(0..size).map(service).collect::<String>(),
        ))
        .await;
    let mut crowd = Vec::new();
    for n in 0..size {
        crowd.push(Probe::bind(probes, &format!("p/s{n}")).await);
    }
    crowd
}

#[tokio::test(start_paused = true)]
async fn its_processes_share_the_bound_on_queued_calls() {
    let probes = Probes::simulated("package.p.limits.memory = '8 MiB'").await;
    let service = probes.probe("service").await;
    let senders = crowd(&probes, 4).await;
    for sender in &senders {
        sender.meet(&service, "x").await;
    }
    service.tell("sleep 10s").await;
    for sender in &senders {
        sender.gives("flood x 6 1MiB", "").await;
    }
    let report = probes.wait_for("number dropped").await.kind.to_string();
    assert_in_order(&report, &["the sender's package", "`limits.memory`"]);
    service.gives("received", "8 in order").await;
    senders[0]
        .gives("flood x 6 1MiB; call x received", "14 in order")
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn its_processes_share_the_bound_on_unfinished_calls() {
    let probes = Probes::simulated("limits.total-memory = '64 MiB'").await;
    let service = probes.probe("service").await;
    let callers = crowd(&probes, 3).await;
    for caller in &callers {
        caller.meet(&service, "x").await;
    }
    service.tell("sleep 10s").await;
    let calls = callers
        .iter()
        .map(|caller| caller.run("alias x 100 100KiB"));
    assert_eq!(
        futures::future::join_all(calls).await,
        ["10240000", "10240000", "too-large"]
    );
    assert!(
        callers[2]
            .run("why")
            .await
            .contains("`limits.total-memory`")
    );
    callers[2].gives("alias x 100 100KiB", "10240000").await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn its_processes_cannot_take_all_file_descriptors() {
    if !is_alone() {
        return;
    }
    let few = Rlimit {
        current: Some(200),
        ..getrlimit(Resource::Nofile)
    };
    setrlimit(Resource::Nofile, few).unwrap();
    let probes = Probes::simulated("").await;
    let hoarders = crowd(&probes, 3).await;
    hoarders[0].gives("hoard 20 listings", "").await;
    hoarders[1]
        .gives("hoard open-files", "insufficient-memory after 30")
        .await;
    hoarders[2]
        .gives("hoard listings", "insufficient-memory after 0")
        .await;
    probes
        .wait_for("50 files and sockets open, a quarter of what the host may")
        .await;
    probes
        .probe("other")
        .await
        .gives("hoard 40 open-files", "")
        .await;

    probes.kill(hoarders[1].pid).await.unwrap();
    hoarders[2].gives("hoard 30 open-files", "").await;
    probes.assert_only_died(&["p"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn its_sockets_and_granted_folders_count_in_its_share_of_descriptors() {
    if !is_alone() {
        return;
    }
    let config = "[package.p]\nnetwork = ['127.0.0.1:1']\n\
                  dirs = [{ host = '.', guest = '/here', read-only = true }]";
    let probes = Probes::real(config).await;
    let limit = Rlimit {
        current: Some(200),
        ..getrlimit(Resource::Nofile)
    };
    setrlimit(Resource::Nofile, limit).unwrap();
    let hoarders = crowd(&probes, 2).await;
    // A socket that has been closed no longer counts.
    hoarders[0].run("repeat 60 quiet listen 127.0.0.1:2").await;
    hoarders[0].gives("hoard 20 sockets", "").await;
    let refused = "new-socket-limit after 28; insufficient-memory after 0";
    hoarders[1]
        .gives("hoard sockets; hoard open-files", refused)
        .await;
    probes.wait_for("50 files and sockets open").await;
    let other = probes.probe("other").await;
    other.gives("hoard 40 open-files", "").await;
    probes.assert_only_died(&[]).await;
}
