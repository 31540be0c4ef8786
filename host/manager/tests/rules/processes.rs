//! Which process runs what, and when it starts.

use crate::world::*;

#[test]
fn packages_never_share_a_process_even_where_names_agree() {
    let (mut w, app) = world();
    let mut nested = package("svc.x");
    nested.services[2].process = "svc.x.y".into();
    let mut outer = package("svc");
    outer.services[2].process = "svc.x.y".into();
    w.install(nested);
    w.install(outer);
    w.start(app, "svc/c");
    w.start(app, "svc.x/c");
    w.expect_only("svc.x.y", &["start svc.x.y", "start svc.x.y"]);
}

#[test]
fn entries_share_their_process_but_a_command_has_its_own() {
    let (mut w, app) = world();
    w.start(app, "app/a");
    w.expect(&["app/a create", "app/a start 1"]);
    w.try_launch("app/cli").unwrap();
    w.expect(&["start app", "app/cli run", "kill app stopped", "ended 7"]);
    assert_eq!(w.snapshot().processes[0].identity.pid, 1);
}

#[test]
fn services_wait_for_their_process_and_are_created_once_it_is_up() {
    let (mut w, app) = world();
    w.freeze("svc");
    w.start(app, "svc/a");
    w.start(app, "svc/b");
    w.expect(&["start svc"]);
    w.release();
    w.expect(&[
        "svc/a create",
        "svc/a start 1",
        "svc/b create",
        "svc/b start 1",
    ]);
}

#[test]
fn a_process_that_is_not_up_in_time_takes_its_services_down() {
    let (mut w, app) = world();
    w.freeze("svc");
    w.bind(app, 1, "svc/a", AUTO);
    w.die("svc", Cause::NotResponding, None);
    w.advance(secs(1000));
    w.expect(&["start svc", "app #1 svc/a died not-responding"]);
}

#[test]
fn a_process_runs_one_callback_at_a_time_in_order() {
    let (mut w, app) = connected();
    w.start(app, "svc/a x");
    w.start(app, "svc/a y");
    let tickets =
        std::iter::from_fn(|| w.manager.poll_action()).filter_map(|action| match action {
            Action::CallbackReady { ticket, .. } => Some(ticket),
            _ => None,
        });
    let [first, second] = tickets.collect::<Vec<_>>()[..] else {
        panic!("two tickets expected")
    };
    let svc = w.process("svc");
    let begin = |w: &mut World, ticket| match w.manager.begin_callback(svc, ticket, w.now)?.kind {
        CallbackKind::Service {
            call: ServiceCall::StartCommand { start_id, .. },
            ..
        } => Some(start_id),
        other => panic!("{other:?}"),
    };
    assert_eq!(begin(&mut w, second), Some(1));
    assert_eq!(begin(&mut w, second), None);
    w.manager
        .finish_callback(svc, CallbackResult::Start(StartMode::Sticky), w.now);
    assert_eq!(begin(&mut w, first), None);
    assert_eq!(begin(&mut w, second), Some(2));
}

#[test]
fn an_empty_process_stays_cached_and_is_used_again() {
    let (mut w, app) = connected();
    w.unbind(app, 1);
    w.advance(secs(100_000));
    w.expect(&["svc/a unbind", "svc/a destroy"]);
    w.start(app, "svc/b");
    w.expect(&["svc/b create", "svc/b start 1"]);
}

#[test]
fn pids_count_from_one_and_are_never_reused() {
    let (mut w, _) = connected();
    w.crash("svc");
    w.await_restart();
    assert_eq!(
        w.identities
            .iter()
            .map(|(_, it)| it.pid)
            .collect::<Vec<_>>(),
        [1, 2, 3]
    );
}

#[test]
fn the_id_of_a_dead_process_is_refused_or_ignored() {
    let (mut w, _) = connected();
    let svc = w.process("svc");
    w.crash("svc");
    w.settle();
    w.manager.process_started(svc, w.now);
    w.manager.finish_callback(svc, CallbackResult::Done, w.now);
    w.crash("svc");
    refused!(w.manager.kill(svc, w.now), Invalid);
    refused!(w.grow("svc", 1), Invalid);
    refused!(w.post("svc", 1, 1), Invalid);
    refused!(w.manager.application_context(svc, 0), Invalid);
    w.expect(&[]);
    assert_eq!(w.await_restart(), 1);
}
