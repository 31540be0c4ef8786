//! `outgoing-handler.handle`: refuses a request, or has wasmtime-wasi-http pass it to an exchange.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use wasmtime::component::Resource;
use wasmtime_wasi_http::p2::bindings::http::outgoing_handler::Host as _;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Method, Scheme};
use wasmtime_wasi_http::p2::types::{HostFutureIncomingResponse, HostOutgoingRequest};
use wasmtime_wasi_http::p2::{HttpError, HttpResult};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use super::body::{Slot, Unread};
use super::exchange::{Exchange, Response};
use super::failure::Failure;
use super::report::{Report, Target};
use super::rules::Origin;
use super::{HttpGrant, State, pool, view};
use crate::capabilities::refusals::Refusals;
use crate::kernel::process::{DeadlineWarning, Guest, Process};
use crate::model::EventKind;

/// Other tasks free a dropped request's slot and close connections, a moment later.
const CLEAN_UP_DELAY: Duration = Duration::from_millis(100);
/// How much a guest may write to a body at once. wasmtime-wasi-http holds two such writes.
pub(super) const MAX_WRITE_BYTES: usize = 64 * 1024;

/// What one process's requests share.
#[derive(Default)]
pub(super) struct Sender {
    slots: Option<Arc<Semaphore>>,
    refusals: Arc<Refusals>,
    pub unread: Unread,
    /// Set only while a request that has been admitted is passed on.
    pub admitted: Option<Exchange>,
}

pub(super) async fn handle(
    guest: &mut Guest,
    request: Resource<HostOutgoingRequest>,
    options: Option<Resource<RequestOptions>>,
) -> HttpResult<Resource<HostFutureIncomingResponse>> {
    let warning = guest.deadline_warning();
    let target = target_of(guest.table.get_mut(&request)?);
    let sender = &mut guest.capabilities.get::<State>().sender;
    let admitted = match target {
        Ok(target) => (sender.gate(&guest.process).admit(target, warning).await)
            .map_err(|failure| failure.code().into()),
        Err(invalid) => Err(invalid),
    };
    match admitted {
        Ok(exchange) => sender.admitted = Some(exchange),
        Err(refusal) => {
            guest.table.delete(request)?;
            return Err(refusal);
        }
    }
    let response = view(guest).handle(request, options);
    guest.capabilities.get::<State>().sender.admitted = None;
    response
}

/// Decides on one request. It does not borrow the guest, whose other tasks may run meanwhile.
pub(super) struct Gate {
    process: Arc<Process>,
    slots: Arc<Semaphore>,
    refusals: Arc<Refusals>,
    unread: Unread,
}

impl Sender {
    pub fn gate(&mut self, process: &Arc<Process>) -> Gate {
        let slots = || Arc::new(Semaphore::new(process.limits.http_requests));
        Gate {
            process: process.clone(),
            slots: self.slots.get_or_insert_with(slots).clone(),
            refusals: self.refusals.clone(),
            unread: self.unread.clone(),
        }
    }
}

impl Gate {
    pub async fn admit(
        self,
        target: Target,
        warning: DeadlineWarning,
    ) -> Result<Exchange, Failure> {
        let (process, origin) = (&self.process, target.origin.clone());
        let report = Report::new(process, &self.refusals, target);
        let is_allowed = (process.grant()).is_some_and(|it: &HttpGrant| it.rules.allow(&origin));
        let slot = match is_allowed {
            true => self.take_slot().await,
            false => Err(Failure::Denied),
        };
        match slot {
            Ok(slot) => Ok(Exchange::new(report, slot, self.unread, warning)),
            Err(failure) => {
                report.finish(Err(&failure));
                Err(failure)
            }
        }
    }

    async fn take_slot(&self) -> Result<Slot, Failure> {
        let (process, slots) = (&self.process, &self.slots);
        if process.package().descriptors.check_share().is_err() {
            // Idle connections may be what holds the package's file descriptors.
            pool::close(process.package());
            tokio::time::sleep(CLEAN_UP_DELAY).await;
            (process.check_descriptor_share()).map_err(|_| Failure::LimitReached)?;
        }
        let limit = process.limits.http_requests;
        if slots.available_permits() == 0 {
            self.unread.cut_off_forgotten();
        }
        match tokio::time::timeout(CLEAN_UP_DELAY, slots.clone().acquire_owned()).await {
            Ok(Ok(permit)) => Ok(Arc::new(permit)),
            _ => {
                process.emit(|| EventKind::LimitReached {
                    reason: format!(
                        "has {limit} web requests open; read or drop their responses, or raise \
                         `limits.http-requests`"
                    ),
                });
                Err(Failure::LimitReached)
            }
        }
    }
}

fn target_of(request: &mut HostOutgoingRequest) -> Result<Target, HttpError> {
    let origin = origin_of(request)?;
    let path = request.path_with_query.get_or_insert_default();
    if !path.starts_with('/') {
        path.insert(0, '/');
    }
    let method: Result<http::Method, _> = request.method.clone().try_into();
    Ok(Target::new(&method.unwrap_or_default(), origin, path))
}

fn origin_of(request: &HostOutgoingRequest) -> Result<Origin, HttpError> {
    // A tunnel would let the server carry the request on to anywhere.
    match &request.method {
        Method::Connect => return Err(ErrorCode::HttpRequestMethodInvalid.into()),
        Method::Other(name) if name.eq_ignore_ascii_case("connect") => {
            return Err(ErrorCode::HttpRequestMethodInvalid.into());
        }
        _ => {}
    }
    let is_tls = match &request.scheme {
        None | Some(Scheme::Https) => Some(true),
        Some(Scheme::Http) => Some(false),
        Some(Scheme::Other(name)) => match name.as_str() {
            "https" => Some(true),
            "http" => Some(false),
            _ => None,
        },
    };
    let origin = is_tls.and_then(|it| Origin::parse(it, request.authority.as_deref()?));
    origin.ok_or_else(|| ErrorCode::HttpRequestUriInvalid.into())
}

impl WasiHttpHooks for Sender {
    /// hyper adds it where the version of HTTP wants one.
    fn set_host_header(&mut self) -> bool {
        false
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        MAX_WRITE_BYTES
    }

    fn p3_outgoing_body_chunk_size(&mut self) -> usize {
        MAX_WRITE_BYTES
    }

    fn send_request(
        &mut self,
        request: http::Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Box<dyn Future<Output = Result<(), Error>> + Send>,
    ) -> Box<dyn Future<Output = Result<Response, Error>> + Send> {
        let admitted = self.admitted.take().ok_or(Failure::Denied);
        Box::new(async move { Ok(admitted?.run(request, options.unwrap_or_default()).await?) })
    }
}
