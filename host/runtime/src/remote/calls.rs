//! Calls to other hosts, and from them. Each is sent once, and never again.

use std::sync::Arc;

use bindery_parcel::Parcel;
use bindery_wire::{Delivery, HostName, Message, Reference, Reply, Values, Violation};

use super::checks::{checked, malformed, request};
use super::exchange::{Exchange, Stage};
use super::references::NodeProxy;
use super::session::Session;
use super::{Mailbox, warn};
use crate::kernel::call;
use crate::kernel::call::{Call, Failure, Handle, NodeRef, Outcome, Request};
use crate::kernel::process::{Job, Process};
use crate::model::RemoteError;

/// A longer chain of calls between hosts is followed only this far back.
const MAX_CALL_CHAIN: usize = 64;

pub(super) struct Pending {
    session: u64,
    /// The job counts against its sender's limits, and holds its handles, until it is answered or
    /// dequeued.
    job: Job,
    /// The position in the session's stream at which the call's message ends.
    end: u64,
}

/// Attached to a two-way call that came from another host, or went to one.
#[derive(Default)]
pub(crate) struct RemoteCallState {
    /// For an incoming call: the calls between hosts that led to it, ending with itself.
    call_chain: Vec<(HostName, u64)>,
    /// For an outgoing call: its number in the session.
    sent_as: u64,
}

impl RemoteCallState {
    fn of<T>(call: &Call, with: impl FnOnce(&mut Self) -> T) -> T {
        call.with_attachment(|attachment| {
            let state = attachment.get_or_insert_with(|| Box::new(Self::default()));
            with(
                state
                    .downcast_mut()
                    .expect("nothing else is attached to calls"),
            )
        })
    }
}

/// Accompanies another host's one-way call. Dropping it tells the sender that the call has left the
/// queue, which frees capacity for another.
pub(crate) struct Receipt {
    mailbox: Mailbox,
    session: u64,
    call: u64,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let (session, call) = (self.session, self.call);
        self.mailbox.run(move |exchange| {
            if let Some(session) = exchange.session(session) {
                session.send(&Message::Dequeued { call });
            }
        });
    }
}

impl Session {
    /// Exports the parcel's handles, and sends the message that `make` builds around it.
    fn send_with(
        &mut self,
        me: &HostName,
        parcel: &Parcel<Handle>,
        make: impl FnOnce(Values) -> Message,
    ) {
        let handles = parcel
            .handles
            .iter()
            .map(|handle| self.export(me, &handle.node))
            .collect();
        self.send(&make(Values {
            bytes: parcel.as_bytes(),
            handles,
        }));
    }

    pub fn cancel(&mut self, call: u64) -> Result<(), Violation> {
        if let Some((task, size)) = self.running.remove(&call) {
            self.bytes_held -= size;
            task.abort();
        }
        Ok(())
    }
}

impl Exchange {
    pub fn forward(&mut self, id: u64, job: Job) {
        let (request, sender, delivery, number) = match &job {
            Job::Call { request, call } => {
                let number = self.next_number();
                RemoteCallState::of(call, |state| state.sent_as = number);
                let mut call_chains = call
                    .chain()
                    .map(|call| RemoteCallState::of(&call, |state| state.call_chain.clone()));
                let call_chain = call_chains
                    .find(|call_chain| !call_chain.is_empty())
                    .unwrap_or_default();
                (
                    request,
                    &call.caller,
                    Delivery::TwoWay { call_chain },
                    number,
                )
            }
            Job::OneWay {
                request, sender, ..
            } => (request, sender, Delivery::OneWay, self.next_number()),
            _ => return,
        };
        let me = self.me.clone();
        let target = request.target();
        let (Some(session), Some(proxy), Some(function)) = (
            self.session(id),
            NodeProxy::of(target),
            target.table.at(request.function),
        ) else {
            if let Job::Call { request, call } = job {
                call.return_unsent(request);
            }
            return;
        };
        let (from, target, function) = (session.export_process(sender), proxy.number, function.key);
        session.send_with(&me, &request.args, |args| Message::Call {
            call: number,
            sender: from,
            target,
            function,
            delivery,
            args,
        });
        let end = session.position();
        if matches!(job, Job::OneWay { .. }) {
            session.one_way_end = end;
        }
        self.pending.insert(
            number,
            Pending {
                session: id,
                job,
                end,
            },
        );
    }

    pub fn cancel_call(&mut self, call: &Arc<Call>) {
        let number = RemoteCallState::of(call, |state| state.sent_as);
        if let Some(session) = self
            .pending
            .remove(&number)
            .and_then(|pending| self.session(pending.session))
        {
            session.send(&Message::Cancel { call: number });
        }
    }

    /// The receiver of each one-way call that is not known to have reached the other host.
    fn unconfirmed(&self, session: &Session) -> impl Iterator<Item = &Arc<Process>> {
        let (id, arrived) = (session.id, session.window.arrived());
        let pending = self.pending.values();
        pending
            .filter(move |it| it.session == id && it.end > arrived)
            .filter_map(|it| match &it.job {
                Job::OneWay { request, .. } => Some(&request.target().owner),
                _ => None,
            })
    }

    pub fn report_unconfirmed(&self, session: &Session, is_client: bool, failure: Option<&str>) {
        // It is usual for a client to die while callbacks are on their way to it.
        let matters = |receiver: &&Arc<Process>| is_client || !receiver.is_dead();
        let calls = match self.unconfirmed(session).filter(matters).count() {
            0 => return,
            1 => "1 one-way call".to_owned(),
            count => format!("{count} one-way calls"),
        };
        let why = match (failure, self.stage) {
            (Some(_), _) => "that host was lost",
            (None, Stage::Joined) => "that host stopped first",
            (None, _) => "this host is stopping; to wait longer, raise `timeouts.shutdown`",
        };
        let host = session.host.text();
        let message = format!("{calls} to the host {host} may have been dropped: {why}");
        warn(&self.system, message);
    }

    pub fn fail_calls(&mut self, session: u64) {
        for (_, pending) in self
            .pending
            .extract_if(|_, pending| pending.session == session)
        {
            if let Job::Call { call, .. } = pending.job {
                call.fail(RemoteError::DeadObject);
            }
        }
    }

    fn take_pending(&mut self, session: &mut Session, number: u64) -> Option<Job> {
        self.pending
            .get(&number)
            .filter(|pending| pending.session == session.id)?;
        let pending = self.pending.remove(&number)?;
        session.window.confirm(pending.end);
        Some(pending.job)
    }

    pub fn handle_dequeued(&mut self, session: &mut Session, number: u64) -> Result<(), Violation> {
        match self.take_pending(session, number) {
            Some(Job::OneWay {
                request, sender, ..
            }) => call::dequeue_one_way(&sender, &request),
            Some(Job::Call { call, .. }) => {
                call.answer(Err(malformed("reply", "the call is two-way")))
            }
            _ => {}
        }
        Ok(())
    }

    pub fn handle_reply(
        &mut self,
        session: &mut Session,
        number: u64,
        reply: Reply,
    ) -> Result<(), Violation> {
        // Import the handles even if nobody is waiting, so that they get released.
        let (bytes, nodes, failure) = match reply {
            Reply::Result(Values { bytes, handles }) => {
                (bytes, self.import_all(session, handles)?, None)
            }
            failure => (&[][..], Vec::new(), Some(failure)),
        };
        let (request, call) = match self.take_pending(session, number) {
            Some(Job::Call { request, call }) => (request, call),
            Some(_) => return Err(Violation("it answered a one-way call")),
            None => return Ok(()),
        };
        match (failure, request.target().table.at(request.function)) {
            (Some(Reply::Error(error)), _) => call.fail(error),
            (None, Some(function)) => {
                let result = checked(
                    "result",
                    &function.signature.result,
                    bytes,
                    nodes,
                    &call.caller,
                );
                call.answer(result.and_then(|result| {
                    result
                        .remote_error(&function.signature)
                        .map_or(Ok(result), Err)
                }));
            }
            // The caller may resend the call only if it can already see that the callee is dead.
            _ if request.target().owner.is_dead() => call.return_unsent(request),
            _ => call.fail(RemoteError::DeadObject),
        }
        Ok(())
    }

    fn import_all(
        &mut self,
        session: &mut Session,
        references: Vec<Reference>,
    ) -> Result<Vec<NodeRef>, Violation> {
        references
            .into_iter()
            .map(|reference| self.import(session, reference))
            .collect()
    }

    pub fn handle_call(
        &mut self,
        session: &mut Session,
        number: u64,
        (sender, target, function): (u64, u64, u128),
        delivery: Delivery,
        args: Values,
    ) -> Result<(), Violation> {
        let (sender, target) = (session.remote_process(sender)?, session.exported(target)?);
        let (bytes, nodes) = (args.bytes, self.import_all(session, args.handles)?);
        let request = request(
            &sender,
            target.clone(),
            function,
            matches!(delivery, Delivery::OneWay),
            bytes,
            nodes,
        );
        match delivery {
            Delivery::OneWay => {
                session.received_one_way = true;
                let receipt = Box::new(Receipt {
                    mailbox: self.network.mailbox.clone(),
                    session: session.id,
                    call: number,
                });
                call::post_from_remote(&sender, &target, function, request, receipt);
            }
            Delivery::TwoWay { call_chain } => {
                if let Err(error) = request.and_then(|request| {
                    self.run_call(session, number, &sender, request, call_chain)
                }) {
                    let reply = if *error == RemoteError::DeadObject {
                        session.report_if_dead(&target.owner);
                        Reply::Unsent
                    } else {
                        Reply::Error(*error)
                    };
                    session.send(&Message::Reply {
                        call: number,
                        reply,
                    });
                }
            }
        }
        Ok(())
    }

    fn run_call(
        &mut self,
        session: &mut Session,
        number: u64,
        sender: &Arc<Process>,
        request: Request,
        mut call_chain: Vec<(HostName, u64)>,
    ) -> Result<(), Failure> {
        /// What a waiting call costs besides its arguments.
        const OVERHEAD: usize = 8 * 1024;
        let size = request.args.size() + OVERHEAD;
        let is_full = !session.running.is_empty()
            && session.bytes_held + size > self.system.config().limits.memory;
        if is_full || session.running.contains_key(&number) {
            return Err(RemoteError::TooLarge(
                "the calls waiting on the other host passed its `limits.memory`".into(),
            )
            .into());
        }
        let ours = call_chain.iter().rev().filter(|(host, _)| *host == self.me);
        let parent = ours
            .filter_map(|(_, number)| self.pending.get(number))
            .find_map(|pending| match &pending.job {
                Job::Call { call, .. } => Some(call.clone()),
                _ => None,
            });
        call_chain.push((session.host.clone(), number));
        call_chain.drain(..call_chain.len().saturating_sub(MAX_CALL_CHAIN));

        let call = Call::new(sender, &request.target().owner, parent);
        RemoteCallState::of(&call, |state| state.call_chain = call_chain);
        // The call is queued here and not in the task, so that calls keep their order.
        let outcome = call::call_from_remote(call, request);
        let (mailbox, id) = (self.network.mailbox.clone(), session.id);
        let task = self.system.runtime().spawn(async move {
            let outcome = outcome.await;
            mailbox.run(move |exchange| exchange.reply(id, number, outcome));
        });
        session.bytes_held += size;
        session.running.insert(number, (task.abort_handle(), size));
        Ok(())
    }

    fn reply(&mut self, id: u64, call: u64, outcome: Outcome) {
        let me = self.me.clone();
        let Some(session) = self.session(id) else {
            return;
        };
        let Some((_, size)) = session.running.remove(&call) else {
            return;
        };
        session.bytes_held -= size;
        match outcome {
            Outcome::Answered(Ok(result)) => session.send_with(&me, &result, |it| Message::Reply {
                call,
                reply: Reply::Result(it),
            }),
            Outcome::Answered(Err(error)) => session.send(&Message::Reply {
                call,
                reply: Reply::Error(*error),
            }),
            Outcome::Unsent(request) => {
                session.report_if_dead(&request.target().owner);
                session.send(&Message::Reply {
                    call,
                    reply: Reply::Unsent,
                });
            }
        }
        session.reply_end = session.position();
    }
}
