//! The processes whose code is the embedding program's: the operator, and system services.
//!
//! They have no Store. As in an async process, calls begin in the order that they came, and each
//! that awaits goes on beside the others.

use std::sync::Arc;

use bindery_manager::{CallbackKind, CallbackResult, ServiceCall, StartMode};
use futures::future::poll_immediate;
use parking_lot::MutexGuard;

use super::{Caller, Job, Kind, Process, State};
use crate::kernel::call::{NodeRef, Request, dequeue_one_way, serve_hosted};
use crate::kernel::system::describe_callback;

/// Such a process's part of its state.
#[derive(Default)]
pub(super) struct Hosting {
    /// Whether a task is taking its jobs.
    is_draining: bool,
    /// The calls that have awaited, and not yet returned.
    pub calls_in_flight: usize,
}

impl Hosting {
    pub fn is_idle(&self) -> bool {
        !self.is_draining && self.calls_in_flight == 0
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
        let has_space = state.hosting.calls_in_flight < self.limits.concurrent_calls;
        let may_begin = |it: &Job| has_space || !it.is_any_call();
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
        let process = self.clone();
        let mut work = Box::pin(async move { serve_hosted(&process, request, caller).await });
        if poll_immediate(&mut work).await.is_some() {
            return;
        }
        self.lock().hosting.calls_in_flight += 1;
        let process = self.clone();
        self.system.spawn(async move {
            work.await;
            let mut state = process.lock();
            state.hosting.calls_in_flight -= 1;
            process.drain_hosted(state);
        });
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
