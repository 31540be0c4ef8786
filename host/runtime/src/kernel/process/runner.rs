//! Runs a process's Store: from its start, through its queue, and back to idle.

use std::pin::pin;
use std::sync::Arc;

use wasmtime::{AsContextMut, Store};

use super::watchdog::supervise;
use super::{Caller, Guest, Job, Process, StoreAccess, Terminal, callbacks, event_loop, notices};
use crate::kernel::call;
use crate::kernel::call::{Call, Reply, Request};
use crate::model::EventKind;

impl Process {
    /// Makes the Store and the first instance, on a task of their own.
    pub fn start(self: &Arc<Self>, component: usize, terminal: Option<Terminal>) {
        let process = self.clone();
        self.spawn(async move {
            process.choose_engine(component);
            let mut store = Guest::new_store(&process, terminal);
            let booted = supervise(&process, pin!(Guest::boot(&mut store, component))).await;
            match booted {
                Ok(()) => {
                    process.emit(|| EventKind::ProcessStarted);
                    process
                        .system
                        .manage(|manager, now| manager.process_started(process.id, now));
                    if process.pool.is_some() {
                        process.submit(Job::TakeFromPool);
                    }
                    match process.is_async() {
                        true => Box::pin(event_loop::run(process, store)).await,
                        false => drain(process, store).await,
                    }
                }
                Err(error) => process.reap(store, Some(error)),
            }
        });
    }

    pub(super) fn drain_in_background(self: &Arc<Self>, store: Store<Guest>) {
        self.spawn(drain(self.clone(), store));
    }

    /// Gives the Store back after a call on the caller's task.
    #[inline]
    fn release(self: &Arc<Self>, store: Store<Guest>) {
        let mut state = self.lock();
        if state.jobs.is_empty() && state.death.is_none() {
            state.store = Some(store);
        } else {
            drop(state);
            self.drain_in_background(store);
        }
    }
}

/// Runs one call on a Store taken from an idle process.
/// The future must run to its end, on a task of its own if the caller leaves.
#[expect(clippy::manual_async_fn, reason = "it would copy its arguments again")]
#[inline(always)]
pub(crate) fn run_call(
    mut store: Store<Guest>,
    request: Request,
    call: Arc<Call>,
) -> impl Future<Output = Reply> {
    async move {
        let process = &call.callee;
        let outcome = {
            let (mut store, caller) = (store.as_context_mut(), Caller::Waiting(call.clone()));
            let work = pin!(call::serve(&mut store, process, request, caller));
            supervise(process, work).await
        };
        call.settle();
        match outcome {
            Ok(reply) => {
                process.release(store);
                reply
            }
            Err(error) => {
                process.reap(store, Some(error));
                Err(process.failure_of_running_call().into())
            }
        }
    }
}

async fn drain(process: Arc<Process>, mut store: Store<Guest>) {
    loop {
        let job = {
            let mut state = process.lock();
            if state.death.is_some() {
                break;
            }
            let Some(job) = state.jobs.pop_front() else {
                state.jobs.shrink_to(4);
                state.store = Some(store);
                return;
            };
            job
        };
        let next = match (job, &process.pool) {
            (Job::TakeFromPool, Some(pool)) => Box::pin(work_for(pool, &process, store)).await,
            (job, pool) => {
                pool.as_ref().inspect(|it| it.note_own_work(&process));
                run_supervised(&process, store, job).await
            }
        };
        let Some(next) = next else {
            return;
        };
        store = next;
        // Yield now and then, so that a queue that never empties does not starve other tasks.
        tokio::task::consume_budget().await;
    }
    process.reap(store, None);
}

/// Gives the Store back, unless the process has died and been reaped.
#[inline(always)]
async fn run_supervised(
    process: &Arc<Process>,
    mut store: Store<Guest>,
    job: Job,
) -> Option<Store<Guest>> {
    let call = job.call().cloned();
    let request = match &job {
        Job::Request(request) => Some(request.clone()),
        _ => None,
    };
    let outcome = supervise(process, pin!(run_job(process, &mut store, job))).await;
    let Err(error) = outcome else {
        return Some(store);
    };
    process.reap(store, Some(error));
    call.inspect(|it| it.fail(process.failure_of_running_call()));
    request.inspect(|it| it.fail(process.failure_of_running_call()));
    None
}

/// Has a worker run one of its pool's jobs, and get ready for the next.
async fn work_for(
    pool: &Arc<Process>,
    worker: &Arc<Process>,
    store: Store<Guest>,
) -> Option<Store<Guest>> {
    let Some((job, assignment)) = pool.assign(worker) else {
        return Some(store);
    };
    let mut store = run_supervised(worker, store, job).await?;
    let (reuse, component) = (assignment.reuse, store.data().first_component);
    drop(assignment);
    pool.release_worker(worker);
    // Whoever waits for the answer may be next on this thread.
    tokio::task::yield_now().await;
    if !reuse {
        store = worker.replace_store(store);
        let booted = supervise(worker, pin!(Guest::boot(&mut store, component))).await;
        if let Err(error) = booted {
            worker.reap(store, Some(error));
            return None;
        }
    }
    worker.submit(Job::TakeFromPool);
    Some(store)
}

async fn run_job(
    process: &Arc<Process>,
    store: &mut Store<Guest>,
    job: Job,
) -> wasmtime::Result<()> {
    let mut store = store.as_context_mut();
    match job {
        Job::Call { request, call } => {
            call.answer(
                call::serve(&mut store, process, request, Caller::Waiting(call.clone())).await?,
            );
            Ok(())
        }
        Job::OneWay {
            request,
            sender,
            receipt,
        } => {
            call::dequeue_one_way(&sender, &request);
            drop(receipt);
            call::serve_one_way(&mut store, process, request, sender).await
        }
        // Boxed, since these are rare and their futures large.
        Job::Callbacks { up_to } => {
            Box::pin(callbacks::run_queued(
                process,
                StoreAccess::Exclusive(store),
                up_to,
            ))
            .await
        }
        Job::WatchedProcessDied { serial } => {
            Box::pin(notices::binders_died(StoreAccess::Exclusive(store), serial)).await
        }
        Job::Released { component, cookie } => {
            Box::pin(notices::binder_released(
                StoreAccess::Exclusive(store),
                component,
                cookie,
            ))
            .await
        }
        Job::Destroy {
            component,
            resource,
        } => Box::pin(notices::destroy_resource(store, component, resource)).await,
        Job::Request(request) => request.run(StoreAccess::Exclusive(store)).await,
        Job::TakeFromPool => Ok(()),
    }
}
