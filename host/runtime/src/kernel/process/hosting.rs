//! The processes whose code is the embedding program's: the operator, and system services.
//!
//! They have no Store. As in an async process, calls begin in the order that they came, and each
//! that awaits goes on beside the others.

use std::collections::HashMap;
use std::sync::Arc;

use bindery_manager::{CallbackKind, CallbackResult, ServiceCall, StartMode};
use futures::future::poll_immediate;
use parking_lot::MutexGuard;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::{Caller, Job, Kind, Process, State};
use crate::kernel::call::{NodeRef, Request, dequeue_one_way, serve_hosted};
use crate::kernel::system::describe_callback;
use crate::model::RemoteError;

/// Such a process's part of its state.
#[derive(Default)]
pub(super) struct Hosting {
    /// Whether a task is taking its jobs.
    is_draining: bool,
    /// The calls that have awaited and not yet returned, by their senders' package. Each package has
    /// its own allowance, so that none can keep the others waiting.
    in_flight: HashMap<String, InFlight>,
    /// Signalled when the process has died.
    pub died: Option<Arc<Notify>>,
}

#[derive(Default)]
struct InFlight {
    calls: usize,
    /// Of their arguments.
    bytes: usize,
}

impl Hosting {
    pub fn is_idle(&self) -> bool {
        !self.is_draining && self.in_flight.is_empty()
    }

    pub fn calls_in_flight(&self) -> usize {
        self.in_flight.values().map(|it| it.calls).sum()
    }

    fn may_begin(&self, job: &Job, max_calls: usize) -> bool {
        let sender = match job {
            Job::Call { call, .. } => &call.caller,
            Job::OneWay { sender, .. } => sender,
            _ => return true,
        };
        (self.in_flight.get(&sender.identity.package))
            .is_none_or(|it| it.calls < max_calls && it.bytes < sender.limits.memory)
    }

    fn add_call(&mut self, package: &str, bytes: usize) {
        let in_flight = self.in_flight.entry(package.into()).or_default();
        in_flight.calls += 1;
        in_flight.bytes += bytes;
    }

    fn remove_call(&mut self, package: &str, bytes: usize) {
        let in_flight = self.in_flight.get_mut(package).expect("it was added");
        in_flight.calls -= 1;
        in_flight.bytes -= bytes;
        if in_flight.calls == 0 {
            self.in_flight.remove(package);
        }
    }
}

impl Process {
    #[inline]
    pub fn is_hosted(&self) -> bool {
        matches!(self.kind, Kind::Operator | Kind::System(_))
    }

    /// Call it after adding a job, or ending a call.
    pub(super) fn drain_hosted(self: &Arc<Self>, mut state: MutexGuard<State>) {
        if state.jobs.is_empty() || std::mem::replace(&mut state.hosting.is_draining, true) {
            return;
        }
        drop(state);
        let process = self.clone();
        self.system.spawn(async move {
            while let Some(job) = process.next_hosted_job() {
                process.run_hosted(job).await;
                tokio::task::consume_budget().await;
            }
        });
    }

    fn next_hosted_job(&self) -> Option<Job> {
        let mut state = self.lock();
        let may_begin = |it: &Job| state.hosting.may_begin(it, self.limits.concurrent_calls);
        let index = state
            .jobs
            .iter()
            .position(may_begin)
            .filter(|_| !self.is_dead());
        state.hosting.is_draining = index.is_some();
        state.jobs.remove(index?)
    }

    async fn run_hosted(self: &Arc<Self>, job: Job) {
        match job {
            Job::Callbacks { up_to } => self.answer_hosted_callbacks(up_to),
            Job::Call { request, call } if !call.is_settled() => {
                self.begin_hosted_call(request, Caller::Waiting(call)).await
            }
            Job::OneWay {
                request, sender, ..
            } => {
                dequeue_one_way(&sender, &request);
                self.begin_hosted_call(request, Caller::OneWay(sender))
                    .await
            }
            _ => {}
        }
    }

    async fn begin_hosted_call(self: &Arc<Self>, request: Request, caller: Caller) {
        let sender = caller.process().expect("a call has a sender").clone();
        let (process, bytes) = (self.clone(), request.args.size());
        let mut work = Box::pin(async move { serve_hosted(&process, request, caller).await });
        if poll_immediate(&mut work).await.is_some() {
            return;
        }
        (self.lock().hosting).add_call(&sender.identity.package, bytes);
        let process = self.clone();
        self.system.spawn(async move {
            work.await;
            let mut state = process.lock();
            state.hosting.remove_call(&sender.identity.package, bytes);
            process.drain_hosted(state);
        });
    }

    /// Ready when a call that awaits must be dropped: this has died, or the sender's time is up.
    pub async fn until_hosted_call_must_end(&self, sender: &Process) -> RemoteError {
        let died = self.lock().hosting.died.get_or_insert_default().clone();
        // Made before the check, so that no death can fall between the two.
        let died = died.notified();
        match self.is_dead() || timeout(sender.timeouts.call, died).await.is_ok() {
            true => RemoteError::DeadObject,
            false => RemoteError::TimedOut,
        }
    }

    fn answer_hosted_callbacks(self: &Arc<Self>, up_to: u64) {
        let system = &self.system;
        while let Some(callback) =
            system.manage(|manager, now| manager.begin_callback(self.id, up_to, now))
        {
            self.emit(|| describe_callback(&callback.kind));
            let object = &self.package().hosted_objects[callback.component];
            let answer = match callback.kind {
                CallbackKind::Service {
                    call: ServiceCall::Bind(_),
                    ..
                } => CallbackResult::Binder(Some(NodeRef::hosted(self, object.clone()))),
                CallbackKind::Service {
                    call: ServiceCall::StartCommand { .. },
                    ..
                } => CallbackResult::Start(StartMode::Sticky),
                _ => CallbackResult::Done,
            };
            system.manage(|manager, now| manager.finish_callback(self.id, answer, now));
        }
    }
}
