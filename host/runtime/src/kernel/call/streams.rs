//! Joins a guest's streams and futures to pipes.

use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bindery_parcel::types::{Kind, Type};
use bindery_parcel::{
    Batch, BatchLimits, GuestHandle, GuestStream, ItemSink, ItemSource, Outgoing, Parcel,
    StreamEnd, TooLarge,
};
use wasmtime::{AsContextMut, Result, bail, format_err};

use super::pipe::{PipeReader, PipeWriter, pipe};
use super::request::too_large;
use super::{Failure, NodeRef};
use crate::component::Values;
use crate::kernel::process::{Guest, GuestStore, Process};
use crate::model::{EventKind, RemoteError};

/// The streams that a guest has sent, until the next turn of its event loop. Joining one to its
/// pipe takes the whole Store, which the code that exports handles does not have.
#[derive(Default)]
pub(super) struct SentStreams(Vec<(Outgoing, Option<Sink>)>);

impl SentStreams {
    /// Gives the node that stands for the stream on its way. Without a type, the stream is closed.
    pub fn add(
        &mut self,
        stream: &GuestStream,
        ty: Option<Type>,
        sender: &Arc<Process>,
        component: usize,
    ) -> Result<Option<NodeRef>> {
        let reader = match stream.take() {
            Some(StreamEnd::Outgoing(outgoing)) => {
                let (writer, reader) = ty.map(|ty| pipe(ty, sender)).unzip();
                let sink = writer.map(|writer| Sink { writer, component });
                self.0.push((outgoing, sink));
                sender.wake_event_loop();
                reader
            }
            // It is in an item of a stream that the guest has passed on, and was never lowered.
            Some(StreamEnd::Incoming(source)) => {
                let source = (source as Box<dyn Any>).downcast::<Source>();
                source.ok().map(|it| it.reader)
            }
            None => bail!("sent a stream twice"),
        };
        Ok(reader.map(|reader| NodeRef::stream(sender, reader)))
    }
}

pub(crate) fn connect_sent_streams(store: &mut GuestStore<'_>) -> Result<()> {
    for (outgoing, sink) in std::mem::take(&mut store.data_mut().handles.sent_streams.0) {
        match sink {
            Some(sink) => outgoing.connect(store.as_context_mut(), Box::new(sink))?,
            None => outgoing.close(store.as_context_mut())?,
        }
    }
    Ok(())
}

/// Counts the streams that a guest has received, each of which holds a clone.
#[derive(Default)]
pub(super) struct ReceivedStreams(Option<Arc<()>>);

impl ReceivedStreams {
    pub fn check_capacity(&self, more: usize, holder: &Process) -> Result<(), RemoteError> {
        let held = self.0.as_ref().map_or(0, |it| Arc::strong_count(it) - 1);
        let (name, limit) = (&holder.identity.process, holder.limits.streams);
        if more == 0 || held + more <= limit {
            return Ok(());
        }
        Err(RemoteError::TooLarge(format!(
            "{name} would hold more than {limit} streams and futures; drop some, or raise \
             `limits.streams`"
        )))
    }

    /// The stream that `node` stands for, as one of the receiver's components will read it.
    pub fn add(&mut self, node: &NodeRef, component: usize) -> Result<GuestHandle, Failure> {
        let taken = || RemoteError::Failed("a stream or a future can be passed only once".into());
        let source = Box::new(Source {
            reader: node.take_stream().ok_or_else(taken)?,
            component,
            _counted: self.0.get_or_insert_default().clone(),
        });
        Ok(GuestHandle::Stream(GuestStream::new(StreamEnd::Incoming(
            source,
        ))))
    }
}

fn guest_in(data: &mut dyn Any) -> Result<&mut Guest> {
    (data.downcast_mut()).ok_or_else(|| format_err!("a stream is in a Store of another kind"))
}

struct Sink {
    writer: PipeWriter,
    component: usize,
}

impl ItemSink for Sink {
    fn poll_space(&mut self, cx: &mut Context<'_>) -> Poll<Option<BatchLimits>> {
        self.writer.poll_space(cx)
    }

    fn send(
        &mut self,
        data: &mut dyn Any,
        batch: Result<Batch<GuestHandle>, Box<TooLarge<GuestHandle>>>,
    ) -> Result<bool> {
        let Guest {
            handles, process, ..
        } = guest_in(data)?;
        let count = batch.as_ref().map_or(0, Batch::len);
        let (lifted, values) = (
            batch.map(Batch::into_parcel),
            Values::Item(self.writer.ty()),
        );
        if let Some(parcel) = handles.export_handles(lifted, values, process, self.component)? {
            return Ok(self.writer.send(Batch::new(parcel, count)));
        }
        if !self.writer.is_closed() {
            let what = format!("item of a {}", self.writer.ty().kind().keyword());
            let error = *too_large(&what, self.writer.message_limit());
            process.emit(|| EventKind::LimitReached {
                reason: error.to_string(),
            });
            self.writer.end(Err(error));
        }
        Ok(false)
    }
}

struct Source {
    reader: PipeReader,
    component: usize,
    _counted: Arc<()>,
}

impl Source {
    /// A stream that was cut short ends with an error if its items can hold one. A future must.
    fn fail(&mut self, error: &RemoteError) -> Result<Option<Batch<GuestHandle>>> {
        self.reader.close();
        let ty = self.reader.ty();
        match (Parcel::failed_item(ty, error), ty.kind()) {
            (None, Kind::Future(_)) => {
                bail!("the `{ty}` that it read failed, and has no error to return: {error}")
            }
            (item, _) => Ok(item.map(|item| Batch::new(item, 1))),
        }
    }
}

impl ItemSource for Source {
    fn ty(&self) -> &Type {
        self.reader.ty()
    }

    fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
        data: &mut dyn Any,
    ) -> Poll<Result<Option<Batch<GuestHandle>>>> {
        let Guest {
            handles, process, ..
        } = guest_in(data)?;
        let Some(next) = ready!(self.reader.poll_next(cx, process)) else {
            return Poll::Ready(Ok(None));
        };
        let imported = next.map_err(Failure::from).and_then(|batch| {
            let (count, values) = (batch.len(), Values::Item(self.reader.ty()));
            let (parcel, _no_borrows) =
                handles.import_handles(batch.into_parcel(), values, process, self.component)?;
            Ok(Batch::new(parcel, count))
        });
        Poll::Ready(match imported {
            Ok(batch) => Ok(Some(batch)),
            Err(error) => {
                process.trace(|_| EventKind::CallFailed {
                    function: self.reader.ty().to_string(),
                    reason: error.to_string(),
                });
                self.fail(&error)
            }
        })
    }
}
