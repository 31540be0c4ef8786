//! A pipe carries one stream or future from the process that writes it to the one that reads it.
//!
//! It takes nothing until its reader first asks, and then stays a little ahead. What it holds is
//! charged to the reader, so a stream that is never read costs its writer nothing.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use bindery_parcel::types::{Kind, Type};
use bindery_parcel::{Batch, BatchLimits};
use parking_lot::Mutex;

use super::Handle;
use crate::kernel::process::{ArgumentCharge, Process};
use crate::model::{EventKind, RemoteError};

/// A pipe takes more only while it holds less than this.
const READ_AHEAD: usize = 256 << 10;
const BATCH_BYTES: usize = 256 << 10;
/// The size of a batch for a reader that already has a quarter of `limits.memory` in its pipes.
const SMALL_BATCH_BYTES: usize = 4 << 10;
const BATCH_ITEMS: usize = 4096;
/// What a batch costs besides its bytes, so that empty ones fill a pipe too.
const BYTES_PER_BATCH: usize = 256;

struct Pipe {
    /// A stream or a future.
    ty: Type,
    state: Mutex<State>,
}

/// Do not drop a batch while holding its lock, since that may drop a node.
#[derive(Default)]
struct State {
    queue: VecDeque<(Batch<Handle>, Charge)>,
    bytes: usize,
    /// How many have ever been sent.
    items: u64,
    /// Set from the first read.
    reader: Option<Arc<Process>>,
    has_reader_gone: bool,
    /// Set once nothing more will be written. An error says why the stream was cut short.
    end: Option<Result<(), RemoteError>>,
    /// For the trace. None if its writer finished it.
    why_it_ended: Option<String>,
    reader_waker: Option<Waker>,
    writer_waker: Option<Waker>,
}

/// Counts bytes against a reader and its package, until it is dropped.
struct Charge {
    reader: Arc<Process>,
    bytes: usize,
    _to_package: Option<ArgumentCharge>,
}

impl Charge {
    fn new(reader: Arc<Process>, bytes: usize) -> Result<Self, RemoteError> {
        let _to_package = reader.charge_unread(bytes).map_err(|it| *it)?;
        let unread = reader.unread_bytes.fetch_add(bytes, Relaxed);
        let charge = Self {
            reader,
            bytes,
            _to_package,
        };
        // It has asked many pipes at once for large items, and takes none of them.
        if unread > charge.reader.limits.memory {
            let why = "the reader's streams hold more than `limits.memory`; read fewer at once";
            return Err(RemoteError::TooLarge(why.into()));
        }
        Ok(charge)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.reader.unread_bytes.fetch_sub(self.bytes, Relaxed);
    }
}

pub(crate) struct PipeWriter {
    pipe: Arc<Pipe>,
    process: Arc<Process>,
}

pub(crate) struct PipeReader {
    pipe: Arc<Pipe>,
    /// For the latest batch, which the reader holds until it asks for the next.
    charge: Option<Charge>,
}

/// `ty` is that of the stream or the future.
pub(crate) fn pipe(ty: Type, writer: &Arc<Process>) -> (PipeWriter, PipeReader) {
    let state = Mutex::default();
    let pipe = Arc::new(Pipe { ty, state });
    writer.open_streams.fetch_add(1, Relaxed);
    let writer = PipeWriter {
        pipe: pipe.clone(),
        process: writer.clone(),
    };
    (writer, PipeReader { pipe, charge: None })
}

impl PipeWriter {
    pub fn ty(&self) -> &Type {
        &self.pipe.ty
    }

    pub fn is_closed(&self) -> bool {
        let state = self.pipe.state.lock();
        state.has_reader_gone || state.end.is_some()
    }

    /// Ready once the reader has gone.
    pub fn poll_closed(&self, cx: &Context) -> Poll<()> {
        let mut state = self.pipe.state.lock();
        if state.has_reader_gone {
            return Poll::Ready(());
        }
        state.writer_waker = Some(cx.waker().clone());
        Poll::Pending
    }

    /// The size of the largest item that both ends allow.
    pub fn message_limit(&self) -> usize {
        let reader = self.pipe.state.lock().reader.clone();
        let of_reader = reader.map_or(usize::MAX, |it| it.limits.message);
        self.process.limits.message.min(of_reader)
    }

    /// How large the next batch may be. `None` if nobody will read it.
    pub fn poll_space(&self, cx: &Context) -> Poll<Option<BatchLimits>> {
        let mut state = self.pipe.state.lock();
        if state.has_reader_gone || state.end.is_some() {
            return Poll::Ready(None);
        }
        let limits = state.reader.as_ref().and_then(|reader| {
            let is_behind = reader.unread_bytes.load(Relaxed) > reader.limits.memory / 4;
            let (has_space, bytes) = match is_behind {
                true => (state.reader_waker.is_some(), SMALL_BATCH_BYTES),
                false => (state.bytes < READ_AHEAD, BATCH_BYTES),
            };
            has_space.then(|| BatchLimits {
                items: match self.ty().payload() {
                    Some(item) if item.has_handles() => 1,
                    _ => BATCH_ITEMS,
                },
                bytes,
                message: reader.limits.message.min(self.process.limits.message),
            })
        });
        if limits.is_none() {
            state.writer_waker = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(limits)
    }

    /// Call it after [`poll_space`](Self::poll_space). Returns whether the stream goes on.
    pub fn send(&self, batch: Batch<Handle>) -> bool {
        let mut state = self.pipe.state.lock();
        let reader = state.reader.clone().filter(|_| !state.has_reader_gone);
        let Some(reader) = reader else {
            return false;
        };
        let charge = match Charge::new(reader, batch.bytes().len() + BYTES_PER_BATCH) {
            Ok(charge) => charge,
            Err(error) => {
                drop(state);
                self.end(Err(error));
                return false;
            }
        };
        state.bytes += charge.bytes;
        state.items += batch.len() as u64;
        state.queue.push_back((batch, charge));
        if let Kind::Future(_) = self.ty().kind() {
            state.end = Some(Ok(()));
        }
        let waker = state.reader_waker.take();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
        true
    }

    /// Only the first end counts. The reader comes to it after the items that were sent.
    pub fn end(&self, end: Result<(), RemoteError>) {
        let mut state = self.pipe.state.lock();
        if state.end.is_none() {
            state.why_it_ended = end.as_ref().err().map(ToString::to_string);
            state.end = Some(end);
        }
        let waker = state.reader_waker.take();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Drop for PipeWriter {
    fn drop(&mut self) {
        self.process.open_streams.fetch_sub(1, Relaxed);
        // A future that has been given its value has ended already.
        let is_cut_short = self.process.is_dead() || matches!(self.ty().kind(), Kind::Future(_));
        self.end(match is_cut_short {
            true => Err(RemoteError::DeadObject),
            false => Ok(()),
        });
        self.process.trace(|_| {
            let state = self.pipe.state.lock();
            EventKind::StreamEnded {
                stream: self.ty().to_string(),
                items: state.items,
                reason: state.why_it_ended.clone(),
            }
        });
    }
}

impl PipeReader {
    pub fn ty(&self) -> &Type {
        &self.pipe.ty
    }

    /// Gives each batch, then an error if the stream was cut short, and then `None`.
    pub fn poll_next(
        &mut self,
        cx: &Context,
        reader: &Arc<Process>,
    ) -> Poll<Option<Result<Batch<Handle>, RemoteError>>> {
        self.charge = None;
        let mut state = self.pipe.state.lock();
        state.reader.get_or_insert_with(|| reader.clone());
        let next = if let Some((batch, charge)) = state.queue.pop_front() {
            state.bytes -= charge.bytes;
            self.charge = Some(charge);
            Poll::Ready(Some(Ok(batch)))
        } else if let Some(end) = &mut state.end {
            Poll::Ready(std::mem::replace(end, Ok(())).err().map(Err))
        } else {
            state.reader_waker = Some(cx.waker().clone());
            Poll::Pending
        };
        // Waking the writer for each small batch would have the two take turns item by item.
        let is_low = state.bytes <= READ_AHEAD / 2;
        let waker = state.writer_waker.take_if(|_| is_low);
        drop(state);
        waker.into_iter().for_each(Waker::wake);
        next
    }

    /// Reads no more. The writer finds out at its next write.
    pub fn close(&mut self) {
        let mut state = self.pipe.state.lock();
        if state.end.is_none() {
            state.why_it_ended = Some("its reader left".into());
        }
        (state.has_reader_gone, state.end) = (true, Some(Ok(())));
        let (unread, waker) = (std::mem::take(&mut state.queue), state.writer_waker.take());
        drop(state);
        drop(unread);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Drop for PipeReader {
    fn drop(&mut self) {
        self.close();
    }
}
