//! Each process's callbacks: queued here, so that they can still be cancelled.

use super::{Charge, Manager, next};
use crate::ids::{IntentBindId, ServiceId};
use crate::records::Life;
use crate::{
    Action, ActivityId, Answer, Binder, Callback, CallbackKind, ContextId, PackageSpec, ProcessId,
    ServiceCall, StartMode,
};
use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) struct Queue<B> {
    /// By ticket.
    pub(super) waiting: BTreeMap<u64, Queued<B>>,
    pub(super) running: Option<Running>,
    /// How many of them, the running one included, are lifecycle callbacks.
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
    pub(super) fn duties(&self) -> impl Iterator<Item = (u64, Duty)> + '_ {
        let running = self
            .running
            .iter()
            .map(|running| (running.ticket, running.duty));
        running.chain(
            self.waiting
                .iter()
                .map(|(&ticket, queued)| (ticket, queued.duty)),
        )
    }
}

pub(super) struct Queued<B> {
    pub callback: Callback<B>,
    pub duty: Duty,
    charge: Option<Charge>,
}

impl<B> Queued<B> {
    pub fn new(
        component: usize,
        time: Option<Duration>,
        kind: CallbackKind<B>,
        duty: Duty,
    ) -> Self {
        Self {
            callback: Callback {
                component,
                time_allowed: time,
                kind,
            },
            duty,
            charge: None,
        }
    }
}

pub(super) struct Running {
    ticket: u64,
    duty: Duty,
    _charge: Option<Charge>,
}

/// What a callback is for, and so what its answer means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Duty {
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

impl Duty {
    pub fn is_lifecycle(self) -> bool {
        !matches!(self, Self::None | Self::Command(_))
    }
}

impl<B: Binder> Manager<B> {
    /// Takes the oldest callback queued for `process`, if its ticket is at most `up_to_ticket`.
    ///
    /// Gives none if the callback was cancelled meanwhile, or if one is still running. Call
    /// [`finish_callback`](Self::finish_callback) when it returns.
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
                duty,
                charge,
            },
        ) = oldest?.remove_entry();
        queue.running = Some(Running {
            ticket,
            duty,
            _charge: charge,
        });
        match (&callback.kind, duty) {
            (CallbackKind::Connection { key, name, .. }, _) => {
                self.event_begun(process, (callback.component, *key), name);
            }
            (CallbackKind::Timer { token }, _) => {
                self.processes[process]
                    .timers
                    .remove(&(callback.component, *token));
            }
            (_, Duty::Start(service, id)) => self.start_begun(process, service, id),
            _ => {}
        }
        Some(callback)
    }

    /// Reports what the running callback of `process` returned.
    pub fn finish_callback(&mut self, process: ProcessId, answer: Answer<B>, now: Duration) {
        self.request(now, |this| {
            let record = this.processes.get_mut(process);
            if let Some(running) = record.and_then(|record| record.queue.running.take()) {
                this.discharge(process, running.ticket, running.duty);
                this.take_answer(process, running.duty, answer);
            }
        });
    }

    fn take_answer(&mut self, process: ProcessId, duty: Duty, answer: Answer<B>) {
        match (duty, answer) {
            (Duty::None | Duty::Lifecycle, _) => {}
            (Duty::Bind(binding), Answer::Binder(binder)) => self.publish(process, binding, binder),
            (Duty::Bind(binding), _) => self.publish(process, binding, None),
            (Duty::Unbind(binding), answer) => {
                self.unbind_answered(process, binding, matches!(answer, Answer::Rebind(true)));
            }
            (Duty::Start(service, id), answer) => {
                let mode = if let Answer::Start(mode) = answer {
                    mode
                } else {
                    StartMode::NotSticky
                };
                self.start_answered(process, service, id, mode);
            }
            (Duty::DestroyService(context), _) => self.destroy_context(context),
            (Duty::DestroyActivity(activity), _) => self.activity_destroyed(activity),
            (Duty::Command(activity), Answer::Exit(code)) => self.command_exited(activity, code),
            (Duty::Command(activity), _) => self.command_exited(activity, 0),
        }
    }

    pub(super) fn enqueue(&mut self, process: ProcessId, queued: Queued<B>) -> u64 {
        let ticket = next(&mut self.last.ticket);
        let queue = &mut self.processes[process].queue;
        if queued.duty.is_lifecycle() {
            queue.lifecycle += 1;
            self.tally.lifecycle_callbacks += 1;
            self.tally.destroys += usize::from(matches!(queued.duty, Duty::DestroyService(_)));
            self.unscored.push(process);
        }
        queue.waiting.insert(ticket, queued);
        self.actions
            .push_back(Action::CallbackReady { process, ticket });
        ticket
    }

    pub(super) fn cancel_callback(&mut self, process: ProcessId, ticket: u64) {
        if let Some(queued) = self.processes[process].queue.waiting.remove(&ticket) {
            self.discharge(process, ticket, queued.duty);
        }
    }

    /// Stops counting a callback that has returned, was cancelled, or died with its process.
    pub(super) fn discharge(&mut self, process: ProcessId, ticket: u64, duty: Duty) {
        if !duty.is_lifecycle() {
            return;
        }
        self.tally.lifecycle_callbacks -= 1;
        self.tally.destroys -= usize::from(matches!(duty, Duty::DestroyService(_)));
        if let Some(shutdown) = &mut self.shutdown {
            shutdown.callback_over(ticket);
        }
        if let Some(record) = self.processes.get_mut(process) {
            record.queue.lifecycle -= 1;
            self.unscored.push(process);
            if record.retiring.is_some() {
                self.leaving.push_back(process);
            }
        }
    }

    /// Queues a callback for the service's instance, if it has one, and gives its ticket.
    pub(super) fn call_service(
        &mut self,
        service: ServiceId,
        call: ServiceCall,
        duty: Duty,
        foreground: bool,
        charge: Option<Charge>,
    ) -> Option<u64> {
        let record = &self.services[service];
        let Life::Running {
            process, context, ..
        } = record.life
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
        let queued = Queued::new(component, Some(time), kind, duty);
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
