//! The streams of `wasi:filesystem` 0.3: writes that are charged, and listings that hold no thread.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use tokio::io::AsyncWrite;
use tokio::sync::oneshot;
use wasmtime::component::{
    Access, Destination, FutureReader, LinkerInstance, Source, StreamConsumer, StreamProducer,
    StreamReader, StreamResult,
};
use wasmtime::{AsContextMut, Result};
use wasmtime_wasi::filesystem::{WasiFilesystem, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::types as old;
use wasmtime_wasi::p2::{FsError, FsResult};
use wasmtime_wasi::p3::bindings::filesystem::types::{
    DescriptorType, DirectoryEntry, ErrorCode, HostDescriptorWithStore,
};

use super::folders::replace_tmp_placeholder;
use super::listing::Listing;
use super::p3::to_0_3;
use super::stream::DiskStream;
use super::{Fd, functions};
use crate::capabilities::wasi::Awaited;
use crate::kernel::process::{Guest, GuestStore};
use crate::kernel::system::System;

type Outcome = FutureReader<Result<(), ErrorCode>>;

pub(super) fn replace_in(types: &mut LinkerInstance<Guest>) -> Result<()> {
    types.func_wrap(
        "[method]descriptor.write-via-stream",
        |store, (fd, data, offset)| Ok((write(store, fd, data, Some(offset))?,)),
    )?;
    types.func_wrap(
        "[method]descriptor.append-via-stream",
        |store, (fd, data)| Ok((write(store, fd, data, None)?,)),
    )?;
    types.func_wrap(
        "[method]descriptor.read-via-stream",
        |mut store: GuestStore, (fd, offset)| {
            functions::count_stream(store.data_mut())
                .or_else(|error| error.downcast().map(drop))?;
            let files = Access::<_, WasiFilesystem>::new(store, WasiFilesystemView::filesystem);
            Ok((WasiFilesystem::read_via_stream(files, fd, offset)?,))
        },
    )?;
    types.func_wrap_async("[method]descriptor.read-directory", |store, (fd,)| {
        Box::new(async move { Ok((read_directory(store, fd).await?,)) })
    })
}

/// The outcome is `ok` unless an error is sent before the sender is dropped.
fn outcome(store: &mut GuestStore) -> Result<(oneshot::Sender<ErrorCode>, Outcome)> {
    let (sender, error) = oneshot::channel();
    let outcome = async { wasmtime::error::Ok(error.await.map_or(Ok(()), Err)) };
    Ok((sender, FutureReader::new(store, outcome)?))
}

/// Appends if there is no `offset`.
fn write(
    mut store: GuestStore,
    fd: Fd,
    data: StreamReader<u8>,
    offset: Option<u64>,
) -> Result<Outcome> {
    let Ok(Some((disk, file))) = functions::file_on_disk(store.data_mut(), &fd) else {
        let files = Access::<_, WasiFilesystem>::new(store, WasiFilesystemView::filesystem);
        return match offset {
            Some(offset) => WasiFilesystem::write_via_stream(files, fd, data, offset),
            None => WasiFilesystem::append_via_stream(files, fd, data),
        };
    };
    functions::count_stream(store.data_mut()).or_else(|error| error.downcast().map(drop))?;
    let stream = DiskStream::new(store.data().process.clone(), disk, file, offset);
    let (error, outcome) = outcome(&mut store)?;
    let writer = Writer {
        stream: Awaited::new(stream),
        is_flushing: false,
        error: Some(error),
    };
    data.pipe(store, writer)?;
    Ok(outcome)
}

struct Writer {
    stream: Awaited<DiskStream>,
    is_flushing: bool,
    error: Option<oneshot::Sender<ErrorCode>>,
}

impl Writer {
    /// A write that has begun is waited for even if it is cancelled, so that its error is not lost.
    fn poll_write(
        &mut self,
        cx: &mut Context,
        mut store: GuestStore,
        mut source: Source<u8>,
    ) -> Poll<io::Result<()>> {
        if !self.is_flushing {
            let mut source = source.reborrow().as_direct(store.as_context_mut());
            let count = ready!(Pin::new(&mut self.stream).poll_write(cx, source.remaining()))?;
            source.mark_read(count);
            self.is_flushing = true;
        }
        ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
        self.is_flushing = false;
        Poll::Ready(Ok(()))
    }
}

impl StreamConsumer<Guest> for Writer {
    type Item = u8;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        store: GuestStore,
        source: Source<u8>,
        _: bool,
    ) -> Poll<Result<StreamResult>> {
        let Err(error) = ready!(self.poll_write(cx, store, source)) else {
            return Poll::Ready(Ok(StreamResult::Completed));
        };
        let code = to_0_3::<()>(Err(FsError::from(error)))?.err();
        if let Some((sender, code)) = self.error.take().zip(code) {
            let _ = sender.send(code);
        }
        Poll::Ready(Ok(StreamResult::Dropped))
    }
}

async fn read_directory(
    mut store: GuestStore<'_>,
    fd: Fd,
) -> Result<(StreamReader<DirectoryEntry>, Outcome)> {
    let guest = store.data_mut();
    let opened: FsResult<_> = async {
        replace_tmp_placeholder(guest, fd.rep()).await?;
        let listing = functions::read_directory(guest, fd).await?;
        Ok(guest.table.delete(listing)?)
    }
    .await;
    let (error, outcome) = outcome(&mut store)?;
    let entries = match to_0_3(opened)? {
        Ok(listing) => {
            let system = store.data().process.system.clone();
            let (next, error) = (next_entry(listing, system), Some(error));
            StreamReader::new(store, Entries { next, error })?
        }
        Err(code) => {
            let _ = error.send(code);
            StreamReader::new(store, std::iter::empty())?
        }
    };
    Ok((entries, outcome))
}

struct Entries {
    next: BoxFuture<'static, Next>,
    error: Option<oneshot::Sender<ErrorCode>>,
}

type Next = (FsResult<Option<old::DirectoryEntry>>, Listing, Arc<System>);

fn next_entry(mut listing: Listing, system: Arc<System>) -> BoxFuture<'static, Next> {
    Box::pin(async move { (listing.next(&system).await, listing, system) })
}

impl StreamProducer<Guest> for Entries {
    type Item = DirectoryEntry;
    type Buffer = Option<DirectoryEntry>;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        _: GuestStore<'a>,
        mut destination: Destination<'a, DirectoryEntry, Self::Buffer>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        let (entry, listing, system) = match self.next.as_mut().poll(cx) {
            Poll::Ready(next) => next,
            Poll::Pending if finish => return Poll::Ready(Ok(StreamResult::Cancelled)),
            Poll::Pending => return Poll::Pending,
        };
        self.next = next_entry(listing, system);
        let entry = to_0_3(entry)?.unwrap_or_else(|code| {
            self.error.take().map(|sender| sender.send(code));
            None
        });
        let Some(old::DirectoryEntry { type_, name }) = entry else {
            self.error = None;
            return Poll::Ready(Ok(StreamResult::Dropped));
        };
        let type_ = match type_ {
            old::DescriptorType::RegularFile => DescriptorType::RegularFile,
            old::DescriptorType::Directory => DescriptorType::Directory,
            old::DescriptorType::SymbolicLink => DescriptorType::SymbolicLink,
            old::DescriptorType::BlockDevice => DescriptorType::BlockDevice,
            old::DescriptorType::CharacterDevice => DescriptorType::CharacterDevice,
            _ => DescriptorType::Other(None),
        };
        destination.set_buffer(Some(DirectoryEntry { type_, name }));
        Poll::Ready(Ok(StreamResult::Completed))
    }
}
