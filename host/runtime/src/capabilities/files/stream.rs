//! An output stream to a file in `/data` or `/tmp`, whose writes are charged like any others.

use std::fs::File;
use std::sync::Arc;
use std::{io, mem};

use bytes::Bytes;
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};
use wasmtime_wasi::runtime::{AbortOnDropJoinHandle, spawn};

use crate::capabilities::storage::Disk;
use crate::kernel::process::Process;

const MAX_WRITE_BYTES: usize = 64 * 1024;

pub(super) struct DiskStream {
    process: Arc<Process>,
    disk: Arc<Disk>,
    file: Arc<File>,
    /// None if it appends.
    offset: Option<u64>,
    state: State,
}

enum State {
    Ready,
    Writing(AbortOnDropJoinHandle<io::Result<()>>),
    Failed(io::Error),
    Closed,
}

impl DiskStream {
    pub fn new(
        process: Arc<Process>,
        disk: Arc<Disk>,
        file: Arc<File>,
        offset: Option<u64>,
    ) -> Self {
        Self {
            process,
            disk,
            file,
            offset,
            state: State::Ready,
        }
    }

    fn next_write(
        &mut self,
        bytes: Bytes,
    ) -> StreamResult<impl Future<Output = io::Result<()>> + use<>> {
        if bytes.len() > self.check_write()? {
            return Err(StreamError::trap("wrote more than `check-write` allowed"));
        }
        let (process, disk, file) = (self.process.clone(), self.disk.clone(), self.file.clone());
        let offset = self.offset;
        self.offset = offset.map(|offset| offset.saturating_add(bytes.len() as u64));
        Ok(async move { disk.lock(&process).await.write(file, bytes, offset).await })
    }

    fn finish(&mut self, written: io::Result<()>) {
        self.state = written.map_or_else(State::Failed, |()| State::Ready);
    }
}

#[async_trait::async_trait]
impl Pollable for DiskStream {
    async fn ready(&mut self) {
        if let State::Writing(task) = &mut self.state {
            let written = task.await;
            self.finish(written);
        }
    }
}

#[async_trait::async_trait]
impl OutputStream for DiskStream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if !bytes.is_empty() {
            // Spawn the write, or a guest that never polled the stream would keep the disk locked.
            self.state = State::Writing(spawn(self.next_write(bytes)?));
        }
        Ok(())
    }

    async fn blocking_write_and_flush(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.ready().await;
        let written = self.next_write(bytes)?.await;
        self.finish(written);
        self.flush()
    }

    fn flush(&mut self) -> StreamResult<()> {
        self.check_write().map(drop)
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        match self.state {
            State::Ready => Ok(MAX_WRITE_BYTES),
            State::Writing(_) => Ok(0),
            State::Failed(_) | State::Closed => {
                match mem::replace(&mut self.state, State::Closed) {
                    State::Failed(error) => Err(StreamError::LastOperationFailed(error.into())),
                    _ => Err(StreamError::Closed),
                }
            }
        }
    }

    async fn cancel(&mut self) {
        self.ready().await;
    }
}
