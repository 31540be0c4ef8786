//! Processes as other hosts know them.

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

/// What makes a [`Process`] another host's.
pub(crate) struct Peer {
    mailbox: Mailbox,
    pub(super) session: u64,
    /// Its binds are made through this.
    pub(super) context: ContextId,
    /// How many connections each process here has to its services, by serial.
    pub(super) clients: Mutex<HashMap<u64, usize>>,
}

impl Peer {
    /// None for a process of this host.
    pub fn of(process: &Process) -> Option<&Self> {
        match &process.kind {
            Kind::Remote(remote) => (&**remote as &dyn std::any::Any).downcast_ref(),
            Kind::Guest(_) | Kind::Operator => None,
        }
    }
}

impl RemoteProcess for Peer {
    fn forward(&self, job: Job) {
        let session = self.session;
        self.mailbox
            .run(move |exchange| exchange.forward(session, job));
    }

    fn withdraw(&self, call: &Arc<Call>) {
        let call = call.clone();
        self.mailbox
            .run(move |exchange| exchange.cancel_call(&call));
    }

    fn has_client(&self, process: &Process) -> bool {
        self.clients.lock().contains_key(&process.serial)
    }
}

impl Session {
    /// Gives the number by which the other host knows `process`.
    pub fn introduce(&mut self, process: &Process) -> u64 {
        let serial = process.serial;
        if self.introduced.insert(serial) {
            // The news may have gone by already. It comes again, after what the process has sent.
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

    /// For a callee that died before a call began. The caller must hear of that first.
    pub fn say_if_dead(&mut self, callee: &Process) {
        if let Some(death) = callee.death() {
            self.say_died(callee.serial, death.cause);
        }
    }

    fn say_died(&mut self, process: u64, cause: Cause) {
        if self.introduced.remove(&process) {
            self.send(&Message::ProcessDied { process, cause });
        }
    }

    pub fn peer(&self, process: u64) -> Result<Arc<Process>, Violation> {
        self.peers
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
            .filter(|session| session.introduced.contains(&serial));
        for id in knowing.map(|session| session.id).collect::<Vec<_>>() {
            if let Some(session) = self.session(id) {
                session.say_died(serial, cause);
            }
        }
    }

    pub fn meet(
        &mut self,
        session: &mut Session,
        number: u64,
        mut identity: Identity,
        requested_permissions: Vec<String>,
        theirs: ProcessLimits,
    ) -> Result<(), Violation> {
        let system = &self.system;
        if session.peers.len() >= system.config().limits.processes
            || session.peers.contains_key(&number)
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

        // It holds what it asks for and this host's operator grants.
        let settings = system.config().package(&identity.package);
        let mut permissions = settings.grant;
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
            let peer = Peer {
                mailbox: self.network.mailbox.clone(),
                session: session.id,
                context,
                clients: Mutex::default(),
            };
            let process = Process::remote(system, id, record, peer, limits, permissions);
            records.processes.insert(id, process.clone());
            Some(process)
        });
        session.peers.insert(
            number,
            process.ok_or(Violation("its process could not be recorded"))?,
        );
        Ok(())
    }

    pub fn peer_died(
        &mut self,
        session: &mut Session,
        number: u64,
        cause: Cause,
    ) -> Result<(), Violation> {
        let peer = session.peer(number)?;
        session.peers.remove(&number);
        session.served.retain(|_, served| served.client != peer.id);
        peer.end_remote(cause, "its host says so".into());
        Ok(())
    }
}
