//! The bodies of a request and of its response, on their way between hyper and the handler.
//!
//! Each has its source in a [`Pipe`], so that the host can cut it off from outside.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;
use wasmtime_wasi_http::{Error, WasiBody};

use super::Response;
use crate::capabilities::http::is_finish_mark;
use crate::kernel::process::Process;

pub(crate) type RequestBody = WasiBody;
type Polled = Poll<Option<Result<Frame<Bytes>, Error>>>;

#[derive(Default)]
pub(super) struct Pipe(Mutex<PipeState>);

#[derive(Default)]
struct PipeState {
    /// None before it is connected, and once it has been cut off.
    source: Option<WasiBody>,
    reader: Option<Waker>,
    /// Whether the reader is waiting for the source. If not, the source may be waiting for it.
    is_starved: bool,
    /// What was taken from the source only to see whether it had anything.
    ahead: Option<Option<Result<Frame<Bytes>, Error>>>,
    /// How much has passed since the last [`Pipe::take_progress`].
    bytes_moved: usize,
    /// Set while a handler may still write to it.
    writer: Option<Arc<Process>>,
    /// Whether hyper has had all that it wants of a response.
    is_released: bool,
    on_release: Option<Waker>,
}

impl Pipe {
    /// The reader gets an error, and so does a handler that writes.
    pub fn cut_off(&self) {
        let mut state = self.0.lock();
        let (source, reader) = (state.source.take(), state.reader.take());
        let on_release = state.on_release.take();
        drop(state);
        drop(source);
        reader.into_iter().chain(on_release).for_each(Waker::wake);
    }

    /// Waits until nobody will read any more of it.
    pub async fn until_released(&self) {
        poll_fn(|cx| {
            let mut state = self.0.lock();
            if state.is_released || state.source.is_none() {
                return Poll::Ready(());
            }
            state.on_release = Some(cx.waker().clone());
            Poll::Pending
        })
        .await
    }

    /// The handler has returned, so what it has written is all that there will be.
    pub fn finish(&self) {
        let mut state = self.0.lock();
        state.writer = None;
        state.reader.take().into_iter().for_each(Waker::wake);
    }

    pub fn take_progress(&self) -> usize {
        std::mem::take(&mut self.0.lock().bytes_moved)
    }

    /// Whether its reader has asked for more, and none has come.
    pub fn waits_for_source(&self) -> bool {
        let mut state = self.0.lock();
        // A handler may have asked once, and turned to something else since.
        if let Some(reader) = state.reader.clone().filter(|_| state.is_starved)
            && let Poll::Ready(frame) = state.poll(&mut Context::from_waker(&reader))
        {
            state.ahead = Some(frame);
            reader.wake();
        }
        state.source.is_some() && state.is_starved
    }

    /// Whether its reader has yet to come back for more.
    pub fn waits_for_reader(&self) -> bool {
        let state = self.0.lock();
        state.source.is_some() && !state.is_starved
    }
}

impl PipeState {
    fn poll(&mut self, cx: &mut Context) -> Polled {
        if let Some(frame) = self.ahead.take() {
            return Poll::Ready(frame);
        }
        self.is_starved = false;
        let Some(source) = &mut self.source else {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        };
        // Otherwise `Pending` might only mean that this task has run for long.
        let polled = pin!(unconstrained(source.frame())).poll(cx);
        match &polled {
            Poll::Pending => (self.is_starved, self.reader) = (true, Some(cx.waker().clone())),
            Poll::Ready(frame) => self.bytes_moved += length_of(frame),
        }
        polled
    }
}

fn length_of(frame: &Option<Result<Frame<Bytes>, Error>>) -> usize {
    let data = frame.as_ref().and_then(|it| it.as_ref().ok()?.data_ref());
    data.map_or(0, Bytes::len)
}

/// A request's body, as the handler sees it.
pub(super) struct Upload(Arc<Pipe>);

impl Upload {
    pub fn new(pipe: &Arc<Pipe>, source: RequestBody) -> Self {
        pipe.0.lock().source = Some(source);
        Self(pipe.clone())
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        self.0.0.lock().poll(cx)
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.0.cut_off();
    }
}

/// A response's body, as hyper sees it.
pub(super) struct Download {
    pipe: Arc<Pipe>,
    /// What is left of its `content-length`.
    remaining: Option<u64>,
}

impl Download {
    pub fn connect(pipe: Arc<Pipe>, response: Response, worker: Arc<Process>) -> Response {
        let length = response.headers().get(CONTENT_LENGTH);
        let remaining = length.and_then(|it| it.to_str().ok()?.parse().ok());
        response.map(|source| {
            let mut state = pipe.0.lock();
            (state.source, state.writer) = (Some(source), Some(worker));
            drop(state);
            Self { pipe, remaining }.boxed_unsync()
        })
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        let this = self.get_mut();
        let mut state = this.pipe.0.lock();
        let frame = match state.poll(cx) {
            Poll::Pending if state.writer.is_none() => None,
            polled => ready!(polled),
        };
        let is_finished = matches!(&frame, Some(Ok(it)) if it.is_trailers());
        // A body also ends when its worker dies, and the visitor must not take that for all of it.
        let has_died = state.writer.as_ref().is_some_and(|it| it.is_dead());
        if frame.is_none() && (has_died || this.remaining.is_some_and(|it| it > 0)) {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        }
        if is_finished {
            // Nothing more is written, and the worker's fate no longer matters.
            (state.writer, state.is_starved, this.remaining) = (None, true, Some(0));
        }
        let sent = length_of(&frame) as u64;
        this.remaining = this.remaining.map(|it| it.saturating_sub(sent));
        let frame = frame.filter(|it| !it.as_ref().is_ok_and(is_finish_mark));
        Poll::Ready(frame)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        // hyper lets go once it has the whole length, and the handler may yet flush its stream.
        match self.remaining {
            Some(0) => {
                let mut state = self.pipe.0.lock();
                (state.is_starved, state.is_released) = (true, true);
                state.on_release.take().into_iter().for_each(Waker::wake);
            }
            _ => self.pipe.cut_off(),
        }
    }
}
