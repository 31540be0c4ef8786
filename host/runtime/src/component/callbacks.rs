//! The callbacks that a component exports, found and type-checked once, at load.

use std::marker::PhantomData;

use bindery_parcel::BinderHandle;
use wasmtime::AsContextMut;
use wasmtime::component::types::{self, ComponentItem};
use wasmtime::component::{
    Component, ComponentExportIndex, ComponentNamedList, Instance, Lift, Lower, Resource, TypedFunc,
};
#[cfg(feature = "http-server")]
use wasmtime_wasi_http::p2::types::{HostIncomingRequest, HostResponseOutparam};
#[cfg(feature = "http-server")]
use wasmtime_wasi_http::p3;

use super::bindings::ContextHandle;
use super::bindings::intents::{ComponentName, Intent};
use super::bindings::service::{StartFlags, StartMode};
use super::bindings::service_connection::Cause;
use super::{InterfaceName, OS_PACKAGE};

type Binder = Resource<BinderHandle>;
type Context = Resource<ContextHandle>;

pub(crate) struct CallbackExport<P, R> {
    pub name: &'static str,
    /// Whether it can await.
    pub is_async: bool,
    index: ComponentExportIndex,
    signature: PhantomData<fn(P) -> R>,
}

impl<P: ComponentNamedList + Lower, R: ComponentNamedList + Lift> CallbackExport<P, R> {
    pub fn func(
        &self,
        instance: Instance,
        store: impl AsContextMut,
    ) -> wasmtime::Result<TypedFunc<P, R>> {
        instance.get_typed_func(store, self.index)
    }
}

pub(crate) const HTTP_HANDLER: &str = "wasi:http/incoming-handler";
/// The same in WASI 0.3.
const ASYNC_HTTP_HANDLER: &str = "wasi:http/handler";

#[cfg(feature = "http-server")]
pub(crate) type HttpHandler = CallbackExport<
    (
        Resource<HostIncomingRequest>,
        Resource<HostResponseOutparam>,
    ),
    (),
>;

#[cfg(feature = "http-server")]
pub(crate) type AsyncHttpHandler = CallbackExport<
    (Resource<p3::Request>,),
    (Result<Resource<p3::Response>, p3::bindings::http::types::ErrorCode>,),
>;

#[derive(Default)]
pub(crate) struct Callbacks {
    pub service: Option<ServiceCallbacks>,
    pub connection: Option<ConnectionCallbacks>,
    pub activity: Option<ActivityCallbacks>,
    pub events: Option<EventCallbacks>,
    pub command: Option<CallbackExport<(), (Result<(), ()>,)>>,
    #[cfg(feature = "http-server")]
    pub http: Option<HttpHandler>,
    #[cfg(feature = "http-server")]
    pub async_http: Option<AsyncHttpHandler>,
}

pub(crate) struct ServiceCallbacks {
    pub create: CallbackExport<(String, Context), ()>,
    pub bind: CallbackExport<(String, Intent), (Option<Binder>,)>,
    pub unbind: CallbackExport<(String, Intent), (bool,)>,
    pub rebind: CallbackExport<(String, Intent), ()>,
    pub start_command: CallbackExport<(String, Option<Intent>, StartFlags, u32), (StartMode,)>,
    pub destroy: CallbackExport<(String,), ()>,
}

pub(crate) struct ConnectionCallbacks {
    pub connected: CallbackExport<(u64, ComponentName, Binder), ()>,
    pub disconnected: CallbackExport<(u64, ComponentName, Cause), ()>,
    pub binding_died: CallbackExport<(u64, ComponentName, Cause), ()>,
    pub null_binding: CallbackExport<(u64, ComponentName), ()>,
}

pub(crate) struct ActivityCallbacks {
    pub create: CallbackExport<(String, Context, Vec<String>), ()>,
    pub destroy: CallbackExport<(String,), ()>,
}

pub(crate) struct EventCallbacks {
    pub application_create: CallbackExport<(), ()>,
    pub binder_died: CallbackExport<(u64,), ()>,
    pub binder_released: CallbackExport<(u64,), ()>,
    pub timer: CallbackExport<(u64,), ()>,
}

impl Callbacks {
    /// Whether only the host calls this export, so that it is not offered to clients.
    pub fn is_callback(interface: &InterfaceName) -> bool {
        interface.as_str().starts_with(OS_PACKAGE) || interface.unversioned() == "wasi:cli/run"
    }

    pub fn is_http_handler(interface: &InterfaceName) -> bool {
        [HTTP_HANDLER, ASYNC_HTTP_HANDLER].contains(&interface.unversioned())
    }

    /// `linked` is the component's type with the host's resources filled in.
    pub fn add(
        &mut self,
        component: &Component,
        linked: &types::Component,
        interface: &InterfaceName,
    ) -> Result<(), String> {
        let exports = Exports {
            component,
            linked,
            interface,
        };
        let is = |name: &str| interface.matches(name);
        let is_os = |name: &str, is_taken: bool| {
            let names = ["", "async-"].map(|it| format!("{OS_PACKAGE}{it}{name}@0.1.0"));
            match names.iter().any(|it| is(it)) {
                true if is_taken => Err(format!("export {name} or async-{name}, and not both")),
                is_it => Ok(is_it),
            }
        };
        #[cfg(feature = "http-server")]
        if is("wasi:http/incoming-handler@0.2.0") {
            self.http = Some(exports.callback("handle")?);
            return Ok(());
        } else if is("wasi:http/handler@0.3.0") {
            self.async_http = Some(exports.callback("handle")?);
            return Ok(());
        }
        if is_os("service", self.service.is_some())? {
            self.service = Some(ServiceCallbacks {
                create: exports.callback("on-create")?,
                bind: exports.callback("on-bind")?,
                unbind: exports.callback("on-unbind")?,
                rebind: exports.callback("on-rebind")?,
                start_command: exports.callback("on-start-command")?,
                destroy: exports.callback("on-destroy")?,
            });
        } else if is_os("service-connection", self.connection.is_some())? {
            self.connection = Some(ConnectionCallbacks {
                connected: exports.callback("on-service-connected")?,
                disconnected: exports.callback("on-service-disconnected")?,
                binding_died: exports.callback("on-binding-died")?,
                null_binding: exports.callback("on-null-binding")?,
            });
        } else if is_os("activity", self.activity.is_some())? {
            self.activity = Some(ActivityCallbacks {
                create: exports.callback("on-create")?,
                destroy: exports.callback("on-destroy")?,
            });
        } else if is_os("events", self.events.is_some())? {
            self.events = Some(EventCallbacks {
                application_create: exports.callback("on-application-create")?,
                binder_died: exports.callback("on-binder-died")?,
                binder_released: exports.callback("on-binder-released")?,
                timer: exports.callback("on-timer")?,
            });
        } else if is("wasi:cli/run@0.2.0") || is("wasi:cli/run@0.3.0") {
            // A program for 0.3 may also export the `run` of its 0.2 standard library, unused.
            if self.command.as_ref().is_none_or(|it| !it.is_async) {
                self.command = Some(exports.callback("run")?);
            }
        } else {
            return Err("this host has no such callback interface".into());
        }
        Ok(())
    }
}

struct Exports<'a> {
    component: &'a Component,
    linked: &'a types::Component,
    interface: &'a InterfaceName,
}

impl Exports<'_> {
    fn callback<P, R>(&self, name: &'static str) -> Result<CallbackExport<P, R>, String>
    where
        P: ComponentNamedList + Lower,
        R: ComponentNamedList + Lift,
    {
        let (func, index) = self
            .find(name)
            .ok_or_else(|| format!("it has no function `{name}`"))?;
        func.typecheck::<P, R>(&self.linked.instance_type())
            .map_err(|error| format!("`{name}` has the wrong type: {error:#}"))?;
        Ok(CallbackExport {
            name,
            is_async: func.async_(),
            index,
            signature: PhantomData,
        })
    }

    fn find(&self, name: &str) -> Option<(types::ComponentFunc, ComponentExportIndex)> {
        let (engine, interface) = (self.component.engine(), self.interface.as_str());
        let ComponentItem::ComponentInstance(ty) = self.linked.get_export(engine, interface)?.ty
        else {
            return None;
        };
        let ComponentItem::ComponentFunc(func) = ty.get_export(engine, name)?.ty else {
            return None;
        };
        let interface = self.component.get_export_index(None, interface)?;
        Some((
            func,
            self.component.get_export_index(Some(&interface), name)?,
        ))
    }
}
