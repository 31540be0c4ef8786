//! The state that two hosts share. A session ends when either falls silent or a frame is lost, and
//! all its state ends with it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bindery_manager::ManagerError;
use bindery_wire::{HostName, ManagerResponse, Message, Reader};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::Mailbox;
use super::exchange::random;
use super::window::Window;
use crate::component::FunctionTable;
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;
use crate::kernel::system::DirectConnection;

/// The other host chooses many of these keys, so the maps have seeded hashers.
pub(super) struct Session {
    pub id: u64,
    pub host: HostName,
    pub mailbox: Mailbox,
    /// Cleared when the session ends, so that frames which are still queued are not sent.
    pub open: Arc<AtomicBool>,

    /// The tail of the outgoing stream. The bytes before `unsent_from` have been sent.
    written: Vec<u8>,
    unsent_from: usize,
    pub window: Window,
    /// The positions in the stream at which the last one-way call and the last reply end.
    pub one_way_end: u64,
    pub reply_end: u64,
    pub frames_sent: u64,
    pub reader: Reader,
    pub frames_read: u64,
    pub last_heard: Instant,
    /// Set by each one-way call that comes.
    pub received_one_way: bool,

    /// This host's processes that the other knows, by serial.
    pub exported_processes: HashSet<u64>,
    /// The function tables that the other host knows, by address. The `Arc` is kept so that its
    /// address cannot be reused as a key.
    pub exported_tables: HashMap<usize, (u64, Arc<FunctionTable>)>,
    /// This host's nodes that the other holds, with how often each was sent.
    pub exports: HashMap<u64, (NodeRef, u64)>,
    pub pending_requests: HashMap<u64, PendingRequest>,

    /// The other host's processes.
    pub remote_processes: HashMap<u64, Arc<Process>>,
    pub imported_tables: Vec<Arc<FunctionTable>>,
    /// The other host's connections to services here.
    pub served: HashMap<u64, Arc<DirectConnection>>,
    /// The other host's two-way calls that have no reply yet, each with its size.
    pub running: HashMap<u64, (AbortHandle, usize)>,
    /// The memory held here for the other host's function tables and running calls.
    pub bytes_held: usize,
}

pub(super) struct PendingRequest {
    /// For a bind, the number of the attempt that a successful response accepts.
    pub binding: Option<u64>,
    pub response: oneshot::Sender<Result<ManagerResponse, ManagerError>>,
}

impl Session {
    pub fn new(id: u64, host: HostName, mailbox: Mailbox) -> Self {
        tracing::debug!(session = id, host = ?host.text(), "opening a session");
        Self {
            id,
            host,
            mailbox,
            open: Arc::new(AtomicBool::new(true)),
            written: Vec::new(),
            unsent_from: 0,
            window: Window::new(random()),
            one_way_end: 0,
            reply_end: 0,
            frames_sent: 0,
            reader: Reader::default(),
            frames_read: 0,
            last_heard: Instant::now(),
            received_one_way: false,
            exported_processes: HashSet::new(),
            exported_tables: HashMap::new(),
            exports: HashMap::new(),
            pending_requests: HashMap::new(),
            remote_processes: HashMap::new(),
            imported_tables: Vec::new(),
            served: HashMap::new(),
            running: HashMap::new(),
            bytes_held: 0,
        }
    }

    /// Buffers a message until the exchange next flushes, so that a burst shares frames.
    pub fn send(&mut self, message: &Message) {
        bindery_wire::append(&mut self.written, message);
    }

    /// The bytes that wait for space in the window.
    pub fn unsent(&self) -> &[u8] {
        &self.written[self.unsent_from..]
    }

    pub fn mark_sent(&mut self, count: usize) {
        self.unsent_from += count;
        // Moving the rest only when it is the smaller part keeps the total cost linear.
        if self.unsent_from >= self.unsent().len() {
            self.written = self.unsent().to_vec();
            self.unsent_from = 0;
        }
    }

    /// The position in the stream at which the last message ends.
    pub fn position(&self) -> u64 {
        self.window.sent() + self.unsent().len() as u64
    }

    /// Whether the session can end with nothing lost. One-way calls must have arrived. A reply need
    /// only have been sent, since its caller gets an error if it is lost.
    pub fn is_delivered(&self) -> bool {
        self.window.arrived() >= self.one_way_end && self.window.sent() >= self.reply_end
    }
}
