//! Long work takes turns. These compare CPU times, which a busy machine does not change.

use std::time::Duration;

use bindery::{BindOptions, Cause, EventKind};
use tokio::task::JoinSet;

use crate::support::{Probe, TestHost, TestPackage, assert_in_order};

const SERVICE: &str = "[[service]]\nname = 'each'\ncomponent = 'probe.wasm'\nisolated = true";

/// Starts endless calls in so many processes of a new package.
async fn spin(host: &TestHost, name: &str, processes: usize) -> JoinSet<String> {
    host.load(TestPackage::probe_with(name, SERVICE))
        .await
        .unwrap();
    let mut calls = JoinSet::new();
    for number in 0..processes {
        let options = BindOptions::default().instance(number.to_string());
        let connection = host
            .bind_with(format!("{name}/each"), options)
            .await
            .unwrap();
        calls.spawn(async move {
            let outcome = connection
                .call::<String>("do", ("print spinning; spin",))
                .await;
            outcome.unwrap_err().to_string()
        });
    }
    calls
}

fn cpu_time(host: &TestHost, package: &str) -> Duration {
    let processes = host.snapshot().processes.into_iter();
    processes
        .filter(|it| it.identity.package == package)
        .map(|it| it.cpu_time)
        .sum()
}

/// Returns once the package has run for this much longer.
async fn let_run(host: &TestHost, package: &str, time: Duration) {
    let end = cpu_time(host, package) + time;
    while cpu_time(host, package) < end {
        tokio::time::sleep(time / 10).await;
    }
}

async fn check_equal_shares() {
    let host = TestHost::new("timeouts.call = '1h'");
    let _calls = (spin(&host, "one", 1).await, spin(&host, "many", 20).await);
    host.wait_for_times("spinning", 21).await;
    let_run(&host, "many", Duration::from_millis(300)).await;
    let before = ["one", "many"].map(|it| cpu_time(&host, it));
    let_run(&host, "many", Duration::from_millis(500)).await;
    let ratio =
        (cpu_time(&host, "one") - before[0]).div_duration_f64(cpu_time(&host, "many") - before[1]);
    assert!((0.8..1.2).contains(&ratio), "{ratio}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn packages_share_a_lane_however_many_processes_they_have() {
    check_equal_shares().await;
}

#[tokio::test]
async fn packages_share_a_runtime_of_one_thread_too() {
    check_equal_shares().await;
}

#[tokio::test]
async fn the_programs_own_tasks_wait_for_one_slice_and_not_for_every_spinner() {
    let host = TestHost::new("timeouts.call = '1h'");
    let _calls = spin(&host, "many", 40).await;
    host.wait_for_times("spinning", 40).await;
    let_run(&host, "many", Duration::from_millis(500)).await;
    let before = cpu_time(&host, "many");
    for _ in 0..20 {
        tokio::spawn(tokio::task::yield_now()).await.unwrap();
    }
    let for_each = (cpu_time(&host, "many") - before) / 20;
    assert!(for_each < Duration::from_millis(30), "{for_each:?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn work_that_waits_for_its_turn_can_still_time_out_and_be_killed() {
    let host = TestHost::new(
        "timeouts.call = '1h'\npackage.a.timeouts.call = '300ms'\npackage.b.timeouts.call = '300ms'",
    );
    let calls = spin(&host, "many", 10).await;
    let packages = ["a", "b"].map(TestPackage::probe);
    host.load_all(&packages).await.unwrap();
    let client = Probe::bind(&host, "a/svc").await;
    client
        .gives(
            "quiet connect 1 b/svc auto-create; call 1 spin",
            "timed-out",
        )
        .await;
    host.wait_for("b:remote: process died (not-responding)")
        .await;

    host.wait_for_times("spinning", 10).await;
    host.force_stop("many").await.unwrap();
    calls
        .join_all()
        .await
        .iter()
        .for_each(|it| assert_in_order(it, &["dead-object"]));
    let has_backtrace = |it: &&bindery::Event| matches!(&it.kind, EventKind::ProcessDied { cause: Cause::Killed, backtrace, .. } if !backtrace.is_empty());
    assert_eq!(host.recorded().iter().filter(has_backtrace).count(), 10);
}
