//! Who may use which service.

use std::sync::Arc;

use super::Manager;
use crate::error::{Result, refuse};
use crate::records::{Declaration, Role};
use crate::{
    BindFlags, Binder, CROSS_USER, ComponentName, ContextId, Identity, IdentityKind,
    MANAGE_ACTIVITIES, PackageSpec, Policy, ProcessId, ServiceSpec,
};

/// Whoever is making a request.
pub(super) struct Caller {
    pub process: ProcessId,
    pub identity: Arc<Identity>,
    pub role: Role,
    pub package: Arc<PackageSpec>,
    pub account: Arc<str>,
    pub foreground: bool,
}

impl Caller {
    pub fn is_operator(&self) -> bool {
        self.role == Role::Operator
    }

    fn holds(&self, permission: &str) -> bool {
        self.is_operator()
            || (self.identity.kind != IdentityKind::Isolated
                && self
                    .package
                    .permissions
                    .iter()
                    .any(|held| held == permission))
    }

    fn require(&self, permission: &str, purpose: std::fmt::Arguments<'_>) -> Result<()> {
        if self.holds(permission) {
            return Ok(());
        }
        let package = self.identity.package.escape_debug();
        refuse!(
            Denied,
            "{package} needs the permission {permission} to {purpose}: list it under \
             `uses-permissions` in its manifest, and have the operator grant it with \
             `grant = [\"{permission}\"]` under `[package.\"{package}\"]`, or with \
             `--grant {package}={permission}`"
        )
    }

    pub fn check_user(&self, user: u32) -> Result<()> {
        if user == self.identity.user {
            return Ok(());
        }
        self.require(CROSS_USER, format_args!("name user {user}"))
    }

    pub fn check_flags(&self, flags: BindFlags) -> Result<()> {
        if !flags.contains(BindFlags::TREAT_LIKE_ACTIVITY) {
            return Ok(());
        }
        self.require(
            MANAGE_ACTIVITIES,
            format_args!("bind with `treat-like-activity`"),
        )
    }
}

impl<B: Binder> Manager<B> {
    pub(super) fn caller(&self, context: ContextId) -> Result<Caller> {
        let caller = self.contexts.get(context).and_then(|context| {
            let caller = self.process_as_caller(context.process)?;
            Some(Caller {
                identity: context.identity.clone(),
                ..caller
            })
        });
        match caller {
            Some(caller) => Ok(caller),
            None => refuse!(
                Invalid,
                "this context was destroyed: use a live one, such as the application's"
            ),
        }
    }

    pub(super) fn process_as_caller(&self, process: ProcessId) -> Option<Caller> {
        let record = self.processes.get(process)?;
        Some(Caller {
            process,
            identity: record.identity.clone(),
            role: record.role,
            package: record.package.clone(),
            account: record.account.clone(),
            foreground: record.priority.is_foreground(),
        })
    }

    /// The checks that need only the service's name, and so also apply to other hosts' services.
    pub(super) fn check_firewall(&self, caller: &Caller, service: &ComponentName) -> Result<()> {
        self.policy.check_firewall(caller, service)
    }

    pub(super) fn check_access(&self, caller: &Caller, service: &Declaration) -> Result<()> {
        self.policy
            .check_access(caller, &service.name(), service.spec())
    }
}

impl Policy {
    /// Checks whether an ordinary process of `client` may bind to the service `name`. `service` is
    /// its declaration, unless that is on another host. A refusal reads `CAUSE: HELP`.
    pub fn check_use(
        &self,
        client: &Arc<PackageSpec>,
        name: &ComponentName,
        service: Option<&ServiceSpec>,
    ) -> Result<()> {
        let caller = Caller {
            process: ProcessId::default(),
            identity: Arc::new(Identity {
                package: client.name.to_string(),
                kind: IdentityKind::Guest,
                ..Identity::operator(0)
            }),
            role: Role::Shared,
            package: client.clone(),
            account: client.name.clone(),
            foreground: false,
        };
        match service {
            Some(service) => self.check_access(&caller, name, service),
            None => self.check_firewall(&caller, name),
        }
    }

    fn check_firewall(&self, caller: &Caller, service: &ComponentName) -> Result<()> {
        if caller.is_operator() {
            return Ok(());
        }
        if caller.identity.kind == IdentityKind::Isolated {
            refuse!(
                Denied,
                "an isolated process may not use {service}, or any service: have its client pass \
                 it a binder"
            );
        }
        let package = &caller.identity.package;
        if let Some(rule) = self.deny.iter().find(|rule| rule.matches(package, service)) {
            refuse!(
                Denied,
                "{} may not use {service}: have the operator remove the `[[deny]]` rule with \
                 caller = {:?} and service = {:?}",
                package.escape_debug(),
                rule.caller,
                rule.service
            );
        }
        Ok(())
    }

    fn check_access(
        &self,
        caller: &Caller,
        name: &ComponentName,
        service: &ServiceSpec,
    ) -> Result<()> {
        self.check_firewall(caller, name)?;
        let is_own = caller.role != Role::Remote && caller.package.name == name.package_name;
        if caller.is_operator() || is_own {
            return Ok(());
        }
        if !service.exported {
            refuse!(
                Denied,
                "{name} is not exported: set `exported = true` in its manifest to let other \
                 packages use it"
            );
        }
        match &service.permission {
            Some(permission) => caller.require(permission, format_args!("use {name}")),
            None => Ok(()),
        }
    }
}
