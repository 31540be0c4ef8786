//! Pools of workers.
//!
//! A service with `workers` runs in a *pool*: a process that has no guest and takes no capacity.
//! Clients bind to the pool, so they notice nothing when one of its workers ends. The workers are
//! ordinary processes that have the pool's score, and end with it.

use std::time::Duration;

use super::Manager;
use super::capacity::Resource;
use super::timers::{Timer, TimerKey};
use crate::error::{Result, refuse};
use crate::ordered_set::OrderedSet;
use crate::records::{ProcessKey, ProcessRecord, ProcessStage, Role};
use crate::{Action, Binder, Cause, Identity, ProcessId, ServiceSpec};

/// How long a pool makes do with the workers that it has, after another failed to start.
const PAUSE_AFTER_FAILED_START: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Pool {
    pub(super) workers: OrderedSet<ProcessId>,
    paused_until: Duration,
}

/// The next look at whether a worker is still in use.
#[derive(Clone, Copy)]
pub(crate) struct IdleCheck {
    pub(super) timer: TimerKey,
    /// The worker's last use when the timer was set.
    last_use: u64,
}

impl<B> ProcessRecord<B> {
    /// The service that has this process to itself, as the process's own version declares it.
    pub(super) fn sole_service(&self) -> Option<&ServiceSpec> {
        self.key.sole_service_in(&self.package)
    }
}

impl<B: Binder> Manager<B> {
    /// Starts one more worker for a pool whose workers are all busy.
    ///
    /// A worker of a package that is being updated is of the old version, like its pool.
    pub fn add_worker(&mut self, pool: ProcessId, now: Duration) -> Result<ProcessId> {
        self.request(now, |this| {
            let component = this.check_pool_may_grow(pool)?;
            let (account, score) = (
                this.processes[pool].account.clone(),
                this.score_outside_callbacks(pool),
            );
            this.ensure_capacity(Resource::Processes, 1, &account, score, Some(pool))?;
            this.start_worker(pool, component)
        })
    }

    /// Ends a worker that has nothing to do.
    pub fn stop_worker(&mut self, worker: ProcessId, reason: &str, now: Duration) {
        self.request(now, |this| {
            if let Some(Role::Worker { .. }) = this.processes.get(worker).map(|it| it.role) {
                this.kill_process(worker, Cause::Stopped, reason);
            }
        });
    }

    /// Whether the process's guest has a connection, a timer or a callback still to come.
    pub fn has_guest_state(&self, process: ProcessId) -> bool {
        self.processes.get(process).is_some_and(|it| {
            !(it.keys.is_empty() && it.timers.is_empty() && it.queue.waiting.is_empty())
        })
    }

    /// Returns the component that its workers run.
    fn check_pool_may_grow(&self, pool: ProcessId) -> Result<usize> {
        let record = self.live_process(pool)?;
        let is_ready = record.role == Role::Pool && record.stage == ProcessStage::Up;
        let Some(spec) = record.sole_service().filter(|_| is_ready) else {
            refuse!(Invalid, "only a pool that is up has workers");
        };
        let workers = record.pool.workers.len();
        if workers >= spec.workers.unwrap_or(0) {
            refuse!(LimitReached, "it has {workers} workers: raise `workers`");
        }
        if workers > 0 && self.now < record.pool.paused_until {
            refuse!(Unavailable, "its latest worker did not start");
        }
        Ok(spec.component)
    }

    fn start_worker(&mut self, pool: ProcessId, component: usize) -> Result<ProcessId> {
        let pid = super::next(&mut self.last.pid);
        let record = self.live_process(pool)?;
        let name = format!("{}:worker", record.key.name);
        let key = ProcessKey {
            name: name.as_str().into(),
            ..record.key.clone()
        };
        let identity = Identity {
            process: name,
            pid,
            ..(*record.identity).clone()
        };
        let (package, account) = (record.package.clone(), record.account.clone());
        let (role, stage) = (Role::Worker { pool }, ProcessStage::Held { component });
        let worker = self.add_process(identity, key, role, stage, package, account);
        self.set_usage(worker, Resource::Processes, 1);
        self.processes[pool].pool.workers.insert(worker);
        self.count_pool_boost(pool, worker, 1);
        self.schedule_idle_check(worker);
        self.ask_for_process(worker);
        Ok(worker)
    }

    fn schedule_idle_check(&mut self, worker: ProcessId) {
        let record = &mut self.processes[worker];
        let due = self.now.saturating_add(record.package.idle);
        record.idle_check = Some(IdleCheck {
            timer: self.timers.set(due, Timer::CheckIdle(worker)),
            last_use: record.usage.last_use,
        });
    }

    /// A worker that has begun no call since the last check may still be in a long one. Only the
    /// manager's caller can tell.
    pub(super) fn check_idle(&mut self, worker: ProcessId) {
        let record = &self.processes[worker];
        if (record.idle_check).is_some_and(|it| it.last_use == record.usage.last_use) {
            self.actions.push_back(Action::WorkerUnused(worker));
        }
        self.schedule_idle_check(worker);
    }

    /// Takes a worker whose record has been removed out of its pool.
    pub(super) fn leave_pool(&mut self, worker: ProcessId, record: &ProcessRecord<B>) {
        let Role::Worker { pool } = record.role else {
            return;
        };
        self.count_pool_boost(pool, worker, -1);
        if let Some(ProcessRecord { pool, .. }) = self.processes.get_mut(pool) {
            pool.workers.remove(worker);
            if record.stage != ProcessStage::Up {
                pool.paused_until = self.now.saturating_add(PAUSE_AFTER_FAILED_START);
            }
        }
    }

    /// Ends the workers of a pool whose record has been removed.
    pub(super) fn end_workers(&mut self, pool: &ProcessRecord<B>, cause: Cause) {
        for worker in pool.pool.workers.ordered() {
            self.kill_process(worker, cause, "its pool has ended");
        }
    }
}
