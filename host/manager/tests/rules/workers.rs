//! Pools and their workers.

use crate::world::*;

/// `app/main` is connected to `svc/a`, which may have two workers.
fn pooled(policy: Policy) -> (World, ContextId, ProcessId) {
    let (mut world, app) = world_with(policy, |it| it.services[0].workers = Some(2));
    world.bind(app, 1, "svc/a", AUTO);
    world.settle();
    let pool = world.process("svc:a");
    (world, app, pool)
}

fn add_worker(world: &mut World, pool: ProcessId) -> Result<ProcessId, ManagerError> {
    let added = world.manager.add_worker(pool, world.now);
    world.settle();
    added
}

#[test]
fn workers_have_their_pools_score_and_end_with_its_service() {
    let (mut world, app, pool) = pooled(Policy::default());
    add_worker(&mut world, pool).unwrap();
    add_worker(&mut world, pool).unwrap();
    refused!(add_worker(&mut world, pool), LimitReached, "`workers`");
    assert_eq!(world.score("svc:a:worker"), 100);
    world.unbind(app, 1);
    let worker = "kill svc:a:worker stopped";
    world.expect_only("kill", &["kill svc:a stopped", worker, worker]);
}

#[test]
fn however_often_workers_crash_nobody_hears_of_it() {
    let (mut world, _, pool) = pooled(Policy::default());
    for _ in 0..20 {
        add_worker(&mut world, pool).unwrap();
        world.die("svc:a:worker", Cause::Crashed, Some("app"));
        world.expect(&[]);
    }
    assert_eq!(world.snapshot().barred, []);
}

#[test]
fn workers_count_as_processes_and_the_pool_does_not() {
    let (mut world, _, pool) = pooled(Policy {
        processes: 2,
        ..Policy::default()
    });
    add_worker(&mut world, pool).unwrap();
    refused!(
        add_worker(&mut world, pool),
        LimitReached,
        "`limits.processes`"
    );
}

#[test]
fn after_a_failed_start_only_a_pool_with_no_worker_tries_again_at_once() {
    let (mut world, _, pool) = pooled(Policy::default());
    let fail_to_start = |world: &mut World| {
        let worker = world.manager.add_worker(pool, world.now).unwrap();
        (world.manager).process_died(worker, Cause::Crashed, None, world.now);
    };
    fail_to_start(&mut world);
    add_worker(&mut world, pool).unwrap();
    refused!(add_worker(&mut world, pool), Unavailable, "did not start");
    world.advance(secs(1));
    add_worker(&mut world, pool).unwrap();
}

#[test]
fn a_worker_is_unused_once_it_has_had_no_call_between_two_checks() {
    let (mut world, _, pool) = pooled(Policy::default());
    let worker = add_worker(&mut world, pool).unwrap();
    world.manager.touch(worker, world.now);
    world.advance(secs(59));
    world.expect(&[]);
    world.advance(secs(1));
    world.expect(&["unused svc:a:worker"]);
}

#[test]
fn an_update_does_not_wait_for_an_old_pool_which_may_still_grow() {
    let (mut world, _, pool) = pooled(Policy::default());
    world.hang("svc/a destroy");
    let mut newer = package("svc");
    newer.services[0].workers = Some(1);
    world.install(newer);
    world.expect_only("start", &["start svc:a"]);
    add_worker(&mut world, pool).unwrap();
    add_worker(&mut world, pool).unwrap();
    world.release();
    let worker = "kill svc:a:worker updated";
    world.expect_only("kill", &["kill svc:a updated", worker, worker]);
}
