//! `wasi:http` 0.3. Its requests pass the same gate as those of 0.2, and go the same way.

use http::uri::{PathAndQuery, Scheme};
use wasmtime::Result;
use wasmtime::component::{Accessor, Linker, Resource};
use wasmtime_wasi_http::WasiHttp;
use wasmtime_wasi_http::p3::bindings::http::client::HostWithStore as _;
use wasmtime_wasi_http::p3::bindings::http::types::{
    self, ErrorCode, HostFields as _, HostRequest as _, Method,
};
use wasmtime_wasi_http::p3::{Request, Response};

use super::failure::Failure;
use super::replaced::{MAX_METHOD_BYTES, then_shrink};
use super::report::Target;
use super::rules::Origin;
use super::{State, view};
use crate::capabilities::wasi::{ASYNC_VERSION, to_wit};
use crate::kernel::process::{Guest, GuestStore, StoreAccess};

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> Result<()> {
    types::add_to_linker::<_, WasiHttp>(linker, view)?;
    let mut types = linker.instance(&format!("wasi:http/types@{ASYNC_VERSION}"))?;
    types.func_wrap(
        "[method]request.set-method",
        |mut store: GuestStore, (request, method)| match method {
            Method::Other(name) if name.len() > MAX_METHOD_BYTES => Ok((Err(()),)),
            method => Ok((view(store.data_mut()).set_method(request, method)?,)),
        },
    )?;
    types.func_wrap(
        "[method]fields.set",
        |mut store: GuestStore, (fields, name, values)| {
            then_shrink(store.data_mut(), fields, |view, it| {
                to_wit(view.set(it, name, values))
            })
        },
    )?;
    types.func_wrap(
        "[method]fields.delete",
        |mut store: GuestStore, (fields, name)| {
            then_shrink(store.data_mut(), fields, |view, it| {
                to_wit(view.delete(it, name))
            })
        },
    )?;
    types.func_wrap(
        "[method]fields.get-and-delete",
        |mut store: GuestStore, (fields, name)| {
            then_shrink(store.data_mut(), fields, |view, it| {
                to_wit(view.get_and_delete(it, name))
            })
        },
    )?;
    linker
        .instance(&format!("wasi:http/client@{ASYNC_VERSION}"))?
        .func_wrap_concurrent("send", |accessor, (request,)| {
            Box::pin(send(accessor, request))
        })
}

async fn send(
    accessor: &Accessor<Guest>,
    request: Resource<Request>,
) -> Result<(Result<Resource<Response>, ErrorCode>,)> {
    let mut access = StoreAccess::Shared(accessor);
    let (target, gate, warning) = access.with(|guest| {
        let target = target_of(guest.table.get_mut(&request)?);
        let gate = guest
            .capabilities
            .get::<State>()
            .sender
            .gate(&guest.process);
        wasmtime::error::Ok((target, gate, guest.task_deadline_warning()))
    })?;
    let admitted = match target {
        Ok(target) => (gate.admit(target, warning).await).map_err(|failure| match failure {
            Failure::Denied => ErrorCode::HttpRequestDenied,
            _ => ErrorCode::ConnectionLimitReached,
        }),
        Err(invalid) => Err(invalid),
    };
    let http = accessor.with_getter::<WasiHttp>(view);
    let exchange = match admitted {
        Ok(exchange) => exchange,
        Err(refusal) => {
            // Its body's streams are closed, so that whoever writes them finds out.
            http.with(|store| {
                <WasiHttp as types::HostRequestWithStore<Guest>>::drop(store, request)
            })?;
            return Ok((Err(refusal),));
        }
    };
    // wasmtime-wasi-http takes the exchange in its first poll, before any other task can run.
    access.with(|guest| guest.capabilities.get::<State>().sender.admitted = Some(exchange));
    let mut response = std::pin::pin!(WasiHttp::send(&http, request));
    let first_poll = futures::poll!(&mut response);
    access.with(|guest| guest.capabilities.get::<State>().sender.admitted = None);
    to_wit(match first_poll {
        std::task::Poll::Ready(response) => response,
        std::task::Poll::Pending => response.await,
    })
}

fn target_of(request: &mut Request) -> Result<Target, ErrorCode> {
    // A tunnel would let the server carry the request on to anywhere.
    if request.method.as_str().eq_ignore_ascii_case("connect") {
        return Err(ErrorCode::HttpRequestMethodInvalid);
    }
    let is_tls = match &request.scheme {
        None => Some(true),
        Some(scheme) if *scheme == Scheme::HTTPS => Some(true),
        Some(scheme) => (*scheme == Scheme::HTTP).then_some(false),
    };
    let origin = is_tls.and_then(|it| Origin::parse(it, request.authority.as_ref()?.as_str()));
    let path = (request.path_with_query).get_or_insert_with(|| PathAndQuery::from_static("/"));
    match origin.filter(|_| path.path().starts_with('/')) {
        Some(origin) => Ok(Target::new(&request.method, origin, path.path())),
        None => Err(ErrorCode::HttpRequestUriInvalid),
    }
}
