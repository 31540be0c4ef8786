//! Gives a guest the items that it reads.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use wasmtime::component::{Destination, FutureProducer, StreamProducer, StreamResult, VecBuffer};
use wasmtime::{Result, StoreContextMut, format_err};

use super::ItemSource;
use super::slot::Token;
use crate::{Batch, GuestHandle};

pub(super) struct Producer<I> {
    source: Box<dyn ItemSource>,
    /// What the guest has yet to read of the latest batch.
    unread: Batch<GuestHandle>,
    item: PhantomData<fn() -> I>,
}

impl<I> Producer<I> {
    pub fn new(source: Box<dyn ItemSource>) -> Self {
        Self {
            source,
            unread: Batch::of_bytes(&[]),
            item: PhantomData,
        }
    }

    /// Waits until there are items to read. Gives the result of the read if there will be none.
    fn poll_fill<T>(
        &mut self,
        cx: &mut Context<'_>,
        store: &mut StoreContextMut<'_, T>,
        is_cancelled: bool,
    ) -> Poll<Result<Option<StreamResult>>> {
        if self.unread.is_empty() {
            match self.source.poll_next(cx, store.data_mut())? {
                Poll::Ready(Some(batch)) => self.unread = batch,
                Poll::Ready(None) => return Poll::Ready(Ok(Some(StreamResult::Dropped))),
                Poll::Pending if is_cancelled => {
                    return Poll::Ready(Ok(Some(StreamResult::Cancelled)));
                }
                Poll::Pending => return Poll::Pending,
            }
        }
        Poll::Ready(Ok(None))
    }
}

impl<T> StreamProducer<T> for Producer<u8> {
    type Item = u8;
    type Buffer = Option<u8>;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut store: StoreContextMut<'a, T>,
        destination: Destination<'a, u8, Self::Buffer>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        if let Some(result) = ready!(self.poll_fill(cx, &mut store, finish))? {
            return Poll::Ready(Ok(result));
        }
        let mut destination = destination.as_direct(store, self.unread.len());
        let count = self.unread.take_bytes(destination.remaining());
        destination.mark_written(count);
        Poll::Ready(Ok(StreamResult::Completed))
    }
}

impl<T, I: Token> StreamProducer<T> for Producer<I> {
    type Item = I;
    type Buffer = VecBuffer<I>;

    fn poll_produce<'a>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut store: StoreContextMut<'a, T>,
        mut destination: Destination<'a, I, Self::Buffer>,
        finish: bool,
    ) -> Poll<Result<StreamResult>> {
        if let Some(result) = ready!(self.poll_fill(cx, &mut store, finish))? {
            return Poll::Ready(Ok(result));
        }
        // A guest that has passed the stream on has no buffer. A read of nothing only waits.
        let space = destination.remaining(&mut store).unwrap_or(usize::MAX);
        if space > 0 {
            let Self { source, unread, .. } = &mut *self;
            let batch = unread.take(source.ty().payload(), space)?;
            let mut tokens = Vec::with_capacity(batch.len());
            let count = batch.len();
            tokens.push(I::first_of(batch));
            tokens.resize_with(count, I::default);
            destination.set_buffer(tokens.into());
        }
        Poll::Ready(Ok(StreamResult::Completed))
    }
}

impl<T, I: Token> FutureProducer<T> for Producer<I> {
    type Item = I;

    fn poll_produce(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut store: StoreContextMut<'_, T>,
        finish: bool,
    ) -> Poll<Result<Option<I>>> {
        Poll::Ready(match ready!(self.poll_fill(cx, &mut store, finish))? {
            None => Ok(Some(I::first_of(self.unread.take(None, usize::MAX)?))),
            Some(StreamResult::Cancelled) => Ok(None),
            Some(_) => Err(format_err!("a future that it read was never given a value")),
        })
    }
}
