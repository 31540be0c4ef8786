//! The packets and messages that hosts exchange, encoded with postcard.
//!
//! Postcard encodes variants and fields by position. Any change here, in the types used here, or in
//! the layout of parcels needs a new [`VERSION`], unless no host of an earlier release can see it.

use std::time::Duration;

use bindery_manager::{Cause, ComponentName, Identity, Intent, ManagerError};
use bindery_parcel::RemoteError;
use bindery_parcel::types::{ResourceInfo, Signature};
use serde::{Deserialize, Serialize};

/// The first byte of every packet.
pub const VERSION: u8 = 1;
const MAX_HOST_NAME_LEN: usize = 64;

/// Names one run of one host. It is safe in a subject and in a terminal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct HostName(std::sync::Arc<str>);

impl TryFrom<String> for HostName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let legal = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
        let is_legal = (1..=MAX_HOST_NAME_LEN).contains(&name.len()) && name.bytes().all(legal);
        if is_legal {
            Ok(Self(name.into()))
        } else {
            Err("not a host's name")
        }
    }
}

impl HostName {
    pub fn text(&self) -> &std::sync::Arc<str> {
        &self.0
    }
}

/// One NATS message.
#[derive(Debug, Serialize, Deserialize)]
pub enum Packet<'a> {
    /// A broadcast that asks every host for its `Offers`.
    Discover,
    /// A periodic broadcast. An empty list withdraws the host's offers.
    Offers {
        host: HostName,
        packages: Vec<String>,
    },
    /// The next bytes of a session's stream of messages. Number 0 opens the session, and an empty
    /// frame keeps it alive.
    ///
    /// Any later frame of a session that the receiver does not have is answered with `Close`. So
    /// one that names an unknown session is a ping, which hosts of every release answer.
    Frame {
        from: HostName,
        session: u64,
        number: u64,
        #[serde(serialize_with = "serialize_as_bytes")]
        bytes: &'a [u8],
    },
    /// Ends a session. `leaving` is true if the sender is shutting down gracefully.
    Close {
        from: HostName,
        session: u64,
        leaving: bool,
    },
    /// From a host to itself, and never to another. It carries the time when it was sent.
    Echo(Duration),
}

/// One item of a session's stream. Processes, function tables, references, connections and calls
/// are numbered by the host that first sends them. The numbers mean nothing outside the session.
#[derive(Debug, Serialize, Deserialize)]
pub enum Message<'a> {
    /// Describes a process, before any other message refers to it.
    Process {
        process: u64,
        identity: Identity,
        requested_permissions: Vec<String>,
        limits: ProcessLimits,
    },
    ProcessDied {
        process: u64,
        cause: Cause,
    },
    /// Describes a function table, before any reference uses it.
    FunctionTable {
        table: u64,
        descriptor: String,
        functions: Vec<FunctionType>,
    },
    /// The sender drops one of the receiver's nodes, which it had received `times` times.
    Release {
        node: u64,
        times: u64,
    },

    Request {
        request_id: u64,
        process: u64,
        intent: Intent,
        request: ManagerRequest,
    },
    Response {
        request_id: u64,
        response: Result<ManagerResponse, ManagerError>,
    },
    Unbind {
        connection: u64,
    },
    Event {
        connection: u64,
        event: Event,
    },

    Call {
        call: u64,
        sender: u64,
        target: u64,
        function: u128,
        delivery: Delivery,
        #[serde(borrow)]
        args: Values<'a>,
    },
    Reply {
        call: u64,
        #[serde(borrow)]
        reply: Reply<'a>,
    },
    /// The caller has stopped waiting.
    Cancel {
        call: u64,
    },
    /// A one-way call has left the receiver's queue.
    Dequeued {
        call: u64,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ProcessLimits {
    pub message: u32,
    pub one_way_calls: u32,
    pub one_way_bytes: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FunctionType {
    pub interface: String,
    pub name: String,
    pub signature: Signature,
    pub of_binder: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ManagerRequest {
    /// Asks which service the intent resolves to, and whether the host has a record of it.
    Locate {
        flags: u16,
        instance: Option<String>,
    },
    Bind {
        connection: u64,
        flags: u16,
        instance: Option<String>,
    },
    Start,
    Stop,
    Query,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ManagerResponse {
    pub services: Vec<ComponentName>,
    pub has_record: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Up {
        binder: Option<Reference>,
        service: Reference,
    },
    Disconnected(Cause),
    Died(Cause),
    /// The host is stopping, and has unbound the connection. Another host may take it.
    Evicted,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Delivery {
    OneWay,
    /// `call_chain` lists the calls between hosts that led to this one, outermost first.
    TwoWay {
        call_chain: Vec<(HostName, u64)>,
    },
}

/// A parcel.
#[derive(Debug, Serialize, Deserialize)]
pub struct Values<'a> {
    #[serde(serialize_with = "serialize_as_bytes")]
    pub bytes: &'a [u8],
    pub handles: Vec<Reference>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply<'a> {
    #[serde(borrow)]
    Result(Values<'a>),
    Error(RemoteError),
    /// The callee died before the call began.
    Unsent,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reference {
    /// A node that the receiver gave the sender.
    Yours(u64),
    /// A node that the sender exports. `home` is the host where it lives, and its number there.
    Mine {
        node: u64,
        home: (HostName, u64),
        owner: u64,
        table: u64,
        shape: Shape,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Shape {
    Object,
    Service,
    Resource(ResourceInfo),
}

fn serialize_as_bytes<S: serde::Serializer>(
    bytes: &[u8],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}
