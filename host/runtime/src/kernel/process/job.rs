//! The kinds of work that wait in a process's queue.

use std::sync::Arc;

use wasmtime::component::ResourceAny;

use super::Process;
use crate::kernel::Attachment;
use crate::kernel::call::{Call, Request};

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
}
