//! The lifecycle of service records, from launch to bring-down.

use std::collections::HashMap;
use std::sync::Arc;

use super::access::Caller;
use super::queue::Purpose;
use super::resolve::Resolved;
use super::{Manager, Starts, next};
use crate::error::Result;
use crate::ids::ServiceId;
use crate::ordered_set::OrderedSet;
use crate::records::{
    BindPhase, Boost, ContextKind, ProcessStage, Role, ServiceRecord, ServiceStage,
};
use crate::{Binder, Cause, ProcessId, Report, ServiceCall, ServiceInfo};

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

/// The package that is charged for a service's process when `caller` causes the launch.
fn charged_account(caller: &Caller, package: &Arc<str>, isolated: bool) -> Arc<str> {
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
            stage: ServiceStage::Idle,
            bindings: HashMap::new(),
            binding_order: OrderedSet::default(),
            auto_creates: 0,
            starts: Starts::default(),
            foreground: false,
            backoff: None,
            restarts: 0,
            last_request: self.now,
            managed: OrderedSet::default(),
            oom_boost: Boost::Unmanaged,
        });
        self.services_by_key.insert(resolved.key, service);
        service
    }

    /// Ensures that [`Self::launch_for`] can succeed. The request will give the service `score`.
    ///
    /// This may kill processes and so remove records. Call it before the request changes any
    /// record.
    pub(super) fn prepare_launch(
        &mut self,
        caller: &Caller,
        to: &Resolved,
        score: u16,
    ) -> Result<()> {
        let record = self.services_by_key.get(&to.key).copied();
        if record.is_some_and(|service| self.services[service].stage.process().is_some()) {
            return Ok(());
        }
        self.check_launch_allowed(&to.key)?;
        let score = record.map_or(score, |service| score.min(self.expected_score(service)));
        let account = charged_account(
            caller,
            &to.process_key.package,
            to.declaration.spec().isolated,
        );
        self.ensure_process_capacity(&to.process_key, &account, score, Some(caller.process))
    }

    /// Launches the service now, unless it has a process already.
    pub(super) fn launch_for(&mut self, caller: &Caller, service: ServiceId, foreground: bool) {
        let record = &mut self.services[service];
        record.foreground |= foreground;
        if record.stage.process().is_none() {
            let isolated = record.declaration.spec().isolated;
            record.account = charged_account(caller, &record.process_key.package, isolated);
            record.backoff = None;
            self.launch_service(service);
        }
    }

    /// Gives the service a process. The caller must have ensured capacity.
    pub(super) fn launch_service(&mut self, service: ServiceId) {
        let record = &mut self.services[service];
        if matches!(record.stage, ServiceStage::Restarting(_)) {
            record.restarts = record.restarts.saturating_add(1);
        }
        let (key, account) = (record.process_key.clone(), record.account.clone());
        let declaration = record.declaration.clone();
        let spec = declaration.spec();
        let role = if spec.workers.is_some() {
            Role::Pool
        } else if spec.isolated {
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
        self.set_stage(service, ServiceStage::AwaitingProcess(process));
        if self.processes[process].stage == ProcessStage::Up {
            self.create_service(service, process);
        }
    }

    pub(super) fn create_service(&mut self, service: ServiceId, process: ProcessId) {
        let record = &mut self.services[service];
        let foreground = std::mem::take(&mut record.foreground);
        let (name, component) = (record.key.name.clone(), record.declaration.spec().component);
        let context = self.add_context(process, component, name, ContextKind::Service(service));
        self.set_stage(
            service,
            ServiceStage::Running {
                process,
                context,
                since: self.now,
            },
        );
        self.call_service(
            service,
            ServiceCall::Create,
            Purpose::Lifecycle,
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
        let stays = match record.stage {
            ServiceStage::Detached => true,
            ServiceStage::Idle => !record.bindings.is_empty(),
            _ => record.is_needed(),
        };
        if !stays {
            self.bring_down(service, cause, foreground);
        }
    }

    /// Removes a service record. Callbacks that are already queued for it still run.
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
        self.set_stage(service, ServiceStage::Idle);
        if let Some(record) = self.services.remove(service) {
            self.services_by_key.remove(&record.key);
            if let Some(shutdown) = &mut self.shutdown {
                shutdown.service_stopped(record.key);
            }
        }
    }

    /// Detaches a record from its instance, which gets its last callbacks if its process is alive.
    pub(super) fn end_instance(&mut self, service: ServiceId, cause: Cause, foreground: bool) {
        let stage = self.services[service].stage;
        let live_process = stage
            .process()
            .filter(|&process| self.processes.contains_key(process));
        for binding in self.services[service].binding_order.ordered() {
            self.withdraw_result(binding, cause);
            let record = &mut self.bindings[binding];
            record.foreground = false;
            let phase = std::mem::replace(&mut record.phase, BindPhase::NotRequested);
            if phase == BindPhase::Bound && live_process.is_some() {
                let (call, charge) = (
                    ServiceCall::Unbind(record.intent.clone()),
                    record.charge.clone(),
                );
                self.call_service(service, call, Purpose::Lifecycle, foreground, Some(charge));
            }
            if self.bindings[binding].clients.is_empty() {
                self.remove_binding(binding);
            }
        }
        if let Some(process) = live_process {
            if let ServiceStage::Running { context, .. } = stage {
                let purpose = Purpose::DestroyService(context);
                self.call_service(service, ServiceCall::Destroy, purpose, foreground, None);
            }
            if let Role::Isolated | Role::Pool = self.processes[process].role {
                self.retire(process, Cause::Stopped);
            }
        }
        self.services[service].foreground = false;
        self.set_stage(service, ServiceStage::Detached);
    }

    /// Every change of a service's stage goes through here, to keep totals, indexes and boosts in
    /// step.
    pub(super) fn set_stage(&mut self, service: ServiceId, stage: ServiceStage) {
        let record = &mut self.services[service];
        let before = std::mem::replace(&mut record.stage, stage);
        let is_awaiting = |stage| usize::from(matches!(stage, ServiceStage::AwaitingProcess(_)));
        self.totals.live_services += usize::from(stage != ServiceStage::Idle);
        self.totals.live_services -= usize::from(before != ServiceStage::Idle);
        self.totals.services_awaiting_process += is_awaiting(stage);
        self.totals.services_awaiting_process -= is_awaiting(before);

        if let ServiceStage::Restarting(timer) = before {
            self.timers.cancel(timer);
            if let Some(pending) = self.pending_restarts.get_mut(&record.process_key) {
                pending.remove(service);
                if pending.is_empty() {
                    self.pending_restarts.remove(&record.process_key);
                }
            }
        }
        if let ServiceStage::Restarting(_) = stage {
            self.pending_restarts
                .entry(record.process_key.clone())
                .or_default()
                .insert(service);
        }

        if before.process() == stage.process() {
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
        if let Some(new) = stage.process() {
            self.processes[new].services.insert(service);
            self.processes[new].started_services += started;
        }
        self.stale_scores
            .extend(before.process().into_iter().chain(stage.process()));
        for connection in self.connections_of_service(service) {
            self.update_priority_boost(connection);
        }
    }
}
