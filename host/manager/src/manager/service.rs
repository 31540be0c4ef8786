//! Service records: made, launched, created and brought down.

use super::access::Caller;
use super::queue::Duty;
use super::resolve::Resolved;
use super::{Manager, Starts, next};
use crate::error::Result;
use crate::ids::ServiceId;
use crate::records::{Attention, BindPhase, ContextKind, Life, Role, ServiceRecord, Stage};
use crate::roster::Roster;
use crate::{Binder, Cause, ProcessId, Report, ServiceCall, ServiceInfo};
use std::collections::HashMap;
use std::sync::Arc;

impl Resolved {
    pub fn info(&self) -> Arc<ServiceInfo> {
        Arc::new(ServiceInfo {
            name: self.key.name.clone(),
            user: self.key.user,
            instance: self.key.instance.clone(),
            process_name: self.process_key.name.clone(),
        })
    }
}

/// The package that a service's process counts against, when `caller` causes the launch.
fn payer(caller: &Caller, package: &Arc<str>, isolated: bool) -> Arc<str> {
    if isolated && !caller.is_operator() {
        caller.account.clone()
    } else {
        package.clone()
    }
}

impl<B: Binder> Manager<B> {
    /// Finds the record, or makes an idle one.
    pub(super) fn service_record(&mut self, resolved: Resolved) -> ServiceId {
        if let Some(&service) = self.services_by_key.get(&resolved.key) {
            return service;
        }
        let service = self.services.insert(ServiceRecord {
            serial: next(&mut self.last.record),
            key: resolved.key.clone(),
            info: resolved.info(),
            account: resolved.declaration.package.name.clone(),
            declaration: resolved.declaration,
            process_key: resolved.process_key,
            life: Life::Idle,
            bindings: HashMap::new(),
            binding_order: Roster::default(),
            auto_creates: 0,
            starts: Starts::default(),
            foreground: false,
            backoff: None,
            restarts: 0,
            last_request: self.now,
            managed: Roster::default(),
            attention: Attention::Unwatched,
        });
        self.services_by_key.insert(resolved.key, service);
        service
    }

    /// Makes sure that [`Self::launch_for`] can go ahead. The request will give the service `score`.
    ///
    /// This may kill processes, and so end records: it comes before the request touches any.
    pub(super) fn prepare_launch(
        &mut self,
        caller: &Caller,
        to: &Resolved,
        score: u16,
    ) -> Result<()> {
        let record = self.services_by_key.get(&to.key).copied();
        if record.is_some_and(|service| self.services[service].life.process().is_some()) {
            return Ok(());
        }
        self.check_open_for_launch(&to.key)?;
        let score = record.map_or(score, |service| score.min(self.score_deserved(service)));
        let account = payer(
            caller,
            &to.process_key.package,
            to.declaration.spec().isolated,
        );
        self.make_room_for_process(&to.process_key, &account, score, Some(caller.process))
    }

    /// Launches the service now, unless it has a process already.
    pub(super) fn launch_for(&mut self, caller: &Caller, service: ServiceId, foreground: bool) {
        let record = &mut self.services[service];
        record.foreground |= foreground;
        if record.life.process().is_none() {
            let isolated = record.declaration.spec().isolated;
            record.account = payer(caller, &record.process_key.package, isolated);
            record.backoff = None;
            self.launch_service(service);
        }
    }

    /// Gives the service a process. There must be room for one.
    pub(super) fn launch_service(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        if matches!(record.life, Life::Restarting(_)) {
            record.restarts = record.restarts.saturating_add(1);
        }
        let (key, account) = (record.process_key.clone(), record.account.clone());
        let declaration = record.declaration.clone();
        let spec = declaration.spec();
        let role = if spec.isolated {
            Role::Isolated
        } else {
            Role::Shared
        };
        let on_behalf_of = record
            .key
            .private_to
            .clone()
            .filter(|_| spec.runs_externally());
        let package = declaration.package.clone();
        let process = self.process_for(key, role, package, spec.component, account, on_behalf_of);
        self.set_life(service, Life::AwaitingProcess(process));
        if self.processes[process].stage == Stage::Up {
            self.create_service(service, process);
        }
    }

    pub(super) fn create_service(&mut self, service: ServiceId, process: ProcessId) {
        let record = &mut self.services[service];
        let foreground = std::mem::take(&mut record.foreground);
        let (name, component) = (record.key.name.clone(), record.declaration.spec().component);
        let context = self.add_context(process, component, name, ContextKind::Service(service));
        self.set_life(
            service,
            Life::Running {
                process,
                context,
                since: self.now,
            },
        );
        self.call_service(
            service,
            ServiceCall::Create,
            Duty::Lifecycle,
            foreground,
            None,
        );
        for binding in self.services[service].binding_order.ordered() {
            self.advance_binding(binding);
        }
        self.deliver_waiting_starts(service);
    }

    pub(super) fn bring_down_if_unneeded(
        &mut self,
        service: ServiceId,
        cause: Cause,
        foreground: bool,
    ) {
        let Some(record) = self.services.get(service) else {
            return;
        };
        let stays = match record.life {
            Life::Stranded => true,
            Life::Idle => !record.bindings.is_empty(),
            _ => record.is_needed(),
        };
        if !stays {
            self.bring_down(service, cause, foreground);
        }
    }

    /// Ends a record. Callbacks that it has queued still run.
    pub(super) fn bring_down(&mut self, service: ServiceId, cause: Cause, foreground: bool) {
        let Some(record) = self.services.get(service) else {
            return;
        };
        self.report(Report::BroughtDown {
            service: record.info.clone(),
            cause,
        });
        for connection in self.connections_of_service(service) {
            self.kill_connection(connection, cause, foreground);
        }
        self.end_instance(service, cause, foreground);
        self.set_life(service, Life::Idle);
        if let Some(record) = self.services.remove(service) {
            self.services_by_key.remove(&record.key);
            if let Some(shutdown) = &mut self.shutdown {
                shutdown.service_over(record.key);
            }
        }
    }

    /// Parts a record from its instance, which gets its last callbacks if its process lives.
    pub(super) fn end_instance(&mut self, service: ServiceId, cause: Cause, foreground: bool) {
        let life = self.services[service].life;
        let lives = life
            .process()
            .filter(|&process| self.processes.contains_key(process));
        for binding in self.services[service].binding_order.ordered() {
            self.withdraw_offer(binding, cause);
            let record = &mut self.bindings[binding];
            record.foreground = false;
            let phase = std::mem::replace(&mut record.phase, BindPhase::Unasked);
            if phase == BindPhase::Bound && lives.is_some() {
                let (call, charge) = (
                    ServiceCall::Unbind(record.intent.clone()),
                    record.charge.clone(),
                );
                self.call_service(service, call, Duty::Lifecycle, foreground, Some(charge));
            }
            if self.bindings[binding].clients.is_empty() {
                self.remove_binding(binding);
            }
        }
        if let Some(process) = lives {
            if let Life::Running { context, .. } = life {
                let duty = Duty::DestroyService(context);
                self.call_service(service, ServiceCall::Destroy, duty, foreground, None);
            }
            if self.processes[process].role == Role::Isolated {
                self.retire(process, Cause::Stopped);
            }
        }
        self.services[service].foreground = false;
        self.set_life(service, Life::Stranded);
    }

    /// The one place where a service's life changes, so that all that depends on it follows.
    pub(super) fn set_life(&mut self, service: ServiceId, life: Life) {
        let record = &mut self.services[service];
        let before = std::mem::replace(&mut record.life, life);
        let is_awaiting = |life| usize::from(matches!(life, Life::AwaitingProcess(_)));
        self.tally.live_services += usize::from(life != Life::Idle);
        self.tally.live_services -= usize::from(before != Life::Idle);
        self.tally.services_awaiting_process += is_awaiting(life);
        self.tally.services_awaiting_process -= is_awaiting(before);

        if let Life::Restarting(timer) = before {
            self.timers.cancel(timer);
            if let Some(pending) = self.pending_restarts.get_mut(&record.process_key) {
                pending.remove(service);
                if pending.is_empty() {
                    self.pending_restarts.remove(&record.process_key);
                }
            }
        }
        if let Life::Restarting(_) = life {
            self.pending_restarts
                .entry(record.process_key.clone())
                .or_default()
                .insert(service);
        }

        if before.process() == life.process() {
            return;
        }
        let started = usize::from(record.starts.started);
        if let Some(old) = before
            .process()
            .and_then(|process| self.processes.get_mut(process))
        {
            old.services.remove(service);
            old.started_services -= started;
        }
        if let Some(new) = life.process() {
            self.processes[new].services.insert(service);
            self.processes[new].started_services += started;
        }
        self.unscored
            .extend(before.process().into_iter().chain(life.process()));
        for connection in self.connections_of_service(service) {
            self.refresh_lift(connection);
        }
    }
}
