//! Everything that two hosts know of each other. It lasts until either falls silent or a frame
//! is lost, and nothing in it outlives it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bindery_manager::ManagerError;
use bindery_wire::{Answer, HostName, Message, Reader};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::Mailbox;
use super::exchange::random;
use super::window::Window;
use crate::component::FunctionTable;
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;
use crate::kernel::system::HostConnection;

/// The other host chooses many of these keys, so the maps have seeded hashers.
pub(super) struct Session {
    pub id: u64,
    pub host: HostName,
    pub mailbox: Mailbox,
    /// Cleared at the end, so that frames which are still queued stay unsent.
    pub open: Arc<AtomicBool>,

    /// The end of the stream, of which the bytes before `unsent_from` have left.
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
    pub took_one_way: bool,

    /// This host's processes that the other knows, by serial.
    pub introduced: HashSet<u64>,
    /// This host's offers that the other knows, by address. Holding one keeps that its own.
    pub described: HashMap<usize, (u64, Arc<FunctionTable>)>,
    /// This host's nodes that the other holds, with how often each was sent.
    pub exports: HashMap<u64, (NodeRef, u64)>,
    pub asked: HashMap<u64, Asked>,

    /// The other host's processes.
    pub peers: HashMap<u64, Arc<Process>>,
    pub offers: Vec<Arc<FunctionTable>>,
    /// The other host's connections to services here.
    pub served: HashMap<u64, Arc<HostConnection>>,
    /// Its two-way calls that have no answer yet, each with its size.
    pub running: HashMap<u64, (AbortHandle, usize)>,
    /// What its offers and running calls make this host hold.
    pub bytes_held: usize,
}

pub(super) struct Asked {
    /// The binding that a good answer attaches.
    pub binding: Option<u64>,
    pub answer: oneshot::Sender<Result<Answer, ManagerError>>,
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
            took_one_way: false,
            introduced: HashSet::new(),
            described: HashMap::new(),
            exports: HashMap::new(),
            asked: HashMap::new(),
            peers: HashMap::new(),
            offers: Vec::new(),
            served: HashMap::new(),
            running: HashMap::new(),
            bytes_held: 0,
        }
    }

    /// It leaves when the exchange has no more work in hand, so a burst shares its frames.
    pub fn send(&mut self, message: &Message) {
        bindery_wire::append(&mut self.written, message);
    }

    /// The bytes that wait for room in the window.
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

    /// Whether it may end with nothing lost. A reply need only have left, since its caller is
    /// told if it does not come.
    pub fn is_delivered(&self) -> bool {
        self.window.arrived() >= self.one_way_end && self.window.sent() >= self.reply_end
    }
}
