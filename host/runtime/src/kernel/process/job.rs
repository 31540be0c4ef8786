//! The kinds of work that wait in a process's queue.

use std::sync::Arc;

use futures::future::BoxFuture;
use wasmtime::component::ResourceAny;

use super::{Process, StoreAccess};
use crate::kernel::Attachment;
use crate::kernel::call::{Call, Request, refuse_one_way};
use crate::model::RemoteError;

pub(crate) enum Job {
    /// Runs the manager's queued callbacks, which it numbers in order, up to and including this
    /// one.
    Callbacks {
        up_to: u64,
    },
    Call {
        request: Request,
        call: Arc<Call>,
    },
    OneWay {
        request: Request,
        sender: Arc<Process>,
        /// Set if it came from another host. Dropping it tells that host that the queue has space.
        receipt: Option<Attachment>,
    },
    /// A process that this one has death links to has died.
    WatchedProcessDied {
        serial: u64,
    },
    Released {
        component: usize,
        cookie: u64,
    },
    /// Runs the destructor of a resource that its last holder has dropped.
    Destroy {
        component: usize,
        resource: ResourceAny,
    },
    /// Only in a pool's queue.
    Request(Arc<dyn HostRequest>),
    /// Tells a worker to take a job from its pool.
    TakeFromPool,
}

/// Work from outside that is not a parcel, because its arguments are resources in the Store of the
/// worker that runs it. An HTTP request is one.
pub(crate) trait HostRequest: Send + Sync {
    /// An `Err` is a trap, which ends the worker.
    fn run<'a>(&'a self, access: StoreAccess<'a>) -> BoxFuture<'a, wasmtime::Result<()>>;

    /// Its worker has died, or none could start.
    fn fail(&self, error: RemoteError);

    /// Its pool ended before it began, so it is safe to send again.
    fn return_unsent(&self);
}

impl Job {
    pub(super) fn call(&self) -> Option<&Arc<Call>> {
        match self {
            Self::Call { call, .. } => Some(call),
            _ => None,
        }
    }

    /// Whether it is a two-way or a one-way call.
    pub(super) fn is_any_call(&self) -> bool {
        matches!(self, Self::Call { .. } | Self::OneWay { .. })
    }

    pub(super) fn is_call(&self, call: &Arc<Call>) -> bool {
        self.call().is_some_and(|it| Arc::ptr_eq(it, call))
    }

    /// Fails a job that has been taken out of the queue of a process that lives on.
    pub(super) fn refuse(self, error: RemoteError) {
        match self {
            Self::Call { call, .. } => call.fail(error),
            Self::OneWay {
                request, sender, ..
            } => refuse_one_way(&sender, &request, &error),
            Self::Request(request) => request.fail(error),
            _ => {}
        }
    }
}
