//! Standard streams that lead to an attached operator, byte for byte and at the operator's pace.

use std::sync::Arc;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::mpsc::error::{TryRecvError, TrySendError};
use tokio::sync::{Mutex, mpsc};
use wasmtime_wasi::WasiCtxBuilder;
use wasmtime_wasi::cli::{IsTerminal, StdinStream, StdoutStream};
use wasmtime_wasi::p2::{InputStream, OutputStream, Pollable, StreamError, StreamResult};

use super::awaited::Awaited;
use crate::kernel::process::{Terminal, TerminalEvent};
use crate::model::StdStream;

const MAX_WRITE_BYTES: usize = 32 * 1024;

#[derive(Clone)]
pub(super) struct AttachedStreams {
    input: Input,
    outputs: [Output; 2],
}

impl AttachedStreams {
    pub fn new(terminal: Terminal) -> Self {
        let (events, [stdin, stdout, stderr]) = (terminal.events, terminal.are_terminals);
        let output = |stream, is_terminal| Output {
            events: events.clone(),
            stream,
            is_terminal,
            unsent: None,
        };
        Self {
            outputs: [
                output(StdStream::Stdout, stdout),
                output(StdStream::Stderr, stderr),
            ],
            input: Input {
                is_terminal: stdin,
                shared: Arc::new(Mutex::new(InputState {
                    chunks: terminal.input,
                    unread: Bytes::new(),
                    has_asked: false,
                    events,
                })),
            },
        }
    }

    pub fn add_to(self, context: &mut WasiCtxBuilder) {
        let [stdout, stderr] = self.outputs;
        context.stdin(self.input).stdout(stdout).stderr(stderr);
    }
}

#[derive(Clone)]
struct Output {
    events: mpsc::Sender<TerminalEvent>,
    stream: StdStream,
    is_terminal: bool,
    /// A write that was allowed, but whose place in the queue another stream took first.
    unsent: Option<Bytes>,
}

impl Output {
    fn try_send(&mut self) -> StreamResult<()> {
        let Some(bytes) = self.unsent.clone() else {
            return Ok(());
        };
        match self
            .events
            .try_send(TerminalEvent::Output(self.stream, bytes))
        {
            Ok(()) => self.unsent = None,
            Err(TrySendError::Full(_)) => {}
            Err(TrySendError::Closed(_)) => return Err(StreamError::Closed),
        }
        Ok(())
    }
}

#[async_trait::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {
        if let Ok(place) = self.events.reserve().await
            && let Some(bytes) = self.unsent.take()
        {
            place.send(TerminalEvent::Output(self.stream, bytes));
            drop(self.events.reserve().await);
        }
    }
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > MAX_WRITE_BYTES || self.unsent.is_some() {
            return Err(StreamError::trap("wrote more than `check-write` allowed"));
        }
        self.unsent = Some(bytes);
        self.try_send()
    }

    fn flush(&mut self) -> StreamResult<()> {
        self.try_send()
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        self.try_send()?;
        if self.events.is_closed() {
            return Err(StreamError::Closed);
        }
        let has_place = self.unsent.is_none() && self.events.capacity() > 0;
        Ok(if has_place { MAX_WRITE_BYTES } else { 0 })
    }
}

#[derive(Clone)]
struct Input {
    shared: Arc<Mutex<InputState>>,
    is_terminal: bool,
}

/// Input is asked for only when the guest reads, so that the rest stays with the operator's shell.
struct InputState {
    chunks: mpsc::Receiver<Bytes>,
    unread: Bytes,
    has_asked: bool,
    events: mpsc::Sender<TerminalEvent>,
}

#[async_trait::async_trait]
impl Pollable for Input {
    async fn ready(&mut self) {
        // One `poll` may wait on two handles to this stream, and then the first one serves both.
        let state = &mut *self.shared.lock().await;
        if !state.unread.is_empty() || state.chunks.is_closed() {
            return;
        }
        if !state.has_asked {
            state.has_asked = state.events.send(TerminalEvent::WantsInput).await.is_ok();
        }
        if let Some(chunk) = state.chunks.recv().await {
            (state.unread, state.has_asked) = (chunk, false);
        }
    }
}

impl InputStream for Input {
    fn read(&mut self, size: usize) -> StreamResult<Bytes> {
        let Ok(mut state) = self.shared.try_lock() else {
            return Ok(Bytes::new());
        };
        if state.unread.is_empty() {
            match state.chunks.try_recv() {
                Ok(chunk) => (state.unread, state.has_asked) = (chunk, false),
                Err(TryRecvError::Disconnected) => return Err(StreamError::Closed),
                Err(TryRecvError::Empty) if state.has_asked => {}
                Err(TryRecvError::Empty) => {
                    state.has_asked = state.events.try_send(TerminalEvent::WantsInput).is_ok();
                }
            }
        }
        let length = size.min(state.unread.len());
        Ok(state.unread.split_to(length))
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        self.is_terminal
    }
}

impl IsTerminal for Input {
    fn is_terminal(&self) -> bool {
        self.is_terminal
    }
}

impl StdoutStream for Output {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(Awaited::new(self.clone()))
    }
}

impl StdinStream for Input {
    fn p2_stream(&self) -> Box<dyn InputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncRead + Send + Sync> {
        Box::new(Awaited::new(self.clone()))
    }
}
