//! Typed clients.

use std::fmt;
use std::sync::Arc;

use bindery_parcel::types::ErrorType;

use super::interface::Interface;
use super::value::{Encode, Reader, Value, Writer};
use crate::api::connection::MAX_ATTEMPTS;
use crate::api::invoke::{Argument, HostHandle, Invocation};
use crate::api::{Binder, Connection, Host};
use crate::kernel::call::NodeRef;
use crate::kernel::process::Process;
use crate::model::{Error, Intent, RemoteError, Result};

/// The `Client` that [`generate!`](crate::generate) makes for each interface.
///
/// Get one from [`Host::connect`], [`Connection::into_client`] or [`Binder::client`]. Each compares
/// the types with the callee's, and gives [`RemoteError::WrongInterface`] if they differ. A function
/// that an older callee lacks fails only when it is called.
///
/// Clones share one connection, which ends with the last of them. Do not implement this trait.
pub trait Client: Sized {
    /// The connection that it follows. None if it was made from a binder.
    fn connection(&self) -> Option<&Connection> {
        match &self.__proxy().target {
            Target::Service(connection) => Some(connection),
            Target::Node(_) => None,
        }
    }

    #[doc(hidden)]
    fn __interface() -> &'static Interface;
    #[doc(hidden)]
    fn __new(proxy: Proxy) -> Self;
    #[doc(hidden)]
    fn __proxy(&self) -> &Proxy;
}

impl Host {
    /// [Binds](Self::bind) a service, waits until it is up, and gives a typed client for it.
    pub async fn connect<C: Client>(&self, service: impl Into<Intent>) -> Result<C> {
        self.bind(service).await?.into_client().await
    }
}

impl Connection {
    /// Waits until the service is up, and gives a typed client that follows it as this does.
    pub async fn into_client<C: Client>(self) -> Result<C> {
        let interface = C::__interface();
        interface.check_against(&self.target(interface.is_binder).await?.table)?;
        let target = Target::Service(self.into());
        Ok(C::__new(Proxy { target, interface }))
    }
}

impl Binder {
    /// A typed client for this object.
    pub fn client<C: Client>(&self) -> Result<C> {
        let (target, interface) = (Target::Node(self.0.clone()), C::__interface());
        if !interface.is_binder {
            let why = "only a binder interface is called through a binder, and each function of \
                       one takes a `borrow<binder>` first; use `Host::connect` for a plain one";
            return Err(RemoteError::WrongInterface(why.into()).into());
        }
        interface.check_against(&self.0.node.table)?;
        Ok(C::__new(Proxy { target, interface }))
    }
}

#[derive(Clone)]
pub struct Proxy {
    target: Target,
    interface: &'static Interface,
}

#[derive(Clone)]
enum Target {
    Service(Arc<Connection>),
    /// An object, or one run of a service.
    Node(HostHandle),
}

impl Proxy {
    /// `arguments` writes all but the target binder.
    #[inline]
    pub async fn call<R: Value>(
        &self,
        function: usize,
        arguments: impl Fn(&mut Writer),
    ) -> Result<R> {
        let function = &*self.interface.functions[function];
        for _ in 0..MAX_ATTEMPTS {
            let current;
            let (operator, target): (&Arc<Process>, &NodeRef) = match &self.target {
                Target::Node(handle) => (&handle.operator, &handle.node),
                Target::Service(connection) => {
                    current = connection.target(self.interface.is_binder).await?;
                    (connection.operator(), &current)
                }
            };
            let (call, mut writer) = (
                Invocation {
                    operator,
                    target,
                    function,
                },
                Writer::default(),
            );
            if let Some(target) = call.first_argument() {
                writer.0.handles.push(target);
            }
            arguments(&mut writer);
            if let Some(result) = call.send_for_handles(writer.0).await? {
                let service = Some(target).filter(|it| it.is_service());
                return Reader::with(&result, operator, service, |from| {
                    // An `err` has become the call's own error, so this is the tag of `ok`.
                    if function.signature.error_type() == ErrorType::Remote {
                        from.tag(2)?;
                    }
                    from.read()
                });
            }
            match &self.target {
                Target::Service(connection) => connection.check_resend(&call)?,
                Target::Node(_) => break,
            }
        }
        Err(RemoteError::DeadObject.into())
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.target {
            Target::Service(connection) => connection.fmt(f),
            Target::Node(handle) => handle.node.fmt(f),
        }
    }
}

/// A resource, with the service that has its methods.
#[derive(Clone)]
pub struct ResourceProxy {
    handle: HostHandle,
    service: Option<NodeRef>,
}

impl ResourceProxy {
    pub fn proxy(&self, interface: &'static Interface) -> Result<Proxy> {
        let owner = &self.handle.node.owner;
        let given_by = self
            .service
            .clone()
            .filter(|it| Arc::ptr_eq(&it.owner, owner));
        // It may have come by way of a third process.
        let node = given_by.or_else(|| service_with(&self.handle.node, interface));
        let node = node.ok_or_else(|| {
            let name = &interface.name;
            Error::Invalid(format!(
                "this resource can only be passed on, since no client of {name} gave it"
            ))
        })?;
        let operator = self.handle.operator.clone();
        let target = Target::Node(HostHandle { node, operator });
        Ok(Proxy { target, interface })
    }
}

/// The service that offers the interface, among those of the component that defined the resource.
fn service_with(resource: &NodeRef, interface: &Interface) -> Option<NodeRef> {
    let owner = Some(&resource.owner).filter(|it| !it.is_remote())?;
    let mut services = owner.package().services.iter();
    let service = services.find(|it| {
        it.component == resource.component && interface.check_against(&it.plain).is_ok()
    })?;
    Some(NodeRef::service(
        owner,
        service.component,
        service.plain.clone(),
    ))
}

impl Encode for ResourceProxy {
    fn encode(&self, to: &mut Writer) {
        to.0.handles.push(Argument::Held(self.handle.clone()));
    }
}

impl Value for ResourceProxy {
    fn decode(from: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            handle: from.handle()?,
            service: from.service.cloned(),
        })
    }
}

impl PartialEq for ResourceProxy {
    fn eq(&self, other: &Self) -> bool {
        self.handle.node == other.handle.node
    }
}

impl fmt::Debug for ResourceProxy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.handle.node.fmt(f)
    }
}
