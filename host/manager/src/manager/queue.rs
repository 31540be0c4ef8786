//! Per-process callback queues. The manager holds them so that it can still cancel a callback.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Charge, Manager, next};
use crate::ids::{IntentBindId, ServiceId};
use crate::records::ServiceStage;
use crate::{
    Action, ActivityId, Binder, Callback, CallbackKind, CallbackResult, ContextId, PackageSpec,
    ProcessId, ServiceCall, StartMode,
};

pub(crate) struct Queue<B> {
    /// The callbacks that have not begun, by ticket.
    pub(super) waiting: BTreeMap<u64, Queued<B>>,
    pub(super) running: Option<Running>,
    /// The number of lifecycle callbacks that are waiting or running.
    pub(super) lifecycle: usize,
}

impl<B> Default for Queue<B> {
    fn default() -> Self {
        Self {
            waiting: BTreeMap::new(),
            running: None,
            lifecycle: 0,
        }
    }
}

impl<B> Queue<B> {
    pub(super) fn purposes(&self) -> impl Iterator<Item = (u64, Purpose)> + '_ {
        let running = self
            .running
            .iter()
            .map(|running| (running.ticket, running.purpose));
        running.chain(
            self.waiting
                .iter()
                .map(|(&ticket, queued)| (ticket, queued.purpose)),
        )
    }
}

pub(super) struct Queued<B> {
    pub callback: Callback<B>,
    pub purpose: Purpose,
    charge: Option<Charge>,
}

impl<B> Queued<B> {
    pub fn new(
        component: usize,
        time: Option<Duration>,
        kind: CallbackKind<B>,
        purpose: Purpose,
    ) -> Self {
        Self {
            callback: Callback {
                component,
                time_allowed: time,
                kind,
            },
            purpose,
            charge: None,
        }
    }
}

pub(super) struct Running {
    ticket: u64,
    purpose: Purpose,
    _charge: Option<Charge>,
}

/// What a callback is for, and so what its answer means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    None,
    Command(ActivityId),
    /// A lifecycle callback with no answer.
    Lifecycle,
    Bind(IntentBindId),
    Unbind(IntentBindId),
    Start(ServiceId, u32),
    DestroyService(ContextId),
    DestroyActivity(ActivityId),
}

impl Purpose {
    pub fn is_lifecycle(self) -> bool {
        !matches!(self, Self::None | Self::Command(_))
    }
}

impl<B: Binder> Manager<B> {
    /// Takes the oldest callback queued for `process`, if its ticket is at most `up_to_ticket`.
    ///
    /// Returns `None` if the callback was cancelled meanwhile, or if another is still running. Call
    /// [`finish_callback`](Self::finish_callback) when the callback returns.
    pub fn begin_callback(
        &mut self,
        process: ProcessId,
        up_to_ticket: u64,
        now: Duration,
    ) -> Option<Callback<B>> {
        self.touch(process, now);
        let queue = &mut self.processes.get_mut(process)?.queue;
        let is_free = queue.running.is_none();
        let oldest = queue
            .waiting
            .first_entry()
            .filter(|next| is_free && *next.key() <= up_to_ticket);
        let (
            ticket,
            Queued {
                callback,
                purpose,
                charge,
            },
        ) = oldest?.remove_entry();
        queue.running = Some(Running {
            ticket,
            purpose,
            _charge: charge,
        });
        match (&callback.kind, purpose) {
            (CallbackKind::Connection { key, name, .. }, _) => {
                self.event_begun(process, (callback.component, *key), name);
            }
            (CallbackKind::Timer { token }, _) => {
                self.processes[process]
                    .timers
                    .remove(&(callback.component, *token));
            }
            (_, Purpose::Start(service, id)) => self.start_begun(process, service, id),
            _ => {}
        }
        Some(callback)
    }

    /// Reports what the running callback of `process` returned.
    pub fn finish_callback(
        &mut self,
        process: ProcessId,
        answer: CallbackResult<B>,
        now: Duration,
    ) {
        self.request(now, |this| {
            let record = this.processes.get_mut(process);
            if let Some(running) = record.and_then(|record| record.queue.running.take()) {
                this.uncount_callback(process, running.ticket, running.purpose);
                this.handle_answer(process, running.purpose, answer);
            }
        });
    }

    fn handle_answer(&mut self, process: ProcessId, purpose: Purpose, answer: CallbackResult<B>) {
        match (purpose, answer) {
            (Purpose::None | Purpose::Lifecycle, _) => {}
            (Purpose::Bind(binding), CallbackResult::Binder(binder)) => {
                self.publish(process, binding, binder)
            }
            (Purpose::Bind(binding), _) => self.publish(process, binding, None),
            (Purpose::Unbind(binding), answer) => {
                self.unbind_answered(
                    process,
                    binding,
                    matches!(answer, CallbackResult::Rebind(true)),
                );
            }
            (Purpose::Start(service, id), answer) => {
                let mode = if let CallbackResult::Start(mode) = answer {
                    mode
                } else {
                    StartMode::NotSticky
                };
                self.start_answered(process, service, id, mode);
            }
            (Purpose::DestroyService(context), _) => self.destroy_context(context),
            (Purpose::DestroyActivity(activity), _) => self.activity_destroyed(activity),
            (Purpose::Command(activity), CallbackResult::Exit(code)) => {
                self.command_exited(activity, code)
            }
            (Purpose::Command(activity), _) => self.command_exited(activity, 0),
        }
    }

    pub(super) fn enqueue(&mut self, process: ProcessId, queued: Queued<B>) -> u64 {
        let ticket = next(&mut self.last.ticket);
        let queue = &mut self.processes[process].queue;
        if queued.purpose.is_lifecycle() {
            queue.lifecycle += 1;
            self.totals.lifecycle_callbacks += 1;
            self.totals.destroys +=
                usize::from(matches!(queued.purpose, Purpose::DestroyService(_)));
            self.stale_scores.push(process);
        }
        queue.waiting.insert(ticket, queued);
        self.actions
            .push_back(Action::CallbackReady { process, ticket });
        ticket
    }

    pub(super) fn cancel_callback(&mut self, process: ProcessId, ticket: u64) {
        if let Some(queued) = self.processes[process].queue.waiting.remove(&ticket) {
            self.uncount_callback(process, ticket, queued.purpose);
        }
    }

    /// Stops counting a callback that has returned, was cancelled, or died with its process.
    pub(super) fn uncount_callback(&mut self, process: ProcessId, ticket: u64, purpose: Purpose) {
        if !purpose.is_lifecycle() {
            return;
        }
        self.totals.lifecycle_callbacks -= 1;
        self.totals.destroys -= usize::from(matches!(purpose, Purpose::DestroyService(_)));
        if let Some(shutdown) = &mut self.shutdown {
            shutdown.callback_ended(ticket);
        }
        if let Some(record) = self.processes.get_mut(process) {
            record.queue.lifecycle -= 1;
            self.stale_scores.push(process);
            if record.retiring.is_some() {
                self.retire_queue.push_back(process);
            }
        }
    }

    /// Queues a callback for the service's instance, if it has one, and returns its ticket.
    pub(super) fn call_service(
        &mut self,
        service: ServiceId,
        call: ServiceCall,
        purpose: Purpose,
        foreground: bool,
        charge: Option<Charge>,
    ) -> Option<u64> {
        let record = &self.services[service];
        let ServiceStage::Running {
            process, context, ..
        } = record.stage
        else {
            return None;
        };
        let kind = CallbackKind::Service {
            name: record.key.name.clone(),
            context,
            call,
        };
        let component = self.contexts[context].component;
        let time = self.time_allowed(&self.processes[process].package, foreground);
        let queued = Queued::new(component, Some(time), kind, purpose);
        Some(self.enqueue(process, Queued { charge, ..queued }))
    }

    pub(super) fn time_allowed(&self, package: &PackageSpec, foreground: bool) -> Duration {
        if foreground {
            package.foreground.unwrap_or(self.policy.foreground)
        } else {
            package.background.unwrap_or(self.policy.background)
        }
    }
}
