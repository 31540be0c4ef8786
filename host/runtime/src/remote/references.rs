//! Exports this host's nodes to other hosts, and imports theirs as proxies.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bindery_parcel::types::ErrorType;
use bindery_wire::{FunctionType, HostName, Message, Reference, Shape, Violation};

use super::Mailbox;
use super::exchange::Exchange;
use super::session::Session;
use crate::component::{Function, FunctionTable, InterfaceName, Style};
use crate::kernel::call::{NodeKind, NodeRef};

/// The state of a node that stands for another host's node. Dropping it releases that node.
pub(crate) struct NodeProxy {
    mailbox: Mailbox,
    pub(super) session: u64,
    /// The node's number in that session.
    pub(super) number: u64,
    home: (HostName, u64),
    /// The other host counts its sends, so a release cannot free a node whose reference is in
    /// flight.
    times_received: AtomicU64,
}

impl NodeProxy {
    /// None for a node of this host.
    pub fn of(node: &NodeRef) -> Option<&Self> {
        node.remote.as_ref()?.downcast_ref()
    }
}

impl Drop for NodeProxy {
    fn drop(&mut self) {
        let (session, node, times, home) = (
            self.session,
            self.number,
            *self.times_received.get_mut(),
            self.home.clone(),
        );
        self.mailbox.run(move |exchange| {
            if exchange
                .proxies
                .get(&home)
                .is_some_and(|proxy| proxy.is_gone())
            {
                exchange.proxies.remove(&home);
            }
            if let Some(session) = exchange.session(session) {
                session.send(&Message::Release { node, times });
            }
        });
    }
}

impl Session {
    /// The other host holds the node until it releases it, or the session ends.
    pub fn export(&mut self, me: &HostName, node: &NodeRef) -> Reference {
        let home = match NodeProxy::of(node) {
            Some(proxy) if proxy.session == self.id => return Reference::Yours(proxy.number),
            Some(proxy) => proxy.home.clone(),
            None => (me.clone(), node.id),
        };
        self.exports
            .entry(node.id)
            .or_insert_with(|| (node.clone(), 0))
            .1 += 1;
        let shape = match &node.kind {
            NodeKind::Object { .. } => Shape::Object,
            // No call that passes a stream is sent or served, so none comes here.
            NodeKind::Service | NodeKind::Stream(_) => Shape::Service,
            NodeKind::Resource { info, .. } => Shape::Resource((**info).clone()),
        };
        let (owner, table) = (
            self.export_process(&node.owner),
            self.export_function_table(&node.table),
        );
        Reference::Mine {
            node: node.id,
            home,
            owner,
            table,
            shape,
        }
    }

    fn export_function_table(&mut self, table: &Arc<FunctionTable>) -> u64 {
        let address = Arc::as_ptr(table) as usize;
        if let Some((number, _)) = self.exported_tables.get(&address) {
            return *number;
        }
        let number = self.exported_tables.len() as u64;
        self.exported_tables
            .insert(address, (number, table.clone()));
        let functions = table.functions().map(|function| FunctionType {
            interface: function.interface.to_string(),
            name: function.name.clone(),
            signature: function.signature.clone(),
            of_binder: function.style != Style::Plain,
        });
        self.send(&Message::FunctionTable {
            table: number,
            descriptor: table.descriptor.clone(),
            functions: functions.collect(),
        });
        number
    }

    pub fn exported(&self, node: u64) -> Result<NodeRef, Violation> {
        let export = self
            .exports
            .get(&node)
            .ok_or(Violation("it named an object that it does not hold"))?;
        Ok(export.0.clone())
    }

    pub fn release(&mut self, node: u64, times: u64) -> Result<(), Violation> {
        let too_many = || Violation("it released an object that it does not hold");
        let (_, sent) = self.exports.get_mut(&node).ok_or_else(too_many)?;
        *sent = sent.checked_sub(times).ok_or_else(too_many)?;
        if *sent == 0 {
            self.exports.remove(&node);
        }
        Ok(())
    }
}

impl Exchange {
    pub fn import_function_table(
        &self,
        session: &mut Session,
        number: u64,
        descriptor: &str,
        functions: Vec<FunctionType>,
    ) -> Result<(), Violation> {
        /// Roughly how many times larger types are in memory than on the wire.
        const EXPANSION_FACTOR: usize = 64;
        let size = postcard::experimental::serialized_size(&(descriptor, &functions))
            .unwrap_or(usize::MAX);
        session.bytes_held = session
            .bytes_held
            .saturating_add(size.saturating_mul(EXPANSION_FACTOR));
        if number != session.imported_tables.len() as u64
            || session.bytes_held > self.system.config().limits.memory
        {
            return Err(Violation(
                "it described interfaces out of order, or more than fit in `limits.memory`",
            ));
        }
        let functions = functions.into_iter().enumerate().map(|(index, function)| {
            let signature = function.signature;
            let style = match (&signature.result, signature.takes_binder_first()) {
                _ if !function.of_binder => Style::Plain,
                (None, true) => Style::OneWay,
                (Some(_), true) if signature.error_type() == ErrorType::Remote => Style::TwoWay,
                _ => return Err(Violation("it described a malformed binder interface")),
            };
            let interface = InterfaceName::new(&function.interface);
            let function = Function::new(interface, function.name, signature, style);
            Ok((index, Arc::new(function)))
        });
        session.imported_tables.push(FunctionTable::new(
            descriptor,
            functions.collect::<Result<_, _>>()?,
        ));
        Ok(())
    }

    pub fn import(
        &mut self,
        session: &mut Session,
        reference: Reference,
    ) -> Result<NodeRef, Violation> {
        let (number, home, owner, table, shape) = match reference {
            Reference::Yours(node) => return session.exported(node),
            Reference::Mine {
                node,
                home,
                owner,
                table,
                shape,
            } => (node, home, owner, table, shape),
        };
        if let Some(known) = self.known(session, &home) {
            match NodeProxy::of(&known) {
                Some(proxy) if (proxy.session, proxy.number) == (session.id, number) => {
                    proxy.times_received.fetch_add(1, Relaxed);
                }
                // The node is already known by another route, so this reference is not needed.
                _ => session.send(&Message::Release {
                    node: number,
                    times: 1,
                }),
            }
            return Ok(known);
        }
        let table = usize::try_from(table)
            .ok()
            .and_then(|table| session.imported_tables.get(table));
        let table = table
            .ok_or(Violation("it named an interface that it had not described"))?
            .clone();
        let kind = match shape {
            Shape::Object => NodeKind::Object { cookie: 0 },
            Shape::Service => NodeKind::Service,
            Shape::Resource(info) => NodeKind::Resource {
                info: Arc::new(info),
                value: None.into(),
            },
        };
        let mailbox = self.network.mailbox.clone();
        let owner = session.remote_process(owner)?;
        let proxy = NodeProxy {
            mailbox,
            session: session.id,
            number,
            home: home.clone(),
            times_received: AtomicU64::new(1),
        };
        let node = NodeRef::proxy(&owner, table, kind, Box::new(proxy));
        self.proxies.insert(home, node.downgrade());
        Ok(node)
    }

    /// The node that this host already has for an object: its own, or a proxy that still works.
    fn known(&self, session: &Session, home: &(HostName, u64)) -> Option<NodeRef> {
        if home.0 == self.me {
            return self
                .sessions
                .values()
                .chain([session])
                .find_map(|session| session.exported(home.1).ok());
        }
        let node = self.proxies.get(home)?.upgrade()?;
        let same_session = NodeProxy::of(&node).is_some_and(|proxy| proxy.session == session.id);
        (same_session || !node.owner.is_dead()).then_some(node)
    }
}
