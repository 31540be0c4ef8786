//! Bounds the host's memory that a process holds through headers, requests and unread responses.
//!
//! `limits.handles` alone would allow gigabytes. wasmtime-wasi-http does not say when these objects
//! grow or go, so they are measured now and then.

use std::any::Any;

use bytesize::ByteSize;
use http::{HeaderMap, HeaderName, HeaderValue};
use wasmtime::component::ResourceTable;
use wasmtime_wasi_http::p2::types::{
    HostFutureIncomingResponse, HostIncomingResponse, HostOutgoingRequest, HostOutgoingResponse,
};
use wasmtime_wasi_http::{FieldMap, p3};

use super::handle::MAX_WRITE_BYTES;
use crate::kernel::process::Process;

/// One call adds at most a few hundred KiB, so a guest cannot get far past the limit.
pub(super) const CALLS_BETWEEN_CHECKS: usize = 128;

/// Ends the process if it holds more than `limits.memory` in this way.
pub(super) fn check(process: &Process, table: &mut ResourceTable, unread: usize) {
    let held = unread + table.iter_mut().map(|it| size(it)).sum::<usize>();
    if held > process.limits.memory {
        process.fail(&wasmtime::format_err!(
            "holds over {} of headers, requests and responses; drop some, or raise `limits.memory`",
            ByteSize(process.limits.memory as u64)
        ));
    }
}

fn size(object: &dyn Any) -> usize {
    // What has been written to a body cannot be seen, so it counts as full.
    let body = |has_body: bool| usize::from(has_body) * 2 * MAX_WRITE_BYTES;
    if let Some(fields) = object.downcast_ref::<FieldMap>() {
        headers(fields)
    } else if let Some(request) = object.downcast_ref::<HostOutgoingRequest>() {
        let texts = request.authority.iter().chain(&request.path_with_query);
        headers(&request.headers)
            + texts.map(String::len).sum::<usize>()
            + body(request.body.is_some())
    } else if let Some(response) = object.downcast_ref::<HostOutgoingResponse>() {
        headers(&response.headers) + body(response.body.is_some())
    } else if let Some(response) = object.downcast_ref::<HostIncomingResponse>() {
        headers(&response.headers)
    } else if let Some(request) = object.downcast_ref::<p3::Request>() {
        let authority = request.authority.as_ref().map_or(0, |it| it.as_str().len());
        let path = (request.path_with_query.as_ref()).map_or(0, |it| it.as_str().len());
        headers(&request.headers) + authority + path
    } else if let Some(response) = object.downcast_ref::<p3::Response>() {
        headers(&response.headers)
    } else if let Some(future) = object.downcast_ref::<HostFutureIncomingResponse>() {
        // Its response may have arrived.
        usize::from(!matches!(future, HostFutureIncomingResponse::Consumed))
            * super::MAX_HEADER_BYTES
    } else {
        0
    }
}

fn headers(map: &HeaderMap) -> usize {
    let text = map
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len());
    text.sum::<usize>() + map.len() * size_of::<(HeaderName, HeaderValue)>()
}
