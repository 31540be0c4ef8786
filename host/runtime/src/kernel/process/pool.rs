//! A pool: the process that clients of a service with `workers` are bound to.
//!
//! It has no Store. Calls wait in its queue as in any process's, and its workers take them from the
//! front. [`Process::staff`] sees to it that a worker is on its way for each call that waits.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bindery_manager::{CallbackKind, CallbackResult, ManagerError, ServiceCall};
use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::callbacks::default_service;
use super::{Job, Process, State};
use crate::kernel::call::Call;
use crate::kernel::system::describe_callback;
use crate::model::{Cause, EventKind, RemoteError};

/// A pool's part of its process's state.
#[derive(Default)]
pub(super) struct Workers {
    limit: usize,
    /// Whether a worker keeps its instance from one call to the next.
    reuse: bool,
    /// By serial.
    all: BTreeMap<u64, (Arc<Process>, Status)>,
    /// How many have each [`Status`].
    counts: [usize; 4],
    /// The last is called on first, so that those that are not needed go unused.
    idle: Vec<u64>,
    /// Whether a task is asking the manager for more.
    is_growing: bool,
    /// Whether its service has had `on-destroy`.
    is_closing: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Status {
    /// It has yet to come for its first call.
    Starting,
    /// It is about to come for a call.
    Coming,
    /// With a call of the pool's, or with work of its own such as a timer.
    Busy,
    Idle,
}

impl Workers {
    pub fn new(limit: usize, reuse: bool) -> Box<Self> {
        Box::new(Self {
            limit,
            reuse,
            ..Self::default()
        })
    }

    fn count(&self, status: Status) -> usize {
        self.counts[status as usize]
    }

    /// None if the worker has left the pool.
    fn set(&mut self, serial: u64, status: Status) -> Option<&Arc<Process>> {
        let (worker, current) = self.all.get_mut(&serial)?;
        self.counts[std::mem::replace(current, status) as usize] -= 1;
        self.counts[status as usize] += 1;
        Some(worker)
    }

    fn remove(&mut self, serial: u64) -> Option<Status> {
        let (_, status) = self.all.remove(&serial)?;
        self.counts[status as usize] -= 1;
        self.idle.retain(|it| *it != serial);
        Some(status)
    }
}

impl State {
    /// Whether a pool would ask for a worker if `more` jobs joined its queue.
    fn needs_another_worker(&self, more: usize) -> bool {
        self.workers.as_ref().is_some_and(|it| {
            let available = it.all.len() - it.count(Status::Busy);
            it.all.len() < it.limit && available < self.jobs.len() + more
        })
    }

    /// Whether it is a pool that only finishes the jobs that it has.
    pub fn is_closing(&self) -> bool {
        self.workers.as_ref().is_some_and(|it| it.is_closing)
    }

    pub(super) fn is_idle_pool(&self) -> bool {
        let is_idle = |it: &Workers| it.count(Status::Busy) == 0 && self.jobs.is_empty();
        self.workers.as_deref().is_some_and(is_idle)
    }
}

/// A job that a worker has taken. Dropping it counts the job as finished, however it ended.
pub(super) struct Assignment<'a> {
    pool: &'a Process,
    is_one_way: bool,
    pub reuse: bool,
}

impl Drop for Assignment<'_> {
    fn drop(&mut self) {
        if self.is_one_way {
            self.pool.one_way_finished.fetch_add(1, Relaxed);
        }
    }
}

impl Process {
    /// For a pool or a system process, neither of which has a Store to make.
    pub fn start_without_store(self: &Arc<Self>) {
        let process = self.clone();
        self.system.spawn(async move {
            process.emit(|| EventKind::ProcessStarted);
            (process.system).manage(|manager, now| manager.process_started(process.id, now));
        });
    }

    pub fn max_workers(&self) -> Option<usize> {
        self.lock().workers.as_ref().map(|it| it.limit)
    }

    pub(super) fn reuses_instances(&self) -> bool {
        self.lock().workers.as_ref().is_some_and(|it| it.reuse)
    }

    /// Whether a job waits in this pool until a busy worker has finished.
    pub fn is_saturated(&self) -> bool {
        let state = self.lock();
        let is_full = |it: &Workers| it.count(Status::Busy) == it.all.len() && !it.is_growing;
        state.workers.as_deref().is_some_and(is_full) && !state.jobs.is_empty()
    }

    /// Call it before the worker starts.
    pub fn add_worker(&self, worker: &Arc<Process>) {
        if let Some(workers) = &mut self.lock().workers {
            (workers.all).insert(worker.serial, (worker.clone(), Status::Starting));
            workers.counts[Status::Starting as usize] += 1;
        }
    }

    /// Gives the job back if the pool is closing.
    pub(super) fn submit_to_pool(
        self: &Arc<Self>,
        mut state: MutexGuard<State>,
        job: Job,
    ) -> Option<Job> {
        match job {
            Job::Callbacks { .. } => {
                drop(state);
                let pool = self.clone();
                self.system.spawn(async move { pool.answer_callbacks() });
                return None;
            }
            // A worker waits for this one, and so may hold up all that is ahead of it.
            Job::Call { ref call, .. } if self.has_worker_waiting_for(call) => {
                state.jobs.push_front(job)
            }
            job if state.is_closing() => return Some(job),
            job => state.jobs.push_back(job),
        }
        self.staff(state);
        None
    }

    fn has_worker_waiting_for(self: &Arc<Self>, call: &Arc<Call>) -> bool {
        (call.chain()).any(|it| {
            it.caller
                .pool
                .as_ref()
                .is_some_and(|it| Arc::ptr_eq(it, self))
        })
    }

    /// Calls on idle workers, and asks for new ones, until one is on its way for each job.
    /// Run it after each change to the queue or the workers.
    pub(super) fn staff(self: &Arc<Self>, mut state: MutexGuard<State>) {
        let (is_drained, needs_another) = (state.is_idle_pool(), state.needs_another_worker(0));
        let State { jobs, workers, .. } = &mut *state;
        let Some(workers) = workers else {
            return;
        };
        let mut called = SmallVec::<[_; 1]>::new();
        while workers.count(Status::Coming) < jobs.len()
            && let Some(serial) = workers.idle.pop()
        {
            called.extend(workers.set(serial, Status::Coming).cloned());
        }
        let closes = workers.is_closing && is_drained;
        let grows = needs_another && !std::mem::replace(&mut workers.is_growing, true);
        drop(state);
        for worker in called {
            if !worker.is_idle() {
                self.note_own_work(&worker);
            }
            // One that has died is taken out of the pool when it is reaped.
            worker.submit(Job::TakeFromPool);
        }
        if grows {
            self.system.spawn(self.clone().grow());
        }
        if closes {
            self.system.spawn(self.clone().close());
        }
    }

    /// Stops counting on a worker that has something else to do before it comes for a job.
    pub(super) fn note_own_work(self: &Arc<Self>, worker: &Process) {
        let mut state = self.lock();
        if let Some(workers) = &mut state.workers
            && workers
                .all
                .get(&worker.serial)
                .is_some_and(|it| it.1 == Status::Coming)
        {
            workers.set(worker.serial, Status::Busy);
            self.staff(state);
        }
    }

    async fn grow(self: Arc<Self>) {
        let (mut outcome, mut had_workers) = (Ok(()), false);
        let mut state = self.lock();
        loop {
            let has_workers = state.workers.as_ref().is_some_and(|it| !it.all.is_empty());
            // If the last worker has ended since a refusal, the cause may have gone with it.
            let is_refused = outcome.is_err() && (has_workers || !had_workers);
            if is_refused || !state.needs_another_worker(0) {
                state
                    .workers
                    .iter_mut()
                    .for_each(|it| it.is_growing = false);
                return match outcome {
                    Err(refusal) if !has_workers => self.refuse_queue(state, &refusal),
                    _ => self.fail_deadlocked_calls(state),
                };
            }
            had_workers = has_workers;
            outcome = MutexGuard::unlocked(&mut state, || {
                (self.system).manage(|manager, now| manager.add_worker(self.id, now).map(drop))
            });
        }
    }

    fn refuse_queue(self: &Arc<Self>, mut state: MutexGuard<State>, refusal: &ManagerError) {
        let jobs = std::mem::take(&mut state.jobs);
        self.staff(state);
        let reason = format!("no worker can start: {refusal}");
        if !jobs.is_empty() {
            self.emit(|| EventKind::LimitReached {
                reason: reason.clone(),
            });
        }
        (jobs.into_iter()).for_each(|it| it.refuse(RemoteError::Unavailable(reason.clone())));
    }

    /// These were queued in the hope of a new worker.
    fn fail_deadlocked_calls(self: &Arc<Self>, state: MutexGuard<State>) {
        let calls: Vec<_> = state.jobs.iter().filter_map(Job::call).cloned().collect();
        drop(state);
        for call in calls {
            let _waits = self.system.lock_wait_graph();
            if call.closes_cycle()
                && let Some(job) = self.unqueue(|it| it.is_call(&call))
            {
                job.refuse(RemoteError::Deadlock);
            }
        }
    }

    /// Gives a worker the oldest job, or else counts it as idle.
    pub(super) fn assign(self: &Arc<Self>, worker: &Arc<Process>) -> Option<(Job, Assignment<'_>)> {
        let mut state = self.lock();
        let State { jobs, workers, .. } = &mut *state;
        let workers = workers
            .as_mut()
            .filter(|it| it.all.contains_key(&worker.serial))?;
        let Some(job) = jobs.pop_front() else {
            workers.set(worker.serial, Status::Idle);
            workers.idle.push(worker.serial);
            self.staff(state);
            return None;
        };
        workers.set(worker.serial, Status::Busy);
        if let Some(call) = job.call() {
            call.runs_in(worker);
        }
        let assignment = Assignment {
            pool: self,
            is_one_way: matches!(job, Job::OneWay { .. }),
            reuse: workers.reuse,
        };
        Some((job, assignment))
    }

    /// The worker has finished its job, and will come for another.
    pub(super) fn release_worker(self: &Arc<Self>, worker: &Process) {
        let mut state = self.lock();
        if let Some(workers) = &mut state.workers {
            workers.set(worker.serial, Status::Coming);
        }
        self.staff(state);
    }

    /// Takes a worker out of the pool if it is idle. Returns whether it was.
    pub fn dismiss_if_idle(&self, worker: &Process) -> bool {
        let mut state = self.lock();
        let workers = state.workers.as_mut();
        let idle_in = workers.filter(|it| it.idle.contains(&worker.serial));
        idle_in.and_then(|it| it.remove(worker.serial)).is_some()
    }

    pub(super) fn worker_ended(self: &Arc<Self>, worker: &Process) {
        let mut state = self.lock();
        let State { jobs, workers, .. } = &mut *state;
        let none_started = (workers.as_mut()).is_some_and(|it| {
            it.remove(worker.serial) == Some(Status::Starting) && it.all.is_empty()
        });
        // Each failed start then costs a call, so that a service that cannot start is not tried
        // for ever.
        let failed = jobs.pop_front_if(|_| none_started);
        self.staff(state);
        if let Some(job) = failed {
            job.refuse(worker.failure_of_running_call());
        }
    }

    /// The workers of which a queued call waits for any one. None if another is on its way, or
    /// would be for a call that `is_new`.
    pub fn workers_to_wait_for(&self, is_new: bool) -> Option<Vec<Arc<Process>>> {
        let state = self.lock();
        let workers = state.workers.as_ref()?;
        let will_grow = workers.is_growing || (is_new && state.needs_another_worker(1));
        (!will_grow && !workers.all.is_empty())
            .then(|| workers.all.values().map(|it| it.0.clone()).collect())
    }

    /// Answers as for any service without a lifecycle of its own.
    fn answer_callbacks(self: &Arc<Self>) {
        let system = &self.system;
        while let Some(callback) =
            system.manage(|manager, now| manager.begin_callback(self.id, u64::MAX, now))
        {
            self.emit(|| describe_callback(&callback.kind));
            let answer = match callback.kind {
                CallbackKind::Service {
                    call: ServiceCall::Destroy,
                    ..
                } => return self.begin_closing(),
                CallbackKind::Service { name, call, .. } => default_service(self, &name, call),
                _ => Ok(CallbackResult::Done),
            };
            match answer {
                Ok(answer) => {
                    system.manage(|manager, now| manager.finish_callback(self.id, answer, now))
                }
                Err(error) => return self.kill(Cause::Crashed, error.to_string()),
            }
        }
    }

    fn begin_closing(self: &Arc<Self>) {
        let mut state = self.lock();
        if let Some(workers) = &mut state.workers {
            workers.is_closing = true;
        }
        self.staff(state);
    }

    /// Finishes `on-destroy`, after which the manager ends the pool.
    async fn close(self: Arc<Self>) {
        let done = CallbackResult::Done;
        (self.system).manage(|manager, now| manager.finish_callback(self.id, done, now));
    }
}
