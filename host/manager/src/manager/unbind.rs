//! Ending connections.

use std::time::Duration;

use super::Manager;
use crate::error::{Result, refuse};
use crate::records::Target;
use crate::{Action, BindFlags, Binder, Cause, ConnectionId, ContextId, Origin, Report};

/// How many unbinds with `debug-unbind` a process remembers.
const MAX_DEBUG_UNBINDS: usize = 64;

impl<B: Binder> Manager<B> {
    /// Undoes every bind of `key`, and cancels its queued callbacks.
    ///
    /// `origin` is kept if the key was bound with `debug-unbind`.
    pub fn unbind(
        &mut self,
        context: ContextId,
        key: u64,
        origin: Option<Origin>,
        now: Duration,
    ) -> Result<()> {
        self.request(now, |this| this.unbind_key(context, key, origin))
    }

    /// Undoes one bind, whatever its delivery. One that is already unbound is ignored.
    pub fn unbind_connection(&mut self, connection: ConnectionId, now: Duration) {
        self.request(now, |this| this.remove_connection(connection));
    }

    fn unbind_key(&mut self, context: ContextId, key: u64, origin: Option<Origin>) -> Result<()> {
        let process = self.caller(context)?.process;
        self.check_key_owner(context, key)?;
        let slot = (self.contexts[context].component, key);
        let Some(connections) = self.take_key(process, slot) else {
            let unbound = &self.processes[process].unbound_keys;
            match unbound.iter().find(|(earlier, _)| *earlier == slot) {
                Some((_, origin)) => {
                    refuse!(
                        Invalid,
                        "connection {key} is not bound. It was unbound at:\n{origin}"
                    )
                }
                None => refuse!(
                    Invalid,
                    "connection {key} is not bound: unbind once for each key, and bind with \
                     `debug-unbind` to see where it was unbound before"
                ),
            }
        };
        let is_debugged = |&id: &ConnectionId| {
            self.connections[id]
                .info
                .flags
                .contains(BindFlags::DEBUG_UNBIND)
        };
        let origin = origin.filter(|_| connections.iter().any(is_debugged));
        let unbound = &mut self.processes[process].unbound_keys;
        unbound.retain(|(earlier, _)| *earlier != slot);
        unbound.extend(origin.map(|origin| (slot, origin)));
        if unbound.len() > MAX_DEBUG_UNBINDS {
            unbound.pop_front();
        }
        for connection in connections {
            self.remove_connection(connection);
        }
        Ok(())
    }

    /// Destroys a context. If its process is alive, each open connection is reported as a leak.
    pub(super) fn destroy_context(&mut self, context: ContextId) {
        let record = &self.contexts[context];
        let (process, name) = (record.process, record.name.clone());
        let connections = record.connections.ordered();
        if let Some(client) = self.processes.get_mut(process) {
            client.contexts.remove(context);
            // Remove the keys first. Otherwise unbinding one connection could queue a callback for
            // another that is about to be unbound.
            for &connection in &connections {
                let record = &self.connections[connection];
                if let Some(key) = record.info.key {
                    self.take_key(process, (record.component, key));
                }
            }
        }
        for connection in connections {
            if self.processes.contains_key(process) {
                let record = &self.connections[connection];
                self.report(Report::Leaked {
                    connection: record.info.clone(),
                    context: name.clone(),
                    origin: record.origin.as_ref().map(ToString::to_string),
                });
            }
            self.remove_connection(connection);
        }
        self.contexts.remove(context);
    }

    fn remove_connection(&mut self, connection: ConnectionId) {
        let Some(record) = self.connections.get(connection) else {
            return;
        };
        let (process, flags, target) = (record.process, record.info.flags, record.target);
        self.report(Report::Unbound(record.info.clone()));
        self.remove_from_key(connection);

        let client = self.processes.get_mut(process);
        let foreground = !flags.contains(BindFlags::NOT_FOREGROUND)
            && client
                .as_ref()
                .is_some_and(|client| client.priority.is_foreground());
        if let Some(client) = client {
            client.connections -= 1;
            if flags.contains(BindFlags::ABOVE_CLIENT) {
                client.priority.above_client -= 1;
                self.stale_scores.push(process);
            }
        }
        if let Target::Local { service, .. } = target {
            self.leave_binding(connection, foreground);
            self.bring_down_if_unneeded(service, Cause::Stopped, foreground);
        }

        let Some(record) = self.connections.remove(connection) else {
            return;
        };
        self.contexts[record.context].connections.remove(connection);
        if let Some(account) = record.associated {
            self.associations
                .close(account, record.info.service, self.now);
        }
        if record.host.is_some() {
            self.actions.push_back(Action::RemoteUnbound(connection));
        }
    }
}
