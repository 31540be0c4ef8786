//! Starts the jobs of an async process: many calls at once, and the other jobs one at a time.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::time::Sleep;
use wasmtime::component::{Accessor, AccessorTask};
use wasmtime::{AsContextMut, Result};

use super::callback_runner::{CallbackRunner, within_time};
use super::event_loop::{Exit, leave_for};
use super::pacer::Pacer;
use super::{
    Caller, Ended, Guest, Instance, Job, Process, StoreAccess, TaskId, callbacks, notices,
};
use crate::kernel::call::{Request, dequeue_one_way, serve_as_task};

pub(super) struct Scheduler {
    pub pacer: Arc<Pacer>,
}

impl AccessorTask<Guest> for Scheduler {
    async fn run(self, accessor: &Accessor<Guest>) -> Result<()> {
        let process = &StoreAccess::Shared(accessor).process();
        // No callback comes to a worker to cause its `on-application-create`.
        let first = process.pool.as_ref().map(|_| open_worker(accessor).boxed());
        let (mut calls, mut other, mut stall) = (FuturesUnordered::new(), first, None);
        poll_fn(|cx| {
            let mut is_held_back = false;
            loop {
                while let Poll::Ready(Some(answered)) = calls.poll_next_unpin(cx) {
                    let () = answered?;
                    stall = None;
                }
                if let Some(Poll::Ready(finished)) = other.as_mut().map(|it| it.poll_unpin(cx)) {
                    finished?;
                    other = None;
                }
                let is_full = calls.len() >= process.limits.concurrent_calls;
                let may_call = !is_full && !is_held_back && self.pacer.may_start(cx);
                match next_job(process, cx, calls.len(), may_call, other.is_none())? {
                    Some(job) if !job.is_any_call() => other = Some(run(accessor, process, job)),
                    Some(job) if has_backpressure(accessor, &job, cx) => {
                        is_held_back = true;
                        process.lock().jobs.push_front(job);
                    }
                    Some(job) => {
                        self.pacer.note_start();
                        calls.extend(start(accessor, process, job)?.map(|it| it.1));
                    }
                    None if is_full => return watch_for_stall(accessor, process, &mut stall, cx),
                    None => return Poll::Pending,
                }
            }
        })
        .await
    }
}

/// Calls come first, so that each has at least started before a callback that came after it.
fn next_job(
    process: &Process,
    cx: &Context,
    calls_in_flight: usize,
    may_call: bool,
    may_run_other: bool,
) -> Result<Option<Job>, Ended> {
    let mut state = process.lock();
    process.check_alive()?;
    let call = state.jobs.pop_front_if(|_| may_call);
    let event_loop = state.event_loop();
    let job = call.or_else(|| event_loop.others.pop_front_if(|_| may_run_other));
    event_loop.calls_in_flight = calls_in_flight;
    event_loop.is_idle = job.is_none() && calls_in_flight == 0 && may_run_other;
    if job.is_none() && event_loop.waker.is_none() {
        event_loop.waker = Some(cx.waker().clone());
    }
    Ok(job)
}

/// Whether the guest has asked for no new calls. They stay queued, where they can be withdrawn.
fn has_backpressure(accessor: &Accessor<Guest>, job: &Job, cx: &mut Context) -> bool {
    let (Job::Call { request, .. } | Job::OneWay { request, .. }) = job else {
        return false;
    };
    let (component, index) = (request.target().component, request.function);
    let export =
        accessor.with(|mut it| Instance::export(&mut it.as_context_mut(), component, index));
    // If there is none, starting the call reports that.
    export.is_ok_and(|it| {
        accessor
            .poll_ready_for_concurrent_call(it.func(), cx)
            .is_pending()
    })
}

/// The host cannot cancel a task, so calls that never return would keep their places for ever.
fn watch_for_stall(
    accessor: &Accessor<Guest>,
    process: &Process,
    stall: &mut Option<Pin<Box<Sleep>>>,
    cx: &mut Context,
) -> Poll<Result<()>> {
    let (allowed, limit) = (process.timeouts.call, process.limits.concurrent_calls);
    let timer = stall.get_or_insert_with(|| Box::pin(tokio::time::sleep(allowed)));
    timer.as_mut().poll(cx).map(|()| {
        StoreAccess::Shared(accessor).with(|guest| {
            let task = guest.tasks().of_busiest_caller();
            task.inspect(|it| guest.blame(*it));
        });
        let allowed = humantime::format_duration(allowed);
        process.end_as_not_responding(format!(
            "had {limit} calls in flight and answered none for {allowed}; \
             see `limits.concurrent-calls` and `timeouts.call`"
        ));
        Err(Ended.into())
    })
}

/// None if the call has been answered already, or nobody wants it any more.
fn start<'a>(
    accessor: &'a Accessor<Guest>,
    process: &'a Arc<Process>,
    job: Job,
) -> Result<Option<(TaskId, impl Future<Output = Result<()>> + use<'a>)>> {
    let (request, caller): (Request, _) = match job {
        Job::Call { request, call } if !call.is_settled() => (request, Caller::Waiting(call)),
        Job::OneWay {
            request, sender, ..
        } => {
            dequeue_one_way(&sender, &request);
            (request, Caller::OneWay(sender))
        }
        _ => return Ok(None),
    };
    accessor.with(|mut it| serve_as_task(it.as_context_mut(), accessor, process, request, caller))
}

/// Runs a job that is not a call.
fn run<'a>(
    accessor: &'a Accessor<Guest>,
    process: &'a Arc<Process>,
    job: Job,
) -> BoxFuture<'a, Result<()>> {
    let access = StoreAccess::Shared(accessor);
    if let (Some(pool), false) = (&process.pool, matches!(job, Job::TakeFromPool)) {
        pool.note_own_work(process);
    }
    Box::pin(async move {
        match (job, &process.pool) {
            (Job::Callbacks { up_to }, _) => callbacks::run_queued(process, access, up_to).await,
            (Job::WatchedProcessDied { serial }, _) => notices::binders_died(access, serial).await,
            (Job::Released { component, cookie }, _) => {
                notices::binder_released(access, component, cookie).await
            }
            (
                Job::Destroy {
                    component,
                    resource,
                },
                _,
            ) => Ok(leave_for(accessor, Exit::Destroy(component, resource)).await?),
            (Job::TakeFromPool, Some(pool)) => work_for(accessor, pool, process).await,
            _ => Ok(()),
        }
    })
}

async fn open_worker(accessor: &Accessor<Guest>) -> Result<()> {
    let mut access = StoreAccess::Shared(accessor);
    let component = access.with(|guest| guest.first_component);
    CallbackRunner::open(access, component, None)
        .await
        .map(drop)
}

/// Has a worker run one of its pool's jobs, and get ready for the next.
async fn work_for(
    accessor: &Accessor<Guest>,
    pool: &Arc<Process>,
    worker: &Arc<Process>,
) -> Result<()> {
    let Some((job, assignment)) = pool.assign(worker) else {
        return Ok(());
    };
    if let Job::Request(request) = job {
        worker.lock().event_loop().request = Some(request.clone());
        request.run(StoreAccess::Shared(accessor)).await?;
        worker.lock().event_loop().request = None;
    } else if let Some((task, answered)) = start(accessor, worker, job)? {
        // The call has the worker to itself, so awaiting counts too.
        within_time(accessor, task, Some(worker.timeouts.call), answered).await?;
    }
    let reuse = assignment.reuse;
    drop(assignment);
    pool.release_worker(worker);
    if !reuse {
        leave_for(accessor, Exit::ReplaceStore).await?;
    }
    worker.submit(Job::TakeFromPool);
    Ok(())
}

/// Waits until the calls that a component has been sent so far have returned, or `timeouts.call`
/// has passed. In a sync process they would be ahead of the next callback in one queue.
pub(super) async fn finish_calls(accessor: &Accessor<Guest>, component: usize) {
    let mut access = StoreAccess::Shared(accessor);
    let process = access.process();
    let queued = process.lock().jobs.len() as u64;
    let count = access.with(|guest| guest.tasks().started()) + queued;
    // The scheduler polls this again whenever a call has started or returned.
    let finished = poll_fn(|_| {
        let is_waiting = access.with(|guest| {
            let tasks = guest.tasks();
            tasks.has_wanted_call(component, count)
                || (tasks.started() < count && !process.lock().jobs.is_empty())
        });
        if is_waiting {
            Poll::Pending
        } else {
            Poll::Ready(())
        }
    });
    let _ = tokio::time::timeout(process.timeouts.call, finished).await;
}
