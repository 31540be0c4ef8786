//! Takes the items that a guest writes.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

use wasmtime::component::{FutureConsumer, Source, StreamConsumer, StreamResult};
use wasmtime::{AsContextMut, Result, StoreContextMut, format_err};

use super::ItemSink;
use super::slot::{Reading, Slot, Written, with_limits};
use crate::{Batch, BatchLimits, Parcel};

pub(super) struct Consumer<I> {
    sink: Box<dyn ItemSink>,
    item: PhantomData<fn() -> I>,
}

/// The Rust type that stands for an item.
pub(super) trait Item: Sized + Send + Sync + 'static {
    /// Takes at least one item from `source`, which has at least `limits.items`.
    fn read<T>(
        source: Source<'_, Self>,
        store: StoreContextMut<'_, T>,
        limits: BatchLimits,
    ) -> Result<Written>;
}

impl Item for u8 {
    fn read<T>(
        mut source: Source<'_, u8>,
        mut store: StoreContextMut<'_, T>,
        limits: BatchLimits,
    ) -> Result<Written> {
        let mut source = source.reborrow().as_direct(store.as_context_mut());
        let bytes = source.remaining();
        let batch = Batch::of_bytes(&bytes[..bytes.len().min(limits.bytes).min(limits.message)]);
        source.mark_read(batch.len());
        Ok(Ok(batch))
    }
}

impl Item for () {
    fn read<T>(
        mut source: Source<'_, ()>,
        store: StoreContextMut<'_, T>,
        limits: BatchLimits,
    ) -> Result<Written> {
        source.read(store, &mut Reading::new(limits.items))?;
        Ok(Ok(Batch::new(Parcel::default(), limits.items)))
    }
}

impl Item for Slot {
    fn read<T>(
        mut source: Source<'_, Slot>,
        store: StoreContextMut<'_, T>,
        limits: BatchLimits,
    ) -> Result<Written> {
        let mut reading = Reading::new(limits.items);
        with_limits(limits, || source.read(store, &mut reading))?;
        let written = reading.first.and_then(|slot| slot.0).map(|it| *it);
        written.ok_or_else(|| format_err!("passed on a stream in the middle of a batch"))
    }
}

impl<I: Item> Consumer<I> {
    pub fn new(sink: Box<dyn ItemSink>) -> Self {
        Self {
            sink,
            item: PhantomData,
        }
    }

    /// Returns whether the stream goes on.
    fn forward<T>(
        &mut self,
        mut store: StoreContextMut<'_, T>,
        source: Source<'_, I>,
        mut limits: BatchLimits,
    ) -> Result<bool> {
        limits.items = limits.items.min(source.remaining(&mut store));
        // A write of nothing only waits for the reader.
        if limits.items == 0 {
            return Ok(true);
        }
        let written = I::read(source, store.as_context_mut(), limits)?;
        self.sink.send(store.data_mut(), written)
    }
}

impl<T, I: Item> StreamConsumer<T> for Consumer<I> {
    type Item = I;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        store: StoreContextMut<'_, T>,
        source: Source<'_, I>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        Poll::Ready(Ok(match self.sink.poll_space(cx) {
            Poll::Ready(Some(limits)) if self.forward(store, source, limits)? => {
                StreamResult::Completed
            }
            Poll::Ready(_) => StreamResult::Dropped,
            Poll::Pending if finish => StreamResult::Cancelled,
            Poll::Pending => return Poll::Pending,
        }))
    }
}

impl<T, I: Item> FutureConsumer<T> for Consumer<I> {
    type Item = I;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        store: StoreContextMut<'_, T>,
        source: Source<'_, I>,
        finish: bool,
    ) -> Poll<Result<()>> {
        /// wasmtime gives no way to refuse a future's value, so only its handles are taken.
        const UNWANTED: BatchLimits = BatchLimits {
            items: 1,
            bytes: 0,
            message: 0,
        };
        match self.sink.poll_space(cx) {
            Poll::Ready(limits) => Poll::Ready(
                self.forward(store, source, limits.unwrap_or(UNWANTED))
                    .map(drop),
            ),
            Poll::Pending if finish => Poll::Ready(Ok(())),
            Poll::Pending => Poll::Pending,
        }
    }
}
