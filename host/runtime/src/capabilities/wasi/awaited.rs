//! Gives a stream of WASI 0.2 the traits that WASI 0.3 takes.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use wasmtime_wasi::p2::{InputStream, OutputStream, Pollable, StreamError};

/// The future holds the stream, and gives it back once it is ready. The lock only makes it `Sync`.
pub(crate) struct Awaited<S>(Mutex<BoxFuture<'static, S>>);

impl<S: Pollable> Awaited<S> {
    pub fn new(stream: S) -> Self {
        Self(Mutex::new(Box::pin(std::future::ready(stream))))
    }

    /// Tries `attempt` each time that the stream is ready, until it gives something.
    fn poll_with<T>(
        &self,
        cx: &mut Context,
        mut attempt: impl FnMut(&mut S) -> Result<Option<T>, StreamError>,
    ) -> Poll<Result<T, StreamError>> {
        let mut waiting = self.0.lock();
        loop {
            let mut stream = ready!(waiting.as_mut().poll(cx));
            if let Some(outcome) = attempt(&mut stream).transpose() {
                *waiting = Box::pin(std::future::ready(stream));
                return Poll::Ready(outcome);
            }
            *waiting = Box::pin(async move {
                stream.ready().await;
                stream
            });
        }
    }
}

impl<S: InputStream> AsyncRead for Awaited<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let read = |it: &mut S| Ok(Some(it.read(buffer.remaining())?).filter(|it| !it.is_empty()));
        // Reading nothing says that the stream has ended.
        let bytes = ready!(self.poll_with(cx, read)).unwrap_or_default();
        buffer.put_slice(&bytes);
        Poll::Ready(Ok(()))
    }
}

impl<S: OutputStream> AsyncWrite for Awaited<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = self.poll_with(cx, |stream| match stream.check_write()? {
            0 => Ok(None),
            space => {
                let count = space.min(bytes.len());
                stream.write(Bytes::copy_from_slice(&bytes[..count]))?;
                Ok(Some(count))
            }
        });
        written.map_err(to_io_error)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        let flushed = self.poll_with(cx, |stream| Ok((stream.check_write()? > 0).then_some(())));
        flushed.map_err(to_io_error)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

fn to_io_error(error: StreamError) -> io::Error {
    match error {
        StreamError::LastOperationFailed(error) => {
            error.downcast().unwrap_or_else(io::Error::other)
        }
        _ => io::ErrorKind::BrokenPipe.into(),
    }
}
