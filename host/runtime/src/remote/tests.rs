//! A host's side of the wire, against a peer: another host, which the test plays by hand.

mod slow_links;

use std::time::Duration;

use bindery_manager::{BindFlags, ComponentName, Identity, Intent};
use bindery_wire::{Reader, append, *};
use futures::channel::mpsc::UnboundedSender;

use super::exchange::Exchange;
use super::transport::{Incoming, Outbox, Outgoing, Transport};
use crate::api::Host;
use crate::model::RemoteError;

const SESSION: u64 = 7;
const COMPONENT: &str = r#"(component
    (core module $m
        (global $calls (mut i32) (i32.const 0))
        (func (export "count") (param i32) (result i32)
            (global.set $calls (i32.add (global.get $calls) (i32.const 1))) (global.get $calls)))
    (core instance $i (instantiate $m))
    (func (export "count") (param "letter" char) (result u32) (canon lift (core func $i "count"))))"#;

fn name(text: &str) -> HostName {
    text.to_owned().try_into().unwrap()
}

fn process_message(process: u64) -> Message<'static> {
    let mut identity = Identity::operator(0);
    identity.package = "client".into();
    let limits = ProcessLimits {
        message: 1000,
        one_way_calls: 2,
        one_way_bytes: 1000,
    };
    Message::Process {
        process,
        identity,
        requested_permissions: vec!["a".into()],
        limits,
    }
}

/// The process, the connection and the request all have this number.
fn bind(number: u64) -> Message<'static> {
    let request = ManagerRequest::Bind {
        connection: number,
        flags: BindFlags::AUTO_CREATE.bits(),
        instance: None,
    };
    Message::Request {
        request_id: number,
        process: number,
        intent: Intent::to(ComponentName::new("counter", "main")),
        request,
    }
}

fn stream_of(messages: &[Message]) -> Vec<u8> {
    let mut stream = Vec::new();
    messages.iter().for_each(|it| append(&mut stream, it));
    stream
}

struct Peer {
    host: Host,
    to_host: UnboundedSender<Incoming>,
    from_host: Outbox,
    reader: Reader,
    frames: u64,
    closed: bool,
    service: u64,
    function: u128,
}

impl Peer {
    async fn bound() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("counter.wasm");
        std::fs::write(&file, wat::parse_str(COMPONENT).unwrap()).unwrap();
        let host = Host::builder()
            .cache_dir(folder.path().join("cache"))
            .simulated_time(true)
            .build()
            .unwrap();
        host.load(file).await.unwrap();
        let (to_host, incoming) = futures::channel::mpsc::unbounded();
        let (system, packages) = (host.system(), (["counter".to_owned()].into(), [].into()));
        let (transport, from_host) = Transport::new(|| 140);
        system.set_remote_hosts(Exchange::start(
            system,
            name("host"),
            packages,
            transport,
            incoming,
        ));
        let function = system.records().packages["counter"].components[0].exports[0]
            .function
            .key;

        let mut peer = Self {
            host,
            to_host,
            from_host,
            reader: Reader::default(),
            frames: 0,
            closed: false,
            service: 0,
            function,
        };
        peer.bind().await;
        peer
    }

    /// Opens the session, and connects to the service.
    async fn bind(&mut self) {
        (self.reader, self.frames, self.closed) = Default::default();
        self.send(&[process_message(1), bind(1)]);
        let service = self.receive(|message| match message {
            Message::Event {
                event:
                    Event::Up {
                        service: Reference::Mine { node, .. },
                        ..
                    },
                ..
            } => Some(node),
            _ => None,
        });
        self.service = service.await.unwrap();
    }

    async fn close(&mut self) {
        self.deliver(&Packet::Close {
            from: name("peer"),
            session: SESSION,
            leaving: true,
        });
        self.receive(|_| Some(())).await;
    }

    fn send(&mut self, messages: &[Message]) {
        self.send_bytes(&stream_of(messages));
    }

    fn send_bytes(&mut self, bytes: &[u8]) {
        self.deliver(&Packet::Frame {
            from: name("peer"),
            session: SESSION,
            number: self.frames,
            bytes,
        });
        self.frames += 1;
    }

    fn deliver(&self, packet: &Packet) {
        let packet = Incoming::Packet(packet.encode().into());
        self.to_host.unbounded_send(packet).unwrap();
    }

    /// The last message that `pick` takes, of all that the host sends before it falls idle.
    async fn receive<T>(&mut self, mut pick: impl FnMut(Message) -> Option<T>) -> Option<T> {
        tokio::time::sleep(Duration::from_millis(1)).await;
        let mut picked = None;
        while let Some(outgoing) = self.from_host.next_now() {
            let Outgoing::ToHost { packet, .. } = outgoing else {
                continue;
            };
            match Packet::decode(&packet).unwrap() {
                Packet::Frame { bytes, .. } => {
                    let each = |message: Message| {
                        picked = pick(message).or(picked.take());
                        Ok(())
                    };
                    self.reader.read(bytes, usize::MAX, each).unwrap();
                }
                _ => self.closed = true,
            }
        }
        picked
    }

    fn call_with<'a>(
        &self,
        function: u128,
        bytes: &'a [u8],
        handles: Vec<Reference>,
    ) -> Message<'a> {
        let (delivery, args) = (
            Delivery::TwoWay {
                call_chain: Vec::new(),
            },
            Values { bytes, handles },
        );
        Message::Call {
            call: self.frames,
            sender: 1,
            target: self.service,
            function,
            delivery,
            args,
        }
    }

    async fn call(
        &mut self,
        function: u128,
        bytes: &[u8],
        handles: Vec<Reference>,
    ) -> Option<Result<u8, RemoteError>> {
        self.send(&[self.call_with(function, bytes, handles)]);
        self.receive(|message| match message {
            Message::Reply {
                reply: Reply::Result(result),
                ..
            } => Some(Ok(result.bytes[0])),
            Message::Reply {
                reply: Reply::Error(error),
                ..
            } => Some(Err(error)),
            _ => None,
        })
        .await
    }

    async fn expect_closed(mut self) {
        self.receive(|_| Some(())).await;
        let left = self.host.snapshot();
        assert!(self.closed && left.services.is_empty());
        assert!(
            left.deaths
                .iter()
                .all(|it| it.process.as_ref().unwrap().remote_host.is_some())
        );
    }
}

const LETTER: &[u8] = &[b'a', 0, 0, 0];

#[tokio::test(start_paused = true)]
async fn malformed_arguments_and_other_types_are_refused_and_the_callee_lives_on() {
    let mut peer = Peer::bound().await;
    let function = peer.function;
    assert_eq!(peer.call(function, LETTER, vec![]).await, Some(Ok(1)));
    let surrogate = &[0, 0xd8, 0, 0];
    for (function, bytes, handles) in [
        (function, &surrogate[..], vec![]),
        (function, &LETTER[..3], vec![]),
        (function, &[b'a', 0, 0, 0, 0], vec![]),
        (function, LETTER, vec![Reference::Yours(peer.service)]),
        (function + 1, LETTER, vec![]),
    ] {
        assert!(matches!(
            peer.call(function, bytes, handles).await,
            Some(Err(RemoteError::WrongInterface(_)))
        ));
    }
    assert_eq!(peer.call(function, LETTER, vec![]).await, Some(Ok(2)));
}

#[tokio::test(start_paused = true)]
async fn a_lost_or_repeated_frame_ends_the_session_and_runs_nothing() {
    for number in [0, 2] {
        let mut peer = Peer::bound().await;
        peer.frames = number;
        assert_eq!(peer.call(peer.function, LETTER, vec![]).await, None);
        peer.expect_closed().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_loses_its_lease() {
    let peer = Peer::bound().await;
    tokio::time::sleep(Duration::from_millis(4900)).await;
    assert_eq!(peer.host.snapshot().services.len(), 1);
    tokio::time::sleep(Duration::from_millis(1200)).await;
    peer.expect_closed().await;
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_names_what_it_was_not_given_is_cut_off() {
    let mut peer = Peer::bound().await;
    peer.service += 1000;
    assert_eq!(peer.call(peer.function, LETTER, vec![]).await, None);
    peer.expect_closed().await;

    let mut peer = Peer::bound().await;
    peer.send_bytes(&u32::MAX.to_le_bytes());
    peer.expect_closed().await;
}

#[tokio::test(start_paused = true)]
async fn damaged_messages_never_harm_the_host_or_its_guests_and_leave_nothing_behind() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut peer = Peer::bound().await;
    let local = peer.host.bind("counter/main").await.unwrap();
    let count = async || local.call::<u32>("count", ('a',)).await.unwrap();
    let held = |host: &Host| {
        let left = host.snapshot();
        let bindings = left.services.iter().flat_map(|it| &it.bindings);
        let connections: usize = bindings.map(|it| it.connections.len()).sum();
        (left.processes.len(), connections)
    };
    peer.close().await;
    let (before, mut calls) = (held(&peer.host), count().await);
    let (mut served, mut cut_off) = (0, 0);
    for _ in 0..500 {
        peer.bind().await;
        let release = Message::Release {
            node: peer.service,
            times: 1,
        };
        let call = peer.call_with(peer.function, LETTER, vec![]);
        let mut stream = stream_of(&[process_message(2), bind(2), call, release]);
        let index = rng.usize(..stream.len());
        stream[index] = rng.u8(..);
        peer.send_bytes(&stream);
        peer.receive(|_| Some(())).await;
        cut_off += u32::from(peer.closed);

        peer.close().await;
        assert_eq!(held(&peer.host), before, "after {stream:?}");
        // The service has kept its state, and run the call at most once.
        let earlier = std::mem::replace(&mut calls, count().await);
        assert!(matches!(calls - earlier, 1 | 2), "after {stream:?}");
        served += calls - earlier - 1;
    }
    assert!(served > 50 && cut_off > 50, "{served} and {cut_off}");
}

#[tokio::test(start_paused = true)]
async fn a_small_message_cannot_stand_for_a_huge_value() {
    let mut peer = Peer::bound().await;
    let handles = (0..300_000)
        .map(|_| Reference::Yours(peer.service))
        .collect();
    assert_eq!(peer.call(peer.function, LETTER, handles).await, None);
    peer.expect_closed().await;
}

#[tokio::test(start_paused = true)]
async fn a_call_that_finds_its_callee_dead_is_given_back_unsent() {
    let mut peer = Peer::bound().await;
    peer.host.kill(1).await.unwrap();
    peer.send(&[peer.call_with(peer.function, LETTER, vec![])]);
    let unsent = peer.receive(|message| {
        matches!(
            message,
            Message::Reply {
                reply: Reply::Unsent,
                ..
            }
        )
        .then_some(())
    });
    assert!(unsent.await.is_some());
}

/// Hosts of every release rely on this to learn what has arrived.
#[tokio::test(start_paused = true)]
async fn a_frame_of_an_unknown_session_is_answered_and_harms_no_other() {
    let mut peer = Peer::bound().await;
    let ping = Incoming::Packet(b"\x01\x02\x04peer\x63\x01\0"[..].into());
    peer.to_host.unbounded_send(ping).unwrap();
    let Some(Outgoing::ToHost { packet, .. }) = peer.from_host.next().await else {
        panic!("the ping was not answered");
    };
    assert_eq!(packet, b"\x01\x03\x04host\x63\0");
    assert_eq!(peer.call(peer.function, LETTER, vec![]).await, Some(Ok(1)));
}

#[test]
fn the_wire_format_is_that_of_its_version() {
    let args = Values {
        bytes: b"ab",
        handles: vec![Reference::Yours(3)],
    };
    let call = Message::Call {
        call: 1,
        sender: 2,
        target: 3,
        function: 4,
        delivery: Delivery::OneWay,
        args,
    };
    let reply = Message::Reply {
        call: 1,
        reply: Reply::Error(RemoteError::Failed("x".into())),
    };
    let died = Message::ProcessDied {
        process: 1,
        cause: bindery_manager::Cause::Other,
    };
    let stream = stream_of(&[process_message(1), bind(1), call, reply, died]);
    let packet = Packet::Frame {
        from: name("a"),
        session: 1,
        number: 2,
        bytes: &stream,
    }
    .encode();
    let expected: &[&[u8]] = &[
        b"\x01\x02\x01a\x01\x02\x64",
        b"\x1f\0\0\0\0\x01\x06client\0\x08operator\0\x02\0\0\x01\x01a\xe8\x07\x02\xe8\x07",
        b"\x1c\0\0\0\x04\x01\x01\x01\x07counter\x04main\0\0\0\0\0\0\0\x01\x01\x01\0",
        b"\x0c\0\0\0\x08\x01\x02\x03\x04\0\x02ab\x01\0\x03",
        b"\x06\0\0\0\x09\x01\x01\x07\x01x",
        b"\x03\0\0\0\x01\x01\x09",
    ];
    assert_eq!(
        packet.escape_ascii().to_string(),
        expected.concat().escape_ascii().to_string()
    );
    assert!(Packet::decode(&[&[VERSION + 1], &packet[1..]].concat()).is_err());
}
