//! The kinds of work that wait in a process's queue.

use std::sync::Arc;

use wasmtime::component::ResourceAny;

use super::Process;
use crate::remote::Receipt;
use crate::route::{Call, Request};

pub(crate) enum Job {
    /// The manager's callbacks, as far as this ticket.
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
        /// Set if it came from another host.
        receipt: Option<Box<Receipt>>,
    },
    /// A process that this one has death links to has died.
    PeerDied {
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
