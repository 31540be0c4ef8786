//! Objects that the embedding program implements.

use std::fmt;
use std::sync::Arc;

use bindery_parcel::Parcel;
use futures::future::BoxFuture;

use super::interface::Interface;
use super::value::{Reader, Value, Writer};
use crate::api::Binder;
use crate::api::invoke::{Argument, HostHandle};
use crate::kernel::call::{Handle, HostedObject, NodeRef};
use crate::kernel::process::Process;
use crate::model::{Identity, RemoteError, Result};

type Answer = BoxFuture<'static, Result<Writer>>;

/// A value of yours that implements an interface, as the generated function `object` gives it.
///
/// [`Host::binder`](crate::Host::binder) makes a binder of it, and a
/// [`SystemService`](crate::SystemService) a service.
///
/// Calls begin in the order that they came, and go on beside each other from their first await, up
/// to `limits.concurrent-calls` for each calling package. So do not block in one. A call goes on if
/// its caller leaves, but its future is dropped after the caller's `timeouts.call`, or when its
/// system service is stopped. A panic fails that call alone.
///
/// The calls that a method makes are the operator's, and pass every access check.
#[must_use]
pub struct Object {
    interface: &'static Interface,
    answer: Box<dyn Fn(usize, Call, Arguments) -> Answer + Send + Sync>,
}

/// The call that a method of an [`Object`] is answering.
pub struct Call {
    caller: Arc<Process>,
    operator: Arc<Process>,
}

impl Call {
    /// Who is calling. It cannot be forged.
    pub fn caller(&self) -> &Identity {
        &self.caller.identity
    }

    /// Whether the caller asked for this permission, and was granted it.
    pub fn caller_has_permission(&self, permission: &str) -> bool {
        self.caller.has_permission(permission)
    }

    /// As [`Host::binder`](crate::Host::binder). An object that held a `Host` for that would keep
    /// it running.
    pub fn binder(&self, object: Object) -> Binder {
        object.into_binder(&self.operator)
    }
}

impl Object {
    pub(in crate::api) fn into_binder(self, operator: &Arc<Process>) -> Binder {
        Binder(HostHandle {
            node: NodeRef::hosted(operator, self.hosted_by(operator)),
            operator: operator.clone(),
        })
    }

    pub(in crate::api) fn hosted_by(self, operator: &Arc<Process>) -> Arc<HostedObject> {
        let (Self { interface, answer }, runtime) = (self, operator.system.runtime().clone());
        let operator = operator.clone();
        let implementation = move |index: usize, caller, parcel| -> BoxFuture<'static, _> {
            let call = Call {
                caller,
                operator: operator.clone(),
            };
            let arguments = Arguments {
                parcel,
                has_target: interface.is_binder,
                operator: operator.clone(),
            };
            let (answer, operator) = (answer(index, call, arguments), operator.clone());
            Box::pin(async move {
                let result = answer
                    .await
                    .map_err(|it| Box::new(it.into_remote()).said_by_callee())?;
                let ty = &interface.functions[index].signature.result;
                Ok(Argument::check_all(result.0, ty, &operator).map_err(RemoteError::Failed)?)
            })
        };
        HostedObject::new(interface.table.clone(), Box::new(implementation), runtime)
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Object")
            .field(&self.interface.name.as_str())
            .finish()
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Call")
            .field("caller", self.caller())
            .finish_non_exhaustive()
    }
}

pub struct Arguments {
    parcel: Parcel<Handle>,
    has_target: bool,
    operator: Arc<Process>,
}

impl Arguments {
    pub fn read<T>(self, read: impl FnOnce(&mut Reader<'_>) -> Result<T>) -> Result<T> {
        Reader::with(&self.parcel, &self.operator, None, |from| {
            if self.has_target {
                from.handle()?;
            }
            read(from)
        })
    }
}

pub fn object<S: Send + Sync + 'static>(
    interface: &'static Interface,
    server: S,
    answer: fn(Arc<S>, usize, Call, Arguments) -> Answer,
) -> Object {
    let server = Arc::new(server);
    let answer =
        Box::new(move |index, call, arguments| answer(server.clone(), index, call, arguments));
    Object { interface, answer }
}

pub fn reply(value: impl Value) -> Result<Writer> {
    let mut writer = Writer::default();
    writer.write(&value);
    Ok(writer)
}

pub fn reply_or_fail<T: Value>(outcome: Result<T>) -> Result<Writer> {
    reply(Ok::<T, ()>(outcome?))
}
