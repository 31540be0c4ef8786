//! Exports this host's processes to other hosts, and imports theirs as remote processes.

use std::collections::HashMap;
use std::sync::Arc;

use bindery_manager::{Cause, ContextId, Identity, IdentityKind};
use bindery_wire::{HostName, Message, ProcessLimits, Violation};
use parking_lot::Mutex;

use super::Mailbox;
use super::exchange::Exchange;
use super::session::Session;
use crate::kernel::RemoteProcess;
use crate::kernel::call::Call;
use crate::kernel::process::{Job, Kind, Process};

const MAX_NAME_LEN: usize = 512;

/// The state of a [`Process`] that stands for another host's process.
pub(crate) struct ProcessProxy {
    mailbox: Mailbox,
    pub(super) session: u64,
    /// The context through which the remote process binds.
    pub(super) context: ContextId,
    /// How many connections each local process has to this one's services, by serial.
    pub(super) clients: Mutex<HashMap<u64, usize>>,
}

impl ProcessProxy {
    /// None for a process of this host.
    pub fn of(process: &Process) -> Option<&Self> {
        match &process.kind {
            Kind::Remote(remote) => (&**remote as &dyn std::any::Any).downcast_ref(),
            Kind::Guest(_) | Kind::Pool(_) | Kind::Operator | Kind::System(_) => None,
        }
    }
}

impl RemoteProcess for ProcessProxy {
    fn forward(&self, job: Job) {
        let session = self.session;
        self.mailbox
            .run(move |exchange| exchange.forward(session, job));
    }

    fn cancel_call(&self, call: &Arc<Call>) {
        let call = call.clone();
        self.mailbox
            .run(move |exchange| exchange.cancel_call(&call));
    }

    fn has_client(&self, process: &Process) -> bool {
        self.clients.lock().contains_key(&process.serial)
    }
}

impl Session {
    /// Describes `process` to the other host if that is needed, and returns its number there.
    pub fn export_process(&mut self, process: &Process) -> u64 {
        let serial = process.serial;
        if self.exported_processes.insert(serial) {
            // The death may have been reported before this session knew the process. Report it
            // again, after the messages that the process has sent.
            if let Some(death) = process.death() {
                self.mailbox
                    .run(move |exchange| exchange.local_process_died(serial, death.cause));
            }
            let limits = &process.limits;
            self.send(&Message::Process {
                process: serial,
                identity: (*process.identity).clone(),
                requested_permissions: process.requested_permissions().to_vec(),
                limits: ProcessLimits {
                    message: limits.message as u32,
                    one_way_calls: limits.one_way_calls as u32,
                    one_way_bytes: limits.one_way_bytes as u32,
                },
            });
        }
        serial
    }

    /// If a callee died before a call began, the caller must learn of the death before the reply.
    pub fn report_if_dead(&mut self, callee: &Process) {
        if let Some(death) = callee.death() {
            self.send_process_died(callee.serial, death.cause);
        }
    }

    fn send_process_died(&mut self, process: u64, cause: Cause) {
        if self.exported_processes.remove(&process) {
            self.send(&Message::ProcessDied { process, cause });
        }
    }

    pub fn remote_process(&self, process: u64) -> Result<Arc<Process>, Violation> {
        self.remote_processes
            .get(&process)
            .cloned()
            .ok_or(Violation("it named a process that it had not introduced"))
    }
}

impl Exchange {
    pub fn local_process_died(&mut self, serial: u64, cause: Cause) {
        let knowing = self
            .sessions
            .values()
            .filter(|session| session.exported_processes.contains(&serial));
        for id in knowing.map(|session| session.id).collect::<Vec<_>>() {
            if let Some(session) = self.session(id) {
                session.send_process_died(serial, cause);
            }
        }
    }

    pub fn import_process(
        &mut self,
        session: &mut Session,
        number: u64,
        mut identity: Identity,
        requested_permissions: Vec<String>,
        theirs: ProcessLimits,
    ) -> Result<(), Violation> {
        let system = &self.system;
        if session.remote_processes.len() >= system.config().limits.processes
            || session.remote_processes.contains_key(&number)
        {
            return Err(Violation(
                "it introduced a process twice, or more than `limits.processes`",
            ));
        }
        let names = [
            Some(&identity.package),
            Some(&identity.process),
            identity.on_behalf_of.as_ref(),
        ];
        let relayed_from = identity
            .remote_host
            .as_ref()
            .map(|host| HostName::try_from(host.to_string()));
        if names
            .into_iter()
            .flatten()
            .any(|name| name.len() > MAX_NAME_LEN)
            || matches!(relayed_from, Some(Err(_)))
        {
            return Err(Violation("it introduced a process with a malformed name"));
        }
        identity
            .remote_host
            .get_or_insert_with(|| session.host.text().to_string());

        // The process gets the permissions that it requests and that this host's operator grants.
        let settings = system.config().package(&identity.package);
        let mut permissions = settings.permissions;
        permissions.retain(|it| {
            identity.kind == IdentityKind::Guest && requested_permissions.contains(it)
        });
        let mut limits = settings.limits;
        limits.message = limits.message.min(theirs.message as usize);
        limits.one_way_calls = limits.one_way_calls.min(theirs.one_way_calls as usize);
        limits.one_way_bytes = limits.one_way_bytes.min(theirs.one_way_bytes as usize);

        let process = system.with_records(|records, now| {
            let (id, context) = records
                .manager
                .attach_remote(identity, permissions.clone(), now)
                .ok()?;
            let record = records.manager.identity(id)?.clone();
            let proxy = ProcessProxy {
                mailbox: self.network.mailbox.clone(),
                session: session.id,
                context,
                clients: Mutex::default(),
            };
            let process = Process::remote(system, id, record, proxy, limits, permissions);
            records.processes.insert(id, process.clone());
            Some(process)
        });
        session.remote_processes.insert(
            number,
            process.ok_or(Violation("its process could not be recorded"))?,
        );
        Ok(())
    }

    pub fn remote_process_died(
        &mut self,
        session: &mut Session,
        number: u64,
        cause: Cause,
    ) -> Result<(), Violation> {
        let remote_process = session.remote_process(number)?;
        session.remote_processes.remove(&number);
        session
            .served
            .retain(|_, served| served.client != remote_process.id);
        remote_process.end_remote(cause, "its host says so".into());
        Ok(())
    }
}
