//! The bodies of a request and of its response, on their way between the guest and hyper.

use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_LENGTH;
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::Instant;
use wasmtime_wasi_http::{Error, WasiBody};

use super::failure::Failure;
use super::is_finish_mark;
use crate::kernel::process::Process;

/// How much of a response is read before the guest asks. A small one then frees its connection and
/// its place under the limit, even if the guest looks only at its status.
const FRAMES_READ_AHEAD: usize = 8;

/// One of a process's `limits.http-requests`. It is free once both bodies have let go of it.
pub(super) type Slot = Arc<OwnedSemaphorePermit>;

type Polled = Poll<Option<Result<Frame<Bytes>, Error>>>;

/// A request's body, as hyper sees it.
pub(super) struct Upload {
    shared: Arc<Mutex<UploadState>>,
    /// A frame that was taken before hyper asked for it.
    ahead: Option<Result<Frame<Bytes>, Error>>,
    /// What is left of its `content-length`.
    remaining: Option<u64>,
    process: Weak<Process>,
}

/// Ends an upload with an error when it is dropped. The guest's writes then fail, and do not wait.
pub(super) struct UploadControl(Arc<Mutex<UploadState>>);

struct UploadState {
    /// None once it has ended, or has been cut off.
    source: Option<WasiBody>,
    slot: Option<Slot>,
    is_complete: bool,
    last_progress: Instant,
    waker: Waker,
}

impl Upload {
    pub fn new(
        request: Request<WasiBody>,
        slot: Slot,
        process: &Arc<Process>,
    ) -> (Request<Self>, UploadControl) {
        let (head, body) = request.into_parts();
        let is_complete = body.is_end_stream();
        let shared = Arc::new(Mutex::new(UploadState {
            source: (!is_complete).then_some(body),
            slot: (!is_complete).then_some(slot),
            is_complete,
            last_progress: Instant::now(),
            waker: Waker::noop().clone(),
        }));
        let length = head.headers.get(CONTENT_LENGTH);
        let upload = Self {
            shared: shared.clone(),
            ahead: None,
            remaining: length.and_then(|it| it.to_str().ok()?.parse().ok()),
            process: Arc::downgrade(process),
        };
        (Request::from_parts(head, upload), UploadControl(shared))
    }

    /// Waits until the guest has written something, or has finished without doing so.
    pub async fn has_content(&mut self) -> bool {
        self.ahead = self.frame().await;
        self.ahead.is_some()
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        let this = self.get_mut();
        if let Some(frame) = this.ahead.take() {
            return Poll::Ready(Some(frame));
        }
        let state = &mut *this.shared.lock();
        if let Some(body) = &mut state.source {
            state.waker.clone_from(cx.waker());
            let frame = ready!(Pin::new(body).poll_frame(cx));
            state.last_progress = Instant::now();
            let is_finished = matches!(&frame, Some(Ok(it)) if is_finish_mark(it));
            if let Some(frame) = frame.filter(|_| !is_finished) {
                let data = frame.as_ref().ok().and_then(Frame::data_ref);
                let sent = data.map_or(0, Bytes::len) as u64;
                this.remaining = this.remaining.map(|it| it.saturating_sub(sent));
                return Poll::Ready(Some(frame));
            }
            // A body also ends when its guest dies, and the server must not take that for all of it.
            state.is_complete =
                is_finished || this.process.upgrade().is_some_and(|it| !it.is_dead());
            (state.source, state.slot) = (None, None);
        }
        Poll::Ready((!state.is_complete).then_some(Err(Error::ConnectionTerminated)))
    }

    fn is_end_stream(&self) -> bool {
        self.ahead.is_none() && self.shared.lock().is_complete
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.slot = None;
        // hyper lets go once it has the whole length, and the guest may yet flush its stream.
        if self.remaining != Some(0) {
            state.source = None;
        }
    }
}

impl UploadControl {
    /// Returns once nothing has been sent for `time`.
    pub async fn stalled_for(&self, time: Duration) {
        let mut since = Instant::now();
        loop {
            tokio::time::sleep(time.saturating_sub(since.elapsed())).await;
            let last_progress = self.0.lock().last_progress;
            if last_progress <= since {
                return;
            }
            since = last_progress;
        }
    }
}

impl Drop for UploadControl {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        (state.source, state.slot) = (None, None);
        state.waker.wake_by_ref();
    }
}

/// The response bodies that wait for one process to read them.
#[derive(Clone, Default)]
pub(super) struct Unread(Arc<UnreadState>);

#[derive(Default)]
struct UnreadState {
    bytes: AtomicUsize,
    slot_wanted: Notify,
}

/// Counts some bytes as unread until it is dropped.
struct UnreadCharge(Unread, usize);

impl Unread {
    pub fn bytes(&self) -> usize {
        self.0.bytes.load(Relaxed)
    }

    /// Ends those that have long been left unread. JavaScript never drops a response, so its
    /// slots would otherwise be lost for good.
    pub fn cut_off_forgotten(&self) {
        self.0.slot_wanted.notify_waiters();
    }

    fn charge(&self, frame: &Frame<Bytes>) -> UnreadCharge {
        /// However short a frame is, it keeps one of hyper's buffers alive.
        const MIN_BYTES: usize = 8 * 1024;
        let bytes =
            (frame.data_ref()).map_or(super::MAX_HEADER_BYTES, |it| it.len().max(MIN_BYTES));
        self.0.bytes.fetch_add(bytes, Relaxed);
        UnreadCharge(self.clone(), bytes)
    }
}

impl Drop for UnreadCharge {
    fn drop(&mut self) {
        self.0.0.bytes.fetch_sub(self.1, Relaxed);
    }
}

/// A response's body, as the guest sees it.
pub(super) struct Download {
    frames: mpsc::Receiver<(Frame<Bytes>, UnreadCharge)>,
    /// Apart from the frames, so that it can be sent while their queue is full.
    outcome: Option<oneshot::Receiver<Result<(), Failure>>>,
}

/// The other end of a [`Download`].
pub(super) struct DownloadWriter {
    frames: mpsc::Sender<(Frame<Bytes>, UnreadCharge)>,
    outcome: oneshot::Sender<Result<(), Failure>>,
    unread: Unread,
}

impl Download {
    pub fn new(unread: Unread) -> (Self, DownloadWriter) {
        let (frames, outcome) = (mpsc::channel(FRAMES_READ_AHEAD), oneshot::channel());
        let writer = DownloadWriter {
            frames: frames.0,
            outcome: outcome.0,
            unread,
        };
        let (frames, outcome) = (frames.1, Some(outcome.1));
        (Self { frames, outcome }, writer)
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        if let Some((frame, _)) = ready!(self.frames.poll_recv(cx)) {
            return Poll::Ready(Some(Ok(frame)));
        }
        let outcome = self.outcome.take().map(|mut it| it.try_recv());
        let failure = outcome.and_then(|it| it.unwrap_or(Err(Failure::Incomplete)).err());
        Poll::Ready(failure.map(|it| Err(it.into())))
    }
}

impl DownloadWriter {
    /// Passes `body` on at the guest's pace. The server may pause for up to `max_pause`, and the
    /// guest for longer, until it wants the slot for another request.
    pub async fn copy_from(&self, mut body: Incoming, max_pause: Duration) -> Result<(), Failure> {
        while let Some(frame) = (tokio::time::timeout(max_pause, body.frame()).await)
            .map_err(|_| Failure::ReadTimeout)?
        {
            let forgotten = async {
                tokio::time::sleep(max_pause).await;
                self.unread.0.slot_wanted.notified().await;
            };
            tokio::select! {
                biased;
                written = self.write(frame.map_err(|_| Failure::Incomplete)?) => written?,
                () = forgotten => return Err(Failure::ReadTimeout),
            }
        }
        Ok(())
    }

    pub async fn write(&self, frame: Frame<Bytes>) -> Result<(), Failure> {
        let charge = self.unread.charge(&frame);
        (self.frames.send((frame, charge)).await).map_err(|_| Failure::Incomplete)
    }

    pub fn finish(self, outcome: Result<(), Failure>) {
        let _ = self.outcome.send(outcome);
    }
}
