//! Turns a guest's standard output and error into events: one for each whole line, and one for
//! each part of a line that is left waiting, such as a prompt.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tokio::time::Instant;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use crate::kernel::process::Process;
use crate::model::{EventKind, StdStream};

/// A longer line is passed on in pieces of this size, so that the host never holds more.
const MAX_LINE_LEN: usize = 64 * 1024;
/// Keeps a write short, since each byte can be a line and a write cannot be interrupted.
const MAX_WRITE_BYTES: usize = 4096;
/// C libraries flush every write, and one line is often several. Waiting this long for the rest
/// keeps such a line whole, and is too short for a person to notice.
const PARTIAL_LINE_DELAY: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(super) struct Output {
    lines: Arc<Mutex<Lines>>,
    /// The process's other output.
    other: Weak<Mutex<Lines>>,
    is_terminal: bool,
}

struct Lines {
    process: Arc<Process>,
    stream: StdStream,
    unfinished: Vec<u8>,
    /// How much of `unfinished` has been sent as partial output.
    sent: usize,
    /// When the oldest byte that has not been sent was written.
    waiting_since: Option<Instant>,
    timer_is_set: bool,
}

impl Output {
    pub fn pair(process: &Arc<Process>, terminals: &[StdStream]) -> (Self, Self) {
        let lines = |stream| {
            Arc::new(Mutex::new(Lines {
                process: process.clone(),
                stream,
                unfinished: Vec::new(),
                sent: 0,
                waiting_since: None,
                timer_is_set: false,
            }))
        };
        let (out, err) = (lines(StdStream::Stdout), lines(StdStream::Stderr));
        let output = |lines: &Arc<_>, other, stream| Self {
            lines: Arc::clone(lines),
            other: Arc::downgrade(other),
            is_terminal: terminals.contains(&stream),
        };
        (
            output(&out, &err, StdStream::Stdout),
            output(&err, &out, StdStream::Stderr),
        )
    }

    fn append(&self, bytes: &[u8]) {
        // Flush the other stream first, since the two may share a screen and must stay in order.
        if let Some(other) = self.other.upgrade() {
            other.lock().send_partial_line();
        }
        let mut lines = self.lines.lock();
        lines.append(bytes);
        if lines.unfinished.is_empty() {
            return;
        }
        lines.waiting_since.get_or_insert_with(Instant::now);
        if !std::mem::replace(&mut lines.timer_is_set, true) {
            let timer = send_when_due(Arc::downgrade(&self.lines));
            lines.process.system.spawn(timer);
        }
    }
}

/// One timer task serves successive lines, for as long as a partial line is waiting.
async fn send_when_due(lines: Weak<Mutex<Lines>>) {
    while let Some(due) = lines.upgrade().and_then(|it| it.lock().send_if_due()) {
        tokio::time::sleep_until(due).await;
    }
}

impl Lines {
    fn append(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.unfinished.extend_from_slice(piece);
            if piece.ends_with(b"\n") || self.unfinished.len() >= MAX_LINE_LEN {
                self.send_line();
            }
        }
    }

    /// Sends the partial line if it is due. Otherwise returns the time when it will be.
    fn send_if_due(&mut self) -> Option<Instant> {
        let due = self.waiting_since.map(|since| since + PARTIAL_LINE_DELAY);
        if due.is_some_and(|due| due > Instant::now()) {
            return due;
        }
        self.send_partial_line();
        self.timer_is_set = false;
        None
    }

    fn send_line(&mut self) {
        self.waiting_since = None;
        let bytes = std::mem::take(&mut self.unfinished);
        let already_sent = std::mem::take(&mut self.sent);
        self.process.emit(|| EventKind::Output {
            stream: self.stream,
            bytes,
            already_sent,
        });
    }

    fn send_partial_line(&mut self) {
        self.waiting_since = None;
        let unsent = &self.unfinished[self.sent..];
        // Hold back an incomplete UTF-8 character.
        let whole = match std::str::from_utf8(unsent) {
            Err(error) if error.error_len().is_none() => &unsent[..error.valid_up_to()],
            _ => unsent,
        };
        if !whole.is_empty() {
            self.process.emit(|| EventKind::PartialOutput {
                stream: self.stream,
                bytes: whole.to_vec(),
            });
            self.sent += whole.len();
        }
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        if !self.unfinished.is_empty() {
            self.send_line();
        }
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        self.is_terminal
    }
}

impl StdoutStream for Output {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {}
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > MAX_WRITE_BYTES {
            return Err(StreamError::trap("wrote more than `check-write` allowed"));
        }
        self.append(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(MAX_WRITE_BYTES)
    }
}

impl AsyncWrite for Output {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let bytes = &bytes[..bytes.len().min(MAX_WRITE_BYTES)];
        self.append(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
