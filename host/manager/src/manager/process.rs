//! Process records and their contexts.

use std::sync::Arc;
use std::time::Duration;

use super::capacity::Resource;
use super::{Manager, next};
use crate::error::{Result, refuse};
use crate::ordered_set::OrderedSet;
use crate::records::{ContextKind, ContextRecord, ProcessKey, ProcessRecord, ProcessStage, Role};
use crate::{
    Action, Binder, Cause, ComponentName, ContextId, Identity, IdentityKind, PackageLimits,
    PackageSpec, ProcessId, ProcessKind,
};

impl<B: Binder> Manager<B> {
    /// Reports that a process asked for by [`Action::StartProcess`] is up.
    pub fn process_started(&mut self, process: ProcessId, now: Duration) {
        self.request(now, |this| {
            let record = this.processes.get_mut(process);
            let Some(record) = record.filter(|record| record.stage == ProcessStage::Starting)
            else {
                return;
            };
            record.stage = ProcessStage::Up;
            let (services, activities) = (record.services.ordered(), record.activities.ordered());
            let shared_key = (record.role == Role::Shared).then(|| record.key.clone());
            this.stale_scores.push(process);
            for activity in activities {
                this.create_activity(activity);
            }
            for service in services {
                this.create_service(service, process);
            }
            for service in shared_key
                .iter()
                .flat_map(|key| this.restarts_for(key))
                .collect::<Vec<_>>()
            {
                this.launch_service(service);
            }
        });
    }

    /// The operator's process, which never dies. It owns the objects that the host itself makes.
    pub fn operator_process(&self) -> ProcessId {
        self.operator
    }

    /// The context through which the operator acts as `user`.
    pub fn operator_context(&self, user: u32) -> Result<ContextId> {
        self.check_user_exists(user)?;
        Ok(self.operator_contexts[&user])
    }

    /// A further context of the operator's, whose connections show as those of `process_name`.
    pub fn add_operator_context(&mut self, user: u32, process_name: String) -> Result<ContextId> {
        let name = self.contexts[self.operator_context(user)?].name.clone();
        let context = self.add_context(self.operator, 0, name, ContextKind::Application);
        self.contexts[context].identity = Arc::new(Identity {
            process: process_name,
            ..Identity::operator(user)
        });
        Ok(context)
    }

    /// The application context of a component, which lives as long as `process`.
    pub fn application_context(
        &mut self,
        process: ProcessId,
        component: usize,
    ) -> Result<ContextId> {
        let record = self.live_process(process)?;
        if let Some(&context) = record.application_contexts.get(&component) {
            return Ok(context);
        }
        let name = ComponentName::new(&*record.identity.package, "");
        let context = self.add_context(process, component, name, ContextKind::Application);
        self.processes[process]
            .application_contexts
            .insert(component, context);
        Ok(context)
    }

    /// The identity of a live process.
    pub fn identity(&self, process: ProcessId) -> Option<&Arc<Identity>> {
        Some(&self.processes.get(process)?.identity)
    }

    pub(super) fn live_process(&self, process: ProcessId) -> Result<&ProcessRecord<B>> {
        match self.processes.get(process) {
            Some(record) => Ok(record),
            None => refuse!(Invalid, "the process has ended"),
        }
    }

    pub(super) fn live_guest(&self, process: ProcessId) -> Result<&ProcessRecord<B>> {
        let record = self.live_process(process)?;
        if !record.role.runs_here() {
            refuse!(
                Invalid,
                "only a guest on this host has memory and timers here"
            );
        }
        Ok(record)
    }

    pub(super) fn add_operator(&mut self) {
        let identity = Identity::operator(0);
        let name = ComponentName::new(&*identity.package, "");
        self.operator =
            self.add_non_guest(identity, Role::Operator, Vec::new(), PackageLimits::NONE);
        for user in self.policy.users.clone() {
            if !self.operator_contexts.contains_key(&user) {
                let context =
                    self.add_context(self.operator, 0, name.clone(), ContextKind::Application);
                self.contexts[context].identity = Arc::new(Identity::operator(user));
                self.operator_contexts.insert(user, context);
            }
        }
    }

    /// Adds a client that runs no guest on this host.
    pub(super) fn add_non_guest(
        &mut self,
        identity: Identity,
        role: Role,
        permissions: Vec<String>,
        limits: PackageLimits,
    ) -> ProcessId {
        let package = Arc::<str>::from(&*identity.package);
        let spec = PackageSpec {
            permissions,
            limits,
            ..PackageSpec::new(package.clone())
        };
        let name = Arc::from(&*identity.process);
        let key = ProcessKey {
            package,
            user: identity.user,
            name,
            sole_service: None,
        };
        let account = identity.account();
        self.add_process(
            identity,
            key,
            role,
            ProcessStage::Up,
            Arc::new(spec),
            account,
        )
    }

    /// Finds the shared process, or starts a new one. The caller must have ensured capacity.
    pub(super) fn process_for(
        &mut self,
        key: ProcessKey,
        role: Role,
        package: Arc<PackageSpec>,
        component: usize,
        account: Arc<str>,
        on_behalf_of: Option<Arc<str>>,
    ) -> ProcessId {
        if role == Role::Shared
            && let Some(&process) = self.shared_processes.get(&key)
        {
            return process;
        }
        let identity = Identity {
            package: key.package.to_string(),
            user: key.user,
            process: key.name.to_string(),
            pid: next(&mut self.last.pid),
            kind: if key.sole_service_in(&package).is_some_and(|it| it.isolated) {
                IdentityKind::Isolated
            } else {
                IdentityKind::Guest
            },
            on_behalf_of: on_behalf_of.as_deref().map(str::to_owned),
            remote_host: None,
        };
        let stage = ProcessStage::Held { component };
        let process = self.add_process(identity, key.clone(), role, stage, package, account);
        self.set_usage(process, Resource::Processes, u64::from(role != Role::Pool));
        match self.updates.get_mut(&key.package) {
            Some(update) => update.held.insert(process),
            None => self.ask_for_process(process),
        }
        if role == Role::Shared {
            self.shared_processes.insert(key, process);
        }
        process
    }

    pub(super) fn ask_for_process(&mut self, process: ProcessId) {
        let record = &mut self.processes[process];
        if let ProcessStage::Held { component } = record.stage {
            record.stage = ProcessStage::Starting;
            let identity = record.identity.clone();
            self.actions.push_back(Action::StartProcess {
                process,
                identity,
                component,
                kind: match record.role {
                    Role::Pool => ProcessKind::Pool {
                        workers: record.sole_service().and_then(|it| it.workers).unwrap_or(0),
                        reuse: record.sole_service().is_some_and(|it| it.reuse),
                    },
                    Role::Worker { pool } => ProcessKind::Worker { pool },
                    _ => ProcessKind::Guest,
                },
            });
        }
    }

    pub(super) fn add_process(
        &mut self,
        identity: Identity,
        key: ProcessKey,
        role: Role,
        stage: ProcessStage,
        package: Arc<PackageSpec>,
        account: Arc<str>,
    ) -> ProcessId {
        let process = self.processes.insert(ProcessRecord {
            identity: Arc::new(identity),
            key,
            role,
            stage,
            package,
            account,
            created_at: self.now,
            retiring: None,
            superseded: None,
            services: OrderedSet::default(),
            started_services: 0,
            activities: OrderedSet::default(),
            contexts: OrderedSet::default(),
            application_contexts: Default::default(),
            connections: 0,
            keys: Default::default(),
            unbound_keys: Default::default(),
            timers: Default::default(),
            hosted_binders: OrderedSet::default(),
            queue: Default::default(),
            priority: Default::default(),
            usage: Default::default(),
            pool: Default::default(),
            idle_check: None,
        });
        self.touch(process, self.now);
        self.stale_scores.push(process);
        process
    }

    pub(super) fn add_context(
        &mut self,
        process: ProcessId,
        component: usize,
        name: ComponentName,
        kind: ContextKind,
    ) -> ContextId {
        let record = &mut self.processes[process];
        let (identity, connections) = (record.identity.clone(), OrderedSet::default());
        let context = ContextRecord {
            process,
            identity,
            component,
            name,
            kind,
            connections,
        };
        let context = self.contexts.insert(context);
        record.contexts.insert(context);
        context
    }

    /// Marks the process to be killed once it has run its last lifecycle callback.
    pub(super) fn retire(&mut self, process: ProcessId, cause: Cause) {
        self.processes[process].retiring.get_or_insert(cause);
        self.retire_queue.push_back(process);
    }

    /// Kills one retiring process with no lifecycle callback left. Returns whether it found one.
    pub(super) fn end_retired_process(&mut self) -> bool {
        while let Some(process) = self.retire_queue.pop_front() {
            let record = self
                .processes
                .get(process)
                .filter(|record| record.queue.lifecycle == 0);
            if let Some((cause, role)) = record.and_then(|it| Some((it.retiring?, it.role))) {
                let reason = match cause {
                    Cause::Updated => "its package was updated",
                    _ if role == Role::Pool => "its service has stopped",
                    _ => "its isolated service has stopped",
                };
                self.kill_process(process, cause, reason);
                return true;
            }
        }
        false
    }
}
