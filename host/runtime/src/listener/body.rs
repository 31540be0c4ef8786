//! The bodies of a request and of its response, on their way between hyper and the handler.
//!
//! Each has its source in a [`Pipe`], so that the host can cut it off from outside.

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
    /// Set while a handler may still write to it.
    writer: Option<Arc<Process>>,
}

impl Pipe {
    /// The reader gets an error, and so does a handler that writes.
    pub fn cut_off(&self) {
        let mut state = self.0.lock();
        let (source, reader) = (state.source.take(), state.reader.take());
        drop(state);
        drop(source);
        reader.into_iter().for_each(Waker::wake);
    }

    /// The handler has returned, so what it has written is all that there will be.
    pub fn finish(&self) {
        let mut state = self.0.lock();
        state.writer = None;
        state.reader.take().into_iter().for_each(Waker::wake);
    }

    /// None if it is not connected.
    pub fn is_starved(&self) -> Option<bool> {
        let state = self.0.lock();
        state.source.as_ref().map(|_| state.is_starved)
    }
}

impl PipeState {
    fn poll(&mut self, cx: &mut Context) -> Polled {
        let Some(source) = &mut self.source else {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        };
        // Otherwise `Pending` might only mean that this task has run for long.
        let polled = pin!(unconstrained(source.frame())).poll(cx);
        self.is_starved = polled.is_pending();
        if self.is_starved {
            self.reader = Some(cx.waker().clone());
        }
        polled
    }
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
        // A body also ends when its worker dies, and the visitor must not take that for all of it.
        if frame.is_none() && state.writer.as_ref().is_some_and(|it| it.is_dead()) {
            return Poll::Ready(Some(Err(Error::ConnectionTerminated)));
        }
        let data = frame.as_ref().and_then(|it| it.as_ref().ok()?.data_ref());
        let sent = data.map_or(0, Bytes::len) as u64;
        this.remaining = this.remaining.map(|it| it.saturating_sub(sent));
        Poll::Ready(frame)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        // hyper lets go once it has the whole length, and the handler may yet flush its stream.
        match self.remaining {
            Some(0) => self.pipe.0.lock().is_starved = true,
            _ => self.pipe.cut_off(),
        }
    }
}
