//! The functions of `wasi:http/types` that wasmtime-wasi-http 48 gets wrong, or leaves unbounded.

use bytes::Bytes;
use http_body::Frame;
use wasmtime::component::{LinkerInstance, Resource};
use wasmtime_wasi_http::p2::HeaderResult;
use wasmtime_wasi_http::p2::bindings::http::types::{
    ErrorCode, HeaderError, HostFields, HostOutgoingRequest as _, IoError, Method,
};
use wasmtime_wasi_http::p2::body::HostOutgoingBody;
use wasmtime_wasi_http::{Error, FieldMap, WasiHttpCtxView};

use super::{MAX_HEADER_BYTES, view};
use crate::kernel::process::{Guest, GuestStore};

pub(super) const MAX_METHOD_BYTES: usize = 64;
const MAX_AUTHORITY_BYTES: usize = 1024;

pub(super) fn define_in(types: &mut LinkerInstance<Guest>) -> wasmtime::Result<()> {
    types.func_wrap("http-error-code", |mut store: GuestStore, (error,)| {
        Ok((error_code(store.data_mut(), error)?,))
    })?;
    types.func_wrap(
        "[method]outgoing-request.set-method",
        |mut store: GuestStore, (request, method)| match method {
            Method::Other(name) if name.len() > MAX_METHOD_BYTES => Ok((Err(()),)),
            method => Ok((view(store.data_mut()).set_method(request, method)?,)),
        },
    )?;
    types.func_wrap(
        "[method]outgoing-request.set-authority",
        |mut store: GuestStore, (request, authority): (_, Option<String>)| match authority {
            Some(text) if text.len() > MAX_AUTHORITY_BYTES => Ok((Err(()),)),
            authority => Ok((view(store.data_mut()).set_authority(request, authority)?,)),
        },
    )?;
    types.func_wrap(
        "[static]outgoing-body.finish",
        |mut store: GuestStore, (body, trailers)| Ok((finish(store.data_mut(), body, trailers)?,)),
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
    )
}

fn to_wit(changed: HeaderResult<()>) -> wasmtime::Result<(Result<(), HeaderError>,)> {
    match changed {
        Ok(()) => Ok((Ok(()),)),
        Err(error) => Ok((Err(error.downcast()?),)),
    }
}

/// With the original, a body ends alike whether it was finished or its guest died. This always adds
/// trailers, which are [empty](is_finish_mark) if the guest gave none.
fn finish(
    guest: &mut Guest,
    body: Resource<HostOutgoingBody>,
    trailers: Option<Resource<FieldMap>>,
) -> wasmtime::Result<Result<(), ErrorCode>> {
    let body = guest.table.delete(body)?;
    let trailers = trailers.map(|it| guest.table.delete(it)).transpose()?;
    Ok(body.finish(Some(trailers.unwrap_or_default())))
}

/// Whether this last frame of a guest's body says only that it is whole, and is not to be sent.
pub(crate) fn is_finish_mark(frame: &Frame<Bytes>) -> bool {
    frame.trailers_ref().is_some_and(|it| it.is_empty())
}

/// The original finds no code in the errors of its own incoming bodies.
fn error_code(guest: &mut Guest, error: Resource<IoError>) -> wasmtime::Result<Option<ErrorCode>> {
    let error = guest.table.get(&error)?;
    Ok(match error.downcast_ref::<Error>() {
        Some(Error::ConnectionReadTimeout) => Some(ErrorCode::ConnectionReadTimeout),
        Some(_) => Some(ErrorCode::HttpResponseIncomplete),
        None => error.downcast_ref().cloned(),
    })
}

/// A map keeps the space of the values that leave it, which `memory` cannot see. A copy does not.
pub(super) fn then_shrink<T>(
    guest: &mut Guest,
    fields: Resource<FieldMap>,
    change: impl FnOnce(&mut WasiHttpCtxView, Resource<FieldMap>) -> wasmtime::Result<T>,
) -> wasmtime::Result<T> {
    let mut view = view(guest);
    let before = view.table.get(&fields)?.len();
    let changed = change(&mut view, Resource::new_borrow(fields.rep()))?;
    let map = view.table.get_mut(&fields)?;
    if map.len() < before {
        let entries = map
            .iter()
            .map(|(name, value)| (name.clone(), value.clone()));
        *map = FieldMap::new_immutable(view.hooks, entries.collect());
        map.set_mutable(MAX_HEADER_BYTES);
    }
    Ok(changed)
}
