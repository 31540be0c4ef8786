//! The serving host's side: answers other hosts' requests, about the packages that it offers.

use std::sync::Arc;

use bindery_manager::{
    BindFlags, BindOptions, BindRequest, ConnectionEvent, Delivery, Intent, ManagerError,
};
use bindery_wire::{Answer, Event, Message, Question, Violation};

use super::exchange::Exchange;
use super::peers::Peer;
use super::session::Session;
use crate::kernel::call::NodeRef;
use crate::kernel::process::{Process, package_of};
use crate::kernel::system::{HostConnection, HostConnectionState};

fn options(flags: u16, instance: Option<String>) -> BindOptions {
    BindOptions {
        flags: BindFlags::from_bits_truncate(flags),
        instance,
    }
}

impl Exchange {
    pub fn answer(
        &mut self,
        session: &mut Session,
        ask: u64,
        process: u64,
        intent: Intent,
        question: Question,
    ) -> Result<(), Violation> {
        let caller = session.peer(process)?;
        let answer = self.decide(session, &caller, intent, question);
        session.send(&Message::Answer { ask, answer });
        Ok(())
    }

    fn decide(
        &mut self,
        session: &mut Session,
        caller: &Arc<Process>,
        intent: Intent,
        question: Question,
    ) -> Result<Answer, ManagerError> {
        let offered = package_of(&intent).is_some_and(|package| self.offered.contains(package));
        let (true, Some(peer)) = (offered, Peer::of(caller)) else {
            return Err(ManagerError::Unavailable(format!(
                "the host {} does not offer this package",
                self.me.text()
            )));
        };
        let (system, context) = (&self.system, peer.context);
        let (services, has_record) = match question {
            Question::Locate { flags, instance } => {
                let (service, has_record) = system.manage(|manager, _| {
                    manager.locate(context, &intent, &options(flags, instance))
                })?;
                (vec![service], has_record)
            }
            Question::Start => (
                vec![system.manage(|manager, now| manager.start(context, intent, now))?],
                true,
            ),
            Question::Stop => (
                Vec::new(),
                system.manage(|manager, now| manager.stop(context, &intent, now))?,
            ),
            Question::Query => (
                system.manage(|manager, _| manager.query(caller.id, &intent)),
                false,
            ),
            Question::Bind { connection, .. } if session.served.contains_key(&connection) => {
                return Err(ManagerError::Invalid(
                    "that connection is bound already".into(),
                ));
            }
            Question::Bind {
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
                    move |served: &HostConnection, event: &ConnectionEvent<NodeRef>| {
                        let (state, event) = (served.state(), event.clone());
                        mailbox
                            .run(move |exchange| exchange.pass_on(id, connection, state, &event));
                    },
                );
                let served = HostConnection::bind_here(caller, context, request, Some(listener))?;
                let service = served.service.clone();
                session.served.insert(connection, served);
                (vec![service], true)
            }
        };
        Ok(Answer {
            services,
            has_record,
        })
    }

    fn pass_on(
        &mut self,
        id: u64,
        connection: u64,
        state: Option<HostConnectionState>,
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
            (_, Some(HostConnectionState::Up { binder, service })) => Event::Up {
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
