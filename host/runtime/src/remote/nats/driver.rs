//! Drives a NATS connection: moves packets, and watches for what the server refuses or drops.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use async_nats::{Client, Event, StatusCode, Subscriber};
use bindery_wire::{HostName, Packet};
use futures::{Stream, StreamExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};

use super::subjects;
use super::subjects::Denied;
use super::warnings::{Warnings, explain};
use crate::remote::transport::{Incoming, Outbox, Outgoing};

/// Small packets keep heartbeats and other sessions' frames from waiting long.
const MAX_PACKET: usize = 256 * 1024;
/// The least time that a server is given to pass a new host's own packets back.
const MIN_CHECK_TIME: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Driver {
    pub client: Client,
    pub me: HostName,
    pub lease: Duration,
    pub warnings: Warnings,
    /// Whether this host offers any package, and whether it wants any.
    pub offers: bool,
    pub wants: bool,
}

/// The stream of incoming packets and connection changes that the exchange reads.
pub(super) struct Inbox {
    own: Subscriber,
    all: Subscriber,
    changes: mpsc::Receiver<Change>,
    /// The subscriptions take turns, so that a flood on one does not starve the other.
    own_is_next: bool,
}

pub(super) enum Change {
    Notify(Incoming),
    Own(Subscriber),
    All(Subscriber),
}

impl Driver {
    pub fn max_packet(&self) -> usize {
        self.client.max_payload().min(MAX_PACKET)
    }

    /// Subscribes, and finds out whether the server lets this host do what it must. A server
    /// confirms nothing, so this host sends itself a packet on each subject.
    pub async fn open(
        &self,
        events: &mut mpsc::Receiver<Event>,
    ) -> Result<(Inbox, mpsc::Sender<Change>), String> {
        let check = async {
            // Skip the first `Connected`, so that it is not reported as a reconnect.
            while events.recv().await.is_some_and(|it| it != Event::Connected) {}
            let mut own = self.subscribe(subjects::of_host(&self.me, "*")).await?;
            let mut all = self.subscribe(subjects::all()).await?;
            let no_offers = Packet::Offers {
                host: self.me.clone(),
                packages: Vec::new(),
            };
            let (no_offers, echo) = (no_offers.encode(), Packet::Echo(Duration::ZERO).encode());
            self.publish(Outgoing::ToAll(no_offers.clone())).await?;
            self.publish(Outgoing::ToSelf(echo)).await?;
            let (mut own_works, mut all_is_settled) = (false, false);
            while !(own_works && all_is_settled) {
                tokio::select! {
                    Some(_) = own.next() => own_works = true,
                    Some(message) = all.next() => all_is_settled |= message.payload == no_offers,
                    event = events.recv() => match event {
                        Some(Event::ServerError(error)) => {
                            let error = error.to_string();
                            if Denied::by(&error).is_none_or(|denied| self.needs(denied)) {
                                return Err(explain(&error));
                            }
                            self.warn_of_error(&error);
                            all_is_settled = true;
                        }
                        Some(Event::Disconnected) | None => {
                            return Err("the server closed the connection; see its log".into());
                        }
                        Some(_) => {}
                    },
                }
            }
            let (sender, changes) = mpsc::channel(1);
            Ok((
                Inbox {
                    own,
                    all,
                    changes,
                    own_is_next: false,
                },
                sender,
            ))
        };
        let unheard = "what this host sends itself does not come back; check the NATS user's \
                       permissions and the account's mappings for `bindery.>`";
        tokio::time::timeout(self.lease.max(MIN_CHECK_TIME), check)
            .await
            .unwrap_or_else(|_| Err(unheard.into()))
    }

    /// Hosts repeat their offers periodically. So on the shared subject, a serving host needs only
    /// to publish, and a client's host needs only to subscribe.
    fn needs(&self, denied: Denied) -> bool {
        match denied {
            Denied::PublishToAll => self.offers,
            Denied::SubscribeToAll => self.wants,
            Denied::PublishToHost | Denied::SubscribeToOwn => true,
        }
    }

    async fn subscribe(&self, subject: String) -> Result<Subscriber, String> {
        let subscribed = self.client.subscribe(subject).await;
        subscribed.map_err(|error| explain(&error.to_string()))
    }

    /// Runs until the exchange has stopped.
    pub async fn watch(self, mut events: mpsc::Receiver<Event>, changes: mpsc::Sender<Change>) {
        // A server forgets a subscription that it has refused, even once it would allow it.
        let (mut own_is_lost, mut all_is_lost) = (false, false);
        let mut retry = tokio::time::interval_at(Instant::now() + self.lease, self.lease);
        retry.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let watching = async {
            loop {
                let change = tokio::select! {
                    event = events.recv() => {
                        let event = event?;
                        let denied = match &event {
                            Event::ServerError(error) => Denied::by(&error.to_string()),
                            _ => None,
                        };
                        own_is_lost |= denied == Some(Denied::SubscribeToOwn);
                        all_is_lost |= denied == Some(Denied::SubscribeToAll) && self.wants;
                        self.report(&event);
                        match (event, denied) {
                            (Event::Connected, _) => Change::Notify(Incoming::Connected),
                            (Event::Disconnected, _)
                            | (_, Some(Denied::PublishToHost | Denied::SubscribeToOwn)) => {
                                Change::Notify(Incoming::Unreachable)
                            }
                            _ => continue,
                        }
                    }
                    _ = retry.tick(), if own_is_lost || all_is_lost => {
                        if std::mem::take(&mut own_is_lost) {
                            Change::Own(self.subscribe(subjects::of_host(&self.me, "*")).await.ok()?)
                        } else {
                            all_is_lost = false;
                            Change::All(self.subscribe(subjects::all()).await.ok()?)
                        }
                    }
                };
                changes.send(change).await.ok()?;
            }
        };
        tokio::select! {
            biased;
            () = changes.closed() => {}
            None::<()> = watching => {}
        }
    }

    fn report(&self, event: &Event) {
        self.warnings.warn(match event {
            Event::ServerError(error) => return self.warn_of_error(&error.to_string()),
            Event::ClientError(error) => {
                format!(
                    "cannot connect to NATS again: {}",
                    explain(&error.to_string())
                )
            }
            Event::Disconnected => {
                let message = "lost the connection to NATS; trying to connect again";
                return self.warnings.report_state(message);
            }
            Event::Connected => return self.warnings.report_state("connected to NATS again"),
            Event::SlowConsumer(_) => "packets from NATS were dropped, since this host is a slow \
                                       consumer; give it more processor time or fewer calls"
                .into(),
            Event::LameDuckMode => "the NATS server is about to stop (lame duck mode)".into(),
            Event::Draining | Event::Closed => return,
        });
    }

    fn warn_of_error(&self, error: &str) {
        self.warnings
            .warn(format!("NATS reports: {}", explain(error)));
    }

    /// Runs until the exchange has stopped, and everything that it sent has left.
    pub async fn write(self, mut outbox: Outbox) {
        while let Some(outgoing) = outbox.next().await {
            // A frame that is not sent is a gap, which ends its session.
            let cause = match tokio::time::timeout(self.lease, self.publish(outgoing)).await {
                Ok(Ok(())) => continue,
                Ok(Err(cause)) => cause,
                Err(_) if outbox.is_abandoned() => return,
                Err(_) => "the connection took nothing for `timeouts.lease`".into(),
            };
            self.warnings
                .warn(format!("a packet for NATS was dropped: {cause}"));
        }
    }

    async fn publish(&self, outgoing: Outgoing) -> Result<(), String> {
        let (subject, packet, probe) = match outgoing {
            Outgoing::ToAll(packet) => (subjects::all(), packet, None),
            Outgoing::ToSelf(packet) => (subjects::of_host(&self.me, "in"), packet, None),
            Outgoing::ToHost {
                host,
                packet,
                probe,
                ..
            } => (subjects::of_host(&host, "in"), packet, probe),
            Outgoing::Flush(done) => {
                let _ = done.send(());
                return Ok(());
            }
        };
        let published = match probe {
            Some(session) => {
                let reply = subjects::of_host(&self.me, session);
                self.client
                    .publish_with_reply(subject, reply, packet.into())
                    .await
            }
            None => self.client.publish(subject, packet.into()).await,
        };
        published.map_err(|error| explain(&error.to_string()))
    }
}

impl Stream for Inbox {
    type Item = Incoming;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Incoming>> {
        while let Poll::Ready(Some(change)) = self.changes.poll_recv(cx) {
            match change {
                Change::Notify(incoming) => return Poll::Ready(Some(incoming)),
                Change::Own(subscriber) => self.own = subscriber,
                Change::All(subscriber) => self.all = subscriber,
            }
        }
        for _ in 0..2 {
            let is_own = self.own_is_next;
            self.own_is_next = !is_own;
            let subscriber = if is_own { &mut self.own } else { &mut self.all };
            if let Poll::Ready(message) = subscriber.poll_next_unpin(cx) {
                return Poll::Ready(message.map(read));
            }
        }
        Poll::Pending
    }
}

fn read(message: async_nats::Message) -> Incoming {
    let session = message
        .subject
        .rsplit('.')
        .next()
        .and_then(|last| last.parse().ok());
    match session.filter(|_| message.status == Some(StatusCode::NO_RESPONDERS)) {
        Some(session) => Incoming::NoResponders { session },
        None => Incoming::Packet(message.payload),
    }
}
