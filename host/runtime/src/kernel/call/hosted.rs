//! Objects that the embedding program implements, and running a call to one.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bindery_parcel::Parcel;
use futures::FutureExt;
use futures::future::{BoxFuture, Either, select};
use tokio::runtime::Handle as Runtime;

use super::request::check_size;
use super::serve::{call_event, trace_return};
use super::{Call, Handle, Reply, Request};
use crate::component::FunctionTable;
use crate::kernel::process::{Caller, Process};
use crate::model::{EventKind, RemoteError};

tokio::task_local! {
    static SERVING: Option<Arc<Call>>;
}

/// The call that this task is answering for a hosted object. A call made meanwhile descends from it,
/// and so can nest in the guest that waits.
#[inline]
pub(super) fn being_served() -> Option<Arc<Call>> {
    SERVING.try_with(Clone::clone).ok().flatten()
}

/// Takes the index of a function in the object's table, the caller, and the arguments.
type Implementation =
    Box<dyn Fn(usize, Arc<Process>, Parcel<Handle>) -> BoxFuture<'static, Reply> + Send + Sync>;

pub(crate) struct HostedObject {
    pub table: Arc<FunctionTable>,
    /// None only while this is dropped.
    implementation: Option<Implementation>,
    runtime: Runtime,
}

impl HostedObject {
    pub fn new(
        table: Arc<FunctionTable>,
        implementation: Implementation,
        runtime: Runtime,
    ) -> Arc<Self> {
        let implementation = Some(implementation);
        Arc::new(Self {
            table,
            implementation,
            runtime,
        })
    }
}

impl Drop for HostedObject {
    /// The last reference may go under any lock, and the program's destructor may use the host.
    fn drop(&mut self) {
        let implementation = self.implementation.take();
        self.runtime.spawn(async move { drop(implementation) });
    }
}

/// Runs a call to the operator or to a system service, and answers it.
pub(crate) async fn serve_hosted(process: &Arc<Process>, request: Request, caller: Caller) {
    let (target, index) = (request.target().clone(), request.function);
    let object = match &target.hosted {
        Some(object) => object,
        None => &process.package().hosted_objects[target.component],
    };
    let function = object
        .table
        .at(index)
        .expect("the request was checked against it");
    let sender = caller.process().expect("a call has a sender").clone();
    let args = request.into_args();
    let traced = process.trace(|id| call_event(id, process, &caller, function, &args));

    let implementation = object.implementation.as_ref().expect("it is still held");
    let work = SERVING.scope(
        caller.call().cloned(),
        implementation(index, sender.clone(), args),
    );
    let work = async {
        let end = process.until_hosted_call_must_end(&sender);
        match select(pin!(work), pin!(end)).await {
            Either::Left((reply, _)) => reply,
            Either::Right((error, _)) => Err(error.into()),
        }
    };
    let reply = AssertUnwindSafe(work)
        .catch_unwind()
        .await
        .unwrap_or_else(|panic| {
            process.emit(|| EventKind::Warning {
                message: format!("`{function}` panicked: {}", text_of(&*panic)),
            });
            // The panic's own text may hold what a guest must not know.
            Err(RemoteError::Failed(format!("the host's `{function}` panicked")).into())
        });
    let limit = process.limits.message.min(sender.limits.message);
    let reply = reply.and_then(|result| check_size("result", &result, limit).map(|()| result));
    let reply = trace_return(process, traced, function, reply);
    match caller.call() {
        Some(call) => call.answer(reply),
        None => drop(process.one_way_finished.fetch_add(1, Relaxed)),
    }
}

fn text_of(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(|it| &**it);
    (owned.or_else(|| panic.downcast_ref::<&str>().copied())).unwrap_or("with no message")
}
