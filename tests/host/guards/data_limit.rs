//! `limits.data`, against each way to make a folder larger.

use tempfile::TempDir;

use crate::support::{Probe, Probes, TestHost, TestPackage};

const SMALL: &str = "limits.data = '1 MiB'";
const FULL: &str = "insufficient-space";

#[tokio::test(start_paused = true)]
async fn a_full_folder_refuses_each_way_to_grow_and_says_why_once() {
    let probes = Probes::simulated(SMALL).await;
    let probe = probes.probe("p").await;
    probe.gives("resize /data/big 1020KiB", "").await;
    let ways = [
        "resize /data/big 1021KiB",
        "append /data/big 0",
        "append /data/big 100",
        "stream /data/big 1020KiB",
        "write /data/new x",
        "mkdir /data/new",
        "symlink big /data/new",
        "hardlink /data/big /data/new",
    ];
    for way in ways {
        probe.gives(way, FULL).await;
    }
    probe.gives("hoard disk", &format!("{FULL} after 0")).await;
    let report = "limit reached: /data would pass 1.0 MiB; remove files, or raise `limits.data`";
    assert_eq!(probes.log().matches(report).count(), 1);
    probes
        .probe("other")
        .await
        .gives("resize /data/big 1020KiB", "")
        .await;
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn a_full_folder_can_be_overwritten_and_has_space_again_once_something_goes() {
    let probes = Probes::simulated(SMALL).await;
    let probe = probes.probe("p").await;
    probe
        .gives("resize /data/big 1020KiB; stream /data/big 1000KiB", "")
        .await;
    probe
        .gives(
            "write /data/big small; append /data/big 0; read /data/big",
            "smallend",
        )
        .await;
    probe
        .gives(
            "repeat 20 { resize /data/next 900KiB; remove /data/next }",
            "",
        )
        .await;
}

#[tokio::test(start_paused = true)]
async fn empty_files_are_not_free_and_all_are_listed() {
    let probes = Probes::simulated(SMALL).await;
    let probe = probes.probe("p").await;
    let hoarded = probe.run("hoard files").await;
    let count: usize = hoarded
        .strip_prefix("insufficient-space after ")
        .unwrap()
        .parse()
        .unwrap();
    // The folder's own size depends on the filesystem.
    assert!((250..=256).contains(&count), "{count}");
    assert_eq!(probe.run("list /data").await.split(", ").count(), count);
}

#[tokio::test(start_paused = true)]
async fn a_removed_file_counts_until_it_is_closed_and_others_count_after_a_restart() {
    let probes = Probes::simulated(SMALL).await;
    let probe = probes.probe("p").await;
    probe
        .gives(
            "resize /data/kept 300KiB; resize /data/a 400KiB; hold /data/a; remove /data/a",
            "",
        )
        .await;
    probe.gives("resize /data/b 400KiB", FULL).await;
    probes.kill(probe.pid).await.unwrap();
    probe
        .gives("resize /data/b 400KiB; resize /data/b 800KiB", FULL)
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_granted_folder_has_no_limit_and_nothing_moves_in_from_it() {
    let desk = TempDir::new().unwrap();
    let dirs = format!(
        "package.p.dirs = [{{ host = {:?}, guest = '/desk' }}]",
        desk.path()
    );
    let probes = Probes::simulated(&format!("{SMALL}\n{dirs}")).await;
    let probe = probes.probe("p").await;
    probe
        .gives(
            "resize /desk/a 2MiB; append /desk/a 100; rename /desk/a /desk/b",
            "",
        )
        .await;
    probe
        .gives(
            "rename /desk/b /data/b; hardlink /desk/b /data/b",
            "cross-device; cross-device",
        )
        .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn processes_that_write_at_once_share_one_limit() {
    let state = TempDir::new().unwrap();
    let builder = TestHost::builder(SMALL).state_dir(state.path());
    let probes = Probes::on(builder.into()).await;
    let second = "[[service]]\nname = 'second'\ncomponent = 'probe.wasm'";
    let first = probes
        .probe_from(TestPackage::probe_with("p", second))
        .await;
    let second = Probe::bind(&probes, "p/second").await;
    first.gives("hold /data/a; hold /data/b", "").await;
    let answers = tokio::join!(
        first.run("stream /data/a 2MiB"),
        second.run("append /data/b 2MiB")
    );
    assert_eq!(answers, (FULL.into(), FULL.into()));

    let length = |name| {
        state
            .path()
            .join("data/p/0")
            .join(name)
            .metadata()
            .unwrap()
            .len()
    };
    assert_eq!(length("a") + length("b"), 15 * 64 * 1024);
    probes.assert_only_died(&[]).await;
}

#[tokio::test(start_paused = true)]
async fn what_does_not_grow_the_folder_is_never_refused_even_past_the_limit() {
    let state = TempDir::new().unwrap();
    let on = async |config| {
        let builder = TestHost::builder(config).simulated_time(true);
        Probes::on(builder.state_dir(state.path()).into()).await
    };
    let fill = "resize /data/big 2MiB; mkdir /data/in; write /data/a 1; write /data/b 2";
    on("").await.probe("p").await.gives(fill, "").await;

    let probes = on(SMALL).await;
    let probe = probes.probe("p").await;
    let moves = "rename /data/a /data/b; rename /data/b /data/c; rename /data/c /data/in/c";
    probe.gives(&format!("{moves}; read /data/in/c"), "1").await;
    let repeats = "mkdir /data/in; symlink big /data/in; hardlink /data/big /data/in/c";
    probe.gives(repeats, "exist; exist; exist").await;
    probe
        .gives("stream /data/big 100; resize /data/big 1900KiB", "")
        .await;
    assert!(!probes.log().contains("limit reached"), "{}", probes.log());
    probe.gives("mkdir /data/new", FULL).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn appends_from_two_hosts_never_overwrite_each_other() {
    const EACH: usize = 1500;
    let state = TempDir::new().unwrap();
    let host = || Probes::on(TestHost::builder("").state_dir(state.path()).into());
    let (one, two) = (host().await, host().await);
    let (one, two) = (one.probe("p").await, two.probe("p").await);
    let script = format!("repeat {EACH} append /data/log 0");
    tokio::join!(one.gives(&script, ""), two.gives(&script, ""));
    let log = std::fs::read(state.path().join("data/p/0/log")).unwrap();
    assert_eq!(log.len(), 2 * EACH * "end".len());
}
