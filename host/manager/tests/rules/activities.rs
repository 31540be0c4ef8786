//! Activities, commands, timers and `autostart`.

use std::time::Duration;

use crate::world::*;

#[test]
fn an_activity_lives_until_it_finishes_and_its_first_code_stands() {
    let (mut w, _) = world();
    w.manager
        .launch(&name("other/main"), 0, vec!["x".into(), "y".into()], w.now)
        .unwrap();
    w.advance(secs(100_000));
    w.expect(&["start other", "other/main create x y"]);
    w.finish(w.contexts["other/main"], 3);
    w.finish(w.contexts["other/main"], 4);
    w.expect(&["other/main destroy", "ended 3"]);
}

#[test]
fn an_activity_is_not_restarted() {
    let (mut w, _) = world();
    w.crash("app");
    w.advance(secs(1000));
    w.expect(&["ended crashed"]);
    assert!(w.manager.is_quiet());
}

#[test]
fn only_an_activity_can_be_launched_or_finish() {
    let (mut w, _) = connected();
    refused!(w.try_launch("svc/a"), NotFound);
    refused!(w.manager.finish(w.contexts["svc/a"], 0, w.now), Invalid);
}

#[test]
fn a_commands_connections_end_with_it() {
    let (mut w, _) = world();
    w.hang("other/cli");
    w.try_launch("other/cli").unwrap();
    w.run();
    let command = w.application("other");
    w.bind_directly(command, "other/a").unwrap();
    w.settle();
    w.release();
    w.expect(&[
        "kill other stopped",
        "ended 7",
        "other/a unbind",
        "other/a destroy",
    ]);
}

#[test]
fn autostart_starts_the_marked_services_once_for_each_user() {
    let policy = Policy {
        users: vec![0, 10],
        ..Policy::default()
    };
    let (mut w, _) = world_with(policy, |package| package.services[1].autostart = true);
    w.manager.autostart("svc", w.now).unwrap();
    w.manager.autostart("svc", w.now).unwrap();
    w.expect_only(
        "svc/",
        &[
            "svc/b create",
            "svc/b start 1",
            "svc/b create",
            "svc/b start 1",
        ],
    );
}

#[test]
fn a_timer_fires_once_and_no_sooner_than_asked() {
    let (mut w, _) = world();
    w.post("app", 1, 5).unwrap();
    w.advance(secs(5) - Duration::from_nanos(1));
    w.manager.handle_timeout(w.now);
    w.expect(&[]);
    w.advance(secs(100));
    w.expect(&["app timer 1"]);
}

#[test]
fn posting_a_token_again_moves_it_even_when_its_callback_is_queued() {
    let (mut w, _) = world();
    w.freeze("app");
    for token in [1, 2, 3] {
        w.post("app", token, 1).unwrap();
    }
    w.advance(secs(1));
    w.post("app", 1, 10).unwrap();
    w.manager.cancel_timer(w.process("app"), 0, 2);
    w.release();
    w.expect(&["app timer 3"]);
    w.advance(secs(10));
    w.expect(&["app timer 1"]);
}

#[test]
fn timers_keep_nothing_alive_and_end_with_their_process() {
    let (mut w, app) = world();
    w.post("app", 1, u64::MAX).unwrap();
    w.finish(app, 0);
    assert_eq!(w.score("app"), 900);
    assert!(w.manager.is_quiet());
    w.kill("app");
    assert_eq!(w.manager.next_deadline(), None);
}
