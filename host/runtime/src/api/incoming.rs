//! Streams and futures that the embedding program gets from a guest.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bindery_parcel::types::{Kind, Type};
use bindery_parcel::{Batch, Parcel};

use super::invoke::HostHandle;
use crate::kernel::call::{Handle, PipeReader};
use crate::kernel::process::Process;
use crate::model::{Error, Result};

/// Reads a pipe for the operator.
pub(super) struct Items {
    reader: PipeReader,
    unread: Batch<Handle>,
    operator: Arc<Process>,
}

impl Items {
    /// None if the handle is not a stream or a future.
    pub fn of(handle: &HostHandle) -> Option<Self> {
        Some(Self {
            reader: handle.node.take_stream()?,
            unread: Batch::of_bytes(&[]),
            operator: handle.operator.clone(),
        })
    }

    pub fn ty(&self) -> &Type {
        self.reader.ty()
    }

    pub fn is_bytes(&self) -> bool {
        is_bytes(self.ty())
    }

    /// Gives at most `count` items, one after another.
    pub fn poll_take(
        &mut self,
        cx: &mut Context,
        count: usize,
    ) -> Poll<Option<Result<Parcel<HostHandle>>>> {
        // A writer on another thread may never let the pipe run dry.
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        if self.unread.is_empty() {
            match ready!(self.reader.poll_next(cx, &self.operator)) {
                Some(batch) => self.unread = batch?,
                None => return Poll::Ready(None),
            }
        }
        budget.made_progress();
        let batch = self.unread.take(self.reader.ty().payload(), count);
        let parcel = batch
            .map_err(|it| Error::Invalid(it.to_string()))?
            .into_parcel();
        Poll::Ready(Some(Ok(HostHandle::all_in(parcel, &self.operator))))
    }
}

pub(super) fn is_bytes(ty: &Type) -> bool {
    matches!(
        (ty.kind(), ty.payload().map(Type::kind)),
        (Kind::Stream(_), Some(Kind::U8))
    )
}
