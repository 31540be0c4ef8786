//! The serving host's side: answers other hosts' requests, about the packages that it offers.

use std::sync::Arc;

use bindery_manager::{
    BindFlags, BindOptions, BindRequest, ConnectionEvent, Delivery, Intent, ManagerError,
};
use bindery_wire::{Event, ManagerRequest, ManagerResponse, Message, Violation};

use super::exchange::Exchange;
use super::processes::ProcessProxy;
use super::session::Session;
use crate::kernel::call::NodeRef;
use crate::kernel::process::{Process, package_of};
use crate::kernel::system::{DirectConnection, DirectConnectionState};

fn options(flags: u16, instance: Option<String>) -> BindOptions {
    BindOptions {
        flags: BindFlags::from_bits_truncate(flags),
        instance,
    }
}

impl Exchange {
    pub fn handle_request(
        &mut self,
        session: &mut Session,
        request_id: u64,
        process: u64,
        intent: Intent,
        request: ManagerRequest,
    ) -> Result<(), Violation> {
        let caller = session.remote_process(process)?;
        let response = self.decide(session, &caller, intent, request);
        session.send(&Message::Response {
            request_id,
            response,
        });
        Ok(())
    }

    fn decide(
        &mut self,
        session: &mut Session,
        caller: &Arc<Process>,
        intent: Intent,
        request: ManagerRequest,
    ) -> Result<ManagerResponse, ManagerError> {
        let offered = package_of(&intent).is_some_and(|package| self.offered.contains(package));
        let (true, Some(proxy)) = (offered, ProcessProxy::of(caller)) else {
            return Err(ManagerError::Unavailable(format!(
                "the host {} does not offer this package",
                self.me.text()
            )));
        };
        let (system, context) = (&self.system, proxy.context);
        let (services, has_record) = match request {
            ManagerRequest::Locate { flags, instance } => {
                let (service, has_record) = system.manage(|manager, _| {
                    manager.locate(context, &intent, &options(flags, instance))
                })?;
                (vec![service], has_record)
            }
            ManagerRequest::Start => (
                vec![system.manage(|manager, now| manager.start(context, intent, now))?],
                true,
            ),
            ManagerRequest::Stop => (
                Vec::new(),
                system.manage(|manager, now| manager.stop(context, &intent, now))?,
            ),
            ManagerRequest::Query => (
                system.manage(|manager, _| manager.query(caller.id, &intent)),
                false,
            ),
            ManagerRequest::Bind { connection, .. } if session.served.contains_key(&connection) => {
                return Err(ManagerError::Invalid(
                    "that connection is bound already".into(),
                ));
            }
            ManagerRequest::Bind {
                connection,
                flags,
                instance,
            } => {
                let request = BindRequest {
                    intent,
                    options: options(flags, instance),
                    delivery: Delivery::Direct,
                    origin: None,
                };
                let (mailbox, id) = (self.network.mailbox.clone(), session.id);
                let listener = Box::new(
                    move |served: &DirectConnection, event: &ConnectionEvent<NodeRef>| {
                        let (state, event) = (served.state(), event.clone());
                        mailbox.run(move |exchange| {
                            exchange.forward_event(id, connection, state, &event)
                        });
                    },
                );
                let served = DirectConnection::bind_here(caller, context, request, Some(listener))?;
                let service = served.service.clone();
                session.served.insert(connection, served);
                (vec![service], true)
            }
        };
        Ok(ManagerResponse {
            services,
            has_record,
        })
    }

    fn forward_event(
        &mut self,
        id: u64,
        connection: u64,
        state: Option<DirectConnectionState>,
        event: &ConnectionEvent<NodeRef>,
    ) {
        let me = self.me.clone();
        let Some(session) = self
            .session(id)
            .filter(|it| it.served.contains_key(&connection))
        else {
            return;
        };
        let event = match (event, &state) {
            (ConnectionEvent::Disconnected(cause), _) => Event::Disconnected(*cause),
            (ConnectionEvent::BindingDied(cause), _) => Event::Died(*cause),
            (_, Some(DirectConnectionState::Up { binder, service })) => Event::Up {
                binder: binder.as_ref().map(|binder| session.export(&me, binder)),
                service: session.export(&me, service),
            },
            _ => return,
        };
        session.send(&Message::Event { connection, event });
    }

    pub fn unbind_served(&self, session: &mut Session, connection: u64) -> Result<(), Violation> {
        if let Some(served) = session.served.remove(&connection) {
            served.unbind(&self.system);
        }
        Ok(())
    }
}
