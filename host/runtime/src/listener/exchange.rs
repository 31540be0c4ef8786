//! One request, from its place in a pool's queue until its handler has returned.

use std::any::Any;
use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::future::BoxFuture;
use http::StatusCode;
use http::header::HOST;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;
use wasmtime::component::Accessor;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::p3;

use super::body::{Download, Pipe, Upload};
use super::refusal::Refusal;
use super::{Request, Response};
use crate::capabilities::http::view;
use crate::component::{AsyncHttpHandler, HttpHandler};
use crate::kernel::Ended;
use crate::kernel::process::{Guest, HostRequest, Process, StoreAccess, call_handler};
use crate::model::{EventKind, Identity, RemoteError};

/// How long a visitor may keep a worker waiting, if other requests need one.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
/// A visitor who moves this many bytes makes up for a second of that.
const MIN_BYTES_PER_SECOND: f64 = 64.0 * 1024.0;
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub(super) enum Outcome {
    Answered(Response),
    Refused(Refusal),
    /// Its pool ended before it began.
    Unsent(Request),
}

pub(super) struct Exchange {
    caller: Arc<Process>,
    /// Here until a worker takes it.
    request: Mutex<Option<Request>>,
    answer: Answer,
    upload: Arc<Pipe>,
    download: Arc<Pipe>,
    pub worker: OnceLock<Arc<Identity>>,
    /// Counts it as under way, until the handler returns.
    charge: Mutex<Option<Arc<dyn Any + Send + Sync>>>,
}

/// Only the first outcome is sent.
#[derive(Clone)]
struct Answer(Arc<Mutex<Option<oneshot::Sender<Outcome>>>>);

impl Answer {
    fn send(&self, outcome: impl FnOnce() -> Outcome) {
        let sender = self.0.lock().take();
        if let Some(sender) = sender {
            let _ = sender.send(outcome());
        }
    }

    fn refuse(&self, refusal: impl FnOnce() -> Refusal) {
        self.send(|| Outcome::Refused(refusal()));
    }
}

impl Exchange {
    pub fn new(
        caller: &Arc<Process>,
        request: Request,
        charge: Arc<dyn Any + Send + Sync>,
    ) -> (Arc<Self>, oneshot::Receiver<Outcome>) {
        let (sender, receiver) = oneshot::channel();
        let exchange = Self {
            caller: caller.clone(),
            request: Mutex::new(Some(request)),
            answer: Answer(Arc::new(Mutex::new(Some(sender)))),
            upload: Arc::default(),
            download: Arc::default(),
            worker: OnceLock::new(),
            charge: Mutex::new(Some(charge)),
        };
        (Arc::new(exchange), receiver)
    }

    pub fn has_begun(&self) -> bool {
        self.worker.get().is_some()
    }

    async fn handle(&self, mut access: StoreAccess<'_>, request: Request) -> wasmtime::Result<()> {
        let (worker, component) = access.with(|it| (it.process.clone(), it.first_component));
        self.worker.get_or_init(|| worker.identity.clone());
        let request = request.map(|body| Upload::new(&self.upload, body));
        let callbacks = &worker.linked(component).callbacks;
        let handled = async {
            match (&callbacks.async_http, &callbacks.http, &access) {
                (Some(handler), _, StoreAccess::Shared(accessor)) => {
                    Box::pin(self.handle_in_0_3(accessor, &worker, handler, request)).await
                }
                (_, Some(handler), _) => {
                    (self.handle_in_0_2(&mut access, &worker, handler, request)).await
                }
                _ => wasmtime::bail!("has no handler"),
            }
        };
        tokio::select! {
            biased;
            handled = handled => handled?,
            never = self.watch_visitor(&worker) => match never {},
        }
        self.download.finish();
        self.upload.cut_off();
        self.charge.lock().take();
        (self.answer).refuse(|| handler_failed(&worker, "returned without a response".into()));
        Ok(())
    }

    async fn handle_in_0_2(
        &self,
        access: &mut StoreAccess<'_>,
        worker: &Arc<Process>,
        handler: &HttpHandler,
        request: http::Request<Upload>,
    ) -> wasmtime::Result<()> {
        let (answer, pipe, writer) = (self.answer.clone(), self.download.clone(), worker.clone());
        let respond = move |response: Result<Response, ErrorCode>| {
            answer.send(|| outcome_of(response.map_err(|it| it.to_string()), pipe, writer))
        };
        let params = access.with(|guest| {
            let mut http = view(guest);
            let request = http.new_incoming_request(Scheme::Http, request)?;
            wasmtime::error::Ok((request, http.new_response_outparam_from_callback(respond)?))
        })?;
        call_handler(access, &self.caller, handler, params).await
    }

    /// Here the handler returns its response first, and writes the body afterwards.
    async fn handle_in_0_3(
        &self,
        accessor: &Accessor<Guest>,
        worker: &Arc<Process>,
        handler: &AsyncHttpHandler,
        request: http::Request<Upload>,
    ) -> wasmtime::Result<()> {
        let (mut access, allowed) = (StoreAccess::Shared(accessor), worker.timeouts.call);
        let started = Instant::now();
        let host = (request.headers().get(HOST)).and_then(|it| it.as_bytes().try_into().ok());
        let request = access.with(|guest| {
            let http = view(guest);
            let (mut request, _) = p3::Request::from_http(http.hooks, request);
            request.scheme = Some(http::uri::Scheme::HTTP);
            request.authority = request.authority.or(host);
            http.table.push(request)
        })?;
        let (response,) = call_handler(&mut access, &self.caller, handler, (request,)).await?;
        let response = match response {
            Ok(response) => accessor.with(|mut store| {
                let response = store.data_mut().table.delete(response)?;
                let response = response.into_http_with_getter(store, async { Ok(()) }, view);
                wasmtime::error::Ok(response.map_err(|it| it.to_string()))
            })?,
            Err(code) => Err(code.to_string()),
        };
        let (pipe, writer) = (self.download.clone(), worker.clone());
        self.answer.send(|| outcome_of(response, pipe, writer));
        let left = allowed.saturating_sub(started.elapsed());
        if tokio::time::timeout(left, self.download.until_released())
            .await
            .is_err()
        {
            let allowed = humantime::format_duration(allowed);
            worker.end_as_not_responding(format!(
                "had not finished its response after {allowed}; see `timeouts.call`"
            ));
            return Err(Ended.into());
        }
        Ok(())
    }

    /// Frees the worker from a slow visitor, once other requests need it.
    async fn watch_visitor(&self, worker: &Process) -> Infallible {
        let mut waited = Duration::ZERO;
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            if !self.upload.waits_for_source() && !self.download.waits_for_reader() {
                continue;
            }
            let moved = self.upload.take_progress() + self.download.take_progress();
            let earned = Duration::from_secs_f64(moved as f64 / MIN_BYTES_PER_SECOND);
            waited = (waited + CHECK_INTERVAL).saturating_sub(earned);
            if waited >= PATIENCE && worker.pool.as_ref().is_some_and(|it| it.is_saturated()) {
                let why = "its visitor was slow, and other requests needed its worker";
                (self.answer).refuse(|| Refusal::new(StatusCode::REQUEST_TIMEOUT, why));
                self.upload.cut_off();
                self.download.cut_off();
            }
        }
    }
}

fn outcome_of(
    response: Result<Response, String>,
    pipe: Arc<Pipe>,
    worker: Arc<Process>,
) -> Outcome {
    let why = match response {
        Ok(response) if !response.status().is_informational() => {
            return Outcome::Answered(Download::connect(pipe, response, worker));
        }
        Ok(response) => format!("gave the status {}", response.status().as_u16()),
        Err(error) => format!("gave the error {error:.200}"),
    };
    Outcome::Refused(handler_failed(&worker, why))
}

/// No death explains this, so the operator is told.
fn handler_failed(worker: &Process, what: String) -> Refusal {
    worker.emit(|| EventKind::Warning {
        message: format!("a request got 502: the handler {what}"),
    });
    Refusal::bad_gateway(format!("the handler {what}"))
}

impl HostRequest for Exchange {
    fn run<'a>(&'a self, access: StoreAccess<'a>) -> BoxFuture<'a, wasmtime::Result<()>> {
        let request = self.request.lock().take();
        Box::pin(async move {
            match request {
                Some(request) => self.handle(access, request).await,
                None => Ok(()),
            }
        })
    }

    fn fail(&self, error: RemoteError) {
        self.charge.lock().take();
        self.answer.refuse(|| error.into());
    }

    fn return_unsent(&self) {
        let request = self.request.lock().take();
        if let Some(request) = request {
            self.answer.send(|| Outcome::Unsent(request));
        }
    }
}
