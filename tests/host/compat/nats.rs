//! Today's host and a released one use each other's services.

use rustix::process::Signal;

use super::*;
use crate::remote::server::Server;

/// Restarts are quick, and the lease long enough that a busy machine loses no host.
const CONFIG: &str = "restart.delay = '10ms'\ntimeouts.lease = '20s'";

fn work_together(release: &Release, client: &Bindery, provider: &Bindery) {
    let server = Server::start("max_payload: 65536");
    let url = server.url();
    let (near, far) = (
        release.probe("near", ""),
        release.probe("far", "actions = ['test.FAR']"),
    );
    let folders = [Cli::new(), Cli::new()];
    folders.iter().for_each(|it| it.write("host.toml", CONFIG));
    let joined = ["--config", "host.toml", "--nats", &url];
    let offer = [&joined[..], &["--offer", "far", far.path()]].concat();
    let there = provider.serve(&folders[0], &offer);
    let want = [&joined[..], &["--remote", "far", near.path()]].concat();
    let here = client.serve(&folders[1], &want);
    // The start keeps the client's connections open between scripts.
    here.ok(&["start", "near/svc"]);
    let run = |script| here.script(&["near/svc"], script);

    run("log; connect 1 far/svc auto-create timeout=2m");
    assert_eq!(run("add 1 2 3; query action=test.FAR"), "5; far/svc");
    assert!(run("call 1 caller").starts_with("near process=near:remote host="));
    assert_eq!(run("call 1 fail failed 7 no; why"), "failed; 7 no");
    assert_eq!(run("start far/none"), "not-found");
    run("start far/svc text.a=b integer.n=1 script={ print was started }");
    there.running.wait_for("| was started");
    assert_eq!(run("stop far/svc"), "true");

    // Callbacks, and binders that come back as themselves.
    assert_eq!(run("nest 1 9; bundle 1 self 3"), "bottom; unchanged");
    run("post 1 self { tell it { print called back } }");
    here.running.wait_for("| called back");
    run("new mine cookie=42; give 1 mine { say taken }; drop mine");
    here.running.wait_for("| released 42");

    // More one-way calls than a queue holds, and messages of many frames.
    assert_eq!(run("flood 1 3000; call 1 received"), "3000 in order");
    assert_eq!(run("echo 1 2MiB; records 1 500"), "unchanged; unchanged");

    // The death of the service, and then of the client.
    assert_eq!(run("keep 1 old; link 1 9; call 1 crash"), "dead-object");
    here.running.wait_for("| died 9");
    here.running.wait_for("| disconnected 1 far/svc crashed");
    here.running.wait_for("| connected 1 far/svc");
    assert_eq!(run("add old 1 1; add 1 1 1"), "dead-object; 2");
    run("give 1 self { log; keep it client; link client 5 }");
    here.ok(&["force-stop", "near"]);
    there.running.wait_for("| died 5");
    there.running.wait_for("| destroy svc");

    // The end of a whole host, in order and not.
    here.ok(&["start", "near/svc"]);
    run("log; connect 2 far/svc auto-create timeout=2m");
    there.running.stop(Signal::TERM).expect_code(0);
    here.running.wait_for("| disconnected 2 far/svc");
    let there = provider.serve(&folders[0], &offer);
    here.running.wait_for("| connected 2 far/svc");
    assert_eq!(run("add 2 1 1; link 2 6"), "2");
    there.running.stop(Signal::KILL);
    here.running.wait_for("| died 6");
    assert_eq!(run("add 2 1 1"), "dead-object");
}

#[test]
fn todays_host_uses_a_released_one() {
    for release in releases() {
        work_together(&release, &Bindery::today(), &release.bindery());
    }
}

#[test]
fn one_way_calls_sent_just_before_an_exit_reach_a_released_host() {
    for release in releases() {
        let server = Server::start("");
        let (url, provider) = (server.url(), release.bindery());
        let (near, far) = (release.probe("near", ""), release.probe("far", ""));
        let folders = [Cli::new(), Cli::new()];
        let offer = ["--nats", &url, "--offer", "far", far.path()];
        let there = provider.serve(&folders[0], &offer);
        there.ok(&["start", "far/svc"]);
        let script = "connect 1 far/svc auto-create timeout=2m; flood 1 500; \
                      tell 1 { print the last one }; finish";
        let run = ["run", "--nats", &url, "--remote", "far", near.path()];
        folders[1].ok([&run[..], &["--", script]].concat());
        there.running.wait_for("| the last one");
    }
}

#[test]
fn a_released_host_uses_todays() {
    for release in releases() {
        work_together(&release, &release.bindery(), &Bindery::today());
    }
}
