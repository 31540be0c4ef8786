//! Started services, and the redelivery of starts after a process dies.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::access::Caller;
use super::queue::Purpose;
use super::scores::STARTED;
use super::{Charge, Manager};
use crate::error::{Result, refuse};
use crate::ids::ServiceId;
use crate::records::{ContextKind, ServiceStage};
use crate::{
    BindOptions, Binder, Cause, ComponentName, ContextId, Intent, ProcessId, Report, ServiceCall,
    StartFlags, StartMode,
};

/// How many times a start is delivered if its callback never returns.
const MAX_ATTEMPTS: u8 = 3;
/// How many times a start is delivered if every answer asks for redelivery.
const MAX_ANSWERS: u8 = 6;

#[derive(Default)]
pub(crate) struct Starts {
    pub started: bool,
    last_id: u32,
    /// Whether the service stops being started when its process dies with no start left to deliver.
    ends_with_process: bool,
    pub(super) unfinished: BTreeMap<u32, Start>,
}

pub(super) struct Start {
    intent: Option<Arc<Intent>>,
    charge: Option<Charge>,
    foreground: bool,
    progress: Progress,
    /// Deliveries since the last answer.
    attempts: u8,
    answers: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Waiting,
    Queued(u64),
    Running,
    KeptForRedelivery,
}

impl Starts {
    fn add(
        &mut self,
        intent: Option<Arc<Intent>>,
        charge: Option<Charge>,
        foreground: bool,
    ) -> u32 {
        self.last_id = self.last_id.wrapping_add(1).max(1);
        self.ends_with_process = false;
        let progress = Progress::Waiting;
        let start = Start {
            intent,
            charge,
            foreground,
            progress,
            attempts: 0,
            answers: 0,
        };
        self.unfinished.insert(self.last_id, start);
        self.last_id
    }
}

impl<B: Binder> Manager<B> {
    /// Starts a service, and returns its name.
    pub fn start(
        &mut self,
        context: ContextId,
        intent: Intent,
        now: Duration,
    ) -> Result<ComponentName> {
        self.check_accepts_requests(context)?;
        self.request(now, |this| this.start_service(context, intent))
    }

    /// Stops a service, and returns whether it had a record.
    pub fn stop(&mut self, context: ContextId, intent: &Intent, now: Duration) -> Result<bool> {
        self.request(now, |this| {
            let caller = this.caller(context)?;
            let resolved = this.resolve(&caller, intent, &BindOptions::default())?;
            let Some(&service) = this.services_by_key.get(&resolved.key) else {
                return Ok(false);
            };
            this.stop_service(&caller, service);
            Ok(true)
        })
    }

    /// Stops the service that `context` belongs to, unless it was started again after `start_id`.
    ///
    /// Returns false unless the context belongs to a service's current instance.
    pub fn stop_self(&mut self, context: ContextId, start_id: Option<u32>, now: Duration) -> bool {
        self.request(now, |this| {
            let Ok(caller) = this.caller(context) else {
                return false;
            };
            let ContextKind::Service(service) = this.contexts[context].kind else {
                return false;
            };
            if this.starts_served_by(service, caller.process).is_none() {
                return false;
            }
            let starts = &mut this.services[service].starts;
            if let Some(id) = start_id {
                while let Some(oldest) = starts
                    .unfinished
                    .first_entry()
                    .filter(|old| *old.key() <= id)
                {
                    oldest.remove();
                }
                if id != starts.last_id {
                    return false;
                }
            }
            this.stop_service(&caller, service);
            true
        })
    }

    /// Starts each `autostart` service of a package for each user, unless it is started already.
    ///
    /// All are tried, and the first refusal is returned.
    pub fn autostart(&mut self, package: &str, now: Duration) -> Result<()> {
        let package = self.package(package)?.clone();
        let mut outcome = Ok(());
        for spec in package.services.iter().filter(|spec| spec.autostart) {
            let intent = Intent::to(ComponentName::new(package.name.clone(), spec.name.clone()));
            for context in self.operator_contexts.clone().into_values() {
                let started = self.request(now, |this| this.start_once(context, intent.clone()));
                outcome = outcome.and(started);
            }
        }
        outcome
    }

    fn start_once(&mut self, context: ContextId, intent: Intent) -> Result<()> {
        let resolved = self.resolve(&self.caller(context)?, &intent, &BindOptions::default())?;
        let record = self.services_by_key.get(&resolved.key);
        if !record.is_some_and(|&service| self.services[service].starts.started) {
            self.start_service(context, intent)?;
        }
        Ok(())
    }

    fn start_service(&mut self, context: ContextId, intent: Intent) -> Result<ComponentName> {
        let caller = self.caller(context)?;
        let resolved = self.resolve(&caller, &intent, &BindOptions::default())?;
        self.check_bars(&caller, &resolved)?;
        let limit = caller.package.limits.pending_starts;
        if self.accounts.of(&caller.account).starts.used() >= limit {
            refuse!(
                LimitReached,
                "{limit} starts from {} are waiting or unfinished: let the services catch up, or \
                 raise `limits.pending-starts`",
                caller.account.escape_debug()
            );
        }
        self.prepare_launch(&caller, &resolved, STARTED)?;
        if caller.is_operator() {
            self.clear_bars(&resolved.process_key, |_| true);
        }

        let service = self.service_record(resolved);
        let charge = self.accounts.of(&caller.account).starts.charge();
        let record = &mut self.services[service];
        let start_id = record
            .starts
            .add(Some(Arc::new(intent)), Some(charge), caller.foreground);
        let (name, info) = (record.key.name.clone(), record.info.clone());
        self.report(Report::StartRequested {
            caller: caller.identity.clone(),
            service: info,
            start_id,
        });
        self.set_started(service, true);
        self.note_request(service);
        self.launch_for(&caller, service, caller.foreground);
        self.deliver_start(service, start_id);
        Ok(name)
    }

    fn stop_service(&mut self, caller: &Caller, service: ServiceId) {
        let record = &mut self.services[service];
        record
            .starts
            .unfinished
            .retain(|_, start| start.progress != Progress::KeptForRedelivery);
        let info = record.info.clone();
        self.report(Report::StopRequested {
            caller: caller.identity.clone(),
            service: info,
        });
        self.set_started(service, false);
        if !self.services[service].is_needed() {
            self.bring_down(service, Cause::Stopped, caller.foreground);
        }
    }

    fn set_started(&mut self, service: ServiceId, started: bool) {
        let record = &mut self.services[service];
        let before = std::mem::replace(&mut record.starts.started, started);
        if let Some(process) = record.stage.process() {
            let count = &mut self.processes[process].started_services;
            *count = *count + usize::from(started) - usize::from(before);
            self.stale_scores.push(process);
        }
    }

    /// Queues the starts that waited for a new instance. A sticky service gets one with no intent.
    pub(super) fn deliver_waiting_starts(&mut self, service: ServiceId) {
        let starts = &mut self.services[service].starts;
        if starts.started && starts.unfinished.is_empty() {
            starts.add(None, None, false);
        }
        for id in starts.unfinished.keys().copied().collect::<Vec<_>>() {
            self.deliver_start(service, id);
        }
    }

    fn deliver_start(&mut self, service: ServiceId, start_id: u32) {
        let start = self.services[service].starts.unfinished.get(&start_id);
        let Some(start) = start.filter(|start| start.progress == Progress::Waiting) else {
            return;
        };
        let flags = StartFlags {
            redelivery: start.answers > 0,
            retry: start.attempts > 0,
        };
        let call = ServiceCall::StartCommand {
            intent: start.intent.clone(),
            flags,
            start_id,
        };
        let (purpose, charge) = (Purpose::Start(service, start_id), start.charge.clone());
        if let Some(ticket) = self.call_service(service, call, purpose, start.foreground, charge)
            && let Some(start) = self.services[service].starts.unfinished.get_mut(&start_id)
        {
            start.progress = Progress::Queued(ticket);
        }
    }

    fn starts_served_by(&mut self, service: ServiceId, process: ProcessId) -> Option<&mut Starts> {
        let record = self.services.get_mut(service)?;
        (record.stage.process() == Some(process)).then_some(&mut record.starts)
    }

    pub(super) fn start_begun(&mut self, process: ProcessId, service: ServiceId, id: u32) {
        let starts = self.starts_served_by(service, process);
        if let Some(start) = starts.and_then(|starts| starts.unfinished.get_mut(&id)) {
            start.progress = Progress::Running;
            start.attempts += 1;
        }
    }

    pub(super) fn start_answered(
        &mut self,
        process: ProcessId,
        service: ServiceId,
        id: u32,
        mode: StartMode,
    ) {
        let Some(starts) = self.starts_served_by(service, process) else {
            return;
        };
        if id == starts.last_id || mode == StartMode::RedeliverIntent {
            starts.ends_with_process = mode != StartMode::Sticky;
        }
        if mode != StartMode::RedeliverIntent || !starts.started {
            starts.unfinished.remove(&id);
        } else if let Some(start) = starts.unfinished.get_mut(&id) {
            start.progress = Progress::KeptForRedelivery;
            start.attempts = 0;
            start.answers += 1;
        }
    }

    /// Prepares for an update: the old instance finishes the start that it is running, and its
    /// queued starts are left for the new instance.
    pub(super) fn cancel_queued_starts(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        let ServiceStage::Running { process, .. } = record.stage else {
            return;
        };
        let mut tickets = Vec::new();
        record.starts.unfinished.retain(|_, start| {
            if let Progress::Queued(ticket) = start.progress {
                tickets.push(ticket);
            }
            start.progress != Progress::Running
        });
        for ticket in tickets {
            self.cancel_callback(process, ticket);
        }
    }

    /// Decides which starts the next instance gets, and whether the service is still started.
    pub(super) fn carry_over_starts(&mut self, service: ServiceId) {
        let starts = &mut self.services[service].starts;
        let mut gave_up = false;
        starts.unfinished.retain(|_, start| {
            start.progress = Progress::Waiting;
            start.foreground = false;
            let is_exhausted = start.attempts >= MAX_ATTEMPTS || start.answers >= MAX_ANSWERS;
            gave_up |= is_exhausted;
            !is_exhausted && (starts.started || start.attempts + start.answers == 0)
        });
        if (starts.ends_with_process || gave_up) && starts.unfinished.is_empty() {
            self.set_started(service, false);
        }
    }
}
