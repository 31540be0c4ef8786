//! Accepts connections, and speaks HTTP/1.1 and HTTP/2 on them.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bindery_manager::ComponentName;
use http::header::HOST;
use http::uri::Authority;
use http::{HeaderValue, Method, StatusCode, Version};
use http_body::Body;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use rustix::process::{Resource, getrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;
use wasmtime_wasi_http::Error;

use super::refusal::{status_page, text};
use super::visitors::{Visitor, Visitors};
use super::{Gateway, Metrics, RequestBody, Response};
use crate::kernel::process::Process;
use crate::kernel::system::System;
use crate::model::{self, EventKind};

const MAX_HEADER_BYTES: u32 = 64 * 1024;
/// A body of a known length up to this is read before the request takes a worker.
const MAX_READ_AHEAD: u32 = 64 * 1024;
/// Clients assume at least this many until they have heard otherwise.
const MAX_STREAMS: u32 = 100;
const BACKLOG: u32 = 4096;
/// Each listener leaves most of the program's file descriptors to guests.
const DESCRIPTOR_SHARE_DIVISOR: u64 = 4;
/// How long to wait when no connection can be accepted.
const ACCEPT_PAUSE: Duration = Duration::from_millis(20);
/// How long an idle HTTP/2 connection has to acknowledge that it is being closed.
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// Where a listener's requests go.
pub(crate) enum Target {
    /// By the routes of the config's listener with this index.
    Routes(usize),
    Service(ComponentName),
    Metrics,
}

/// A listener. Dropping it closes its connections at once.
pub(crate) struct Server {
    pub address: SocketAddr,
    stopping: watch::Sender<bool>,
    task: JoinSet<()>,
}

struct Listener {
    gateway: Gateway,
    target: Target,
    address: SocketAddr,
    protocols: Builder<TokioExecutor>,
    max_by_descriptors: usize,
    stopping: watch::Receiver<bool>,
}

impl Server {
    pub fn start(
        address: SocketAddr,
        target: Target,
        operator: &Arc<Process>,
        metrics: &Arc<Metrics>,
    ) -> model::Result<Self> {
        let runtime = operator.system.runtime();
        let _entered = runtime.enter();
        let (socket, address) = listen(address).map_err(|error| cannot_listen(address, error))?;
        let (stopping, descriptors) = (watch::Sender::new(false), getrlimit(Resource::Nofile));
        let listener = Listener {
            gateway: Gateway::new(operator, metrics, format!("http://{address}"))?,
            target,
            address,
            protocols: protocols(),
            max_by_descriptors: (descriptors.current)
                .map_or(usize::MAX, |it| (it / DESCRIPTOR_SHARE_DIVISOR) as usize),
            stopping: stopping.subscribe(),
        };
        let mut task = JoinSet::new();
        task.spawn_on(Arc::new(listener).accept(socket), runtime);
        Ok(Self {
            address,
            stopping,
            task,
        })
    }

    /// Takes no more requests, and waits for those under way.
    pub async fn finish(&mut self) {
        self.stopping.send_replace(true);
        self.task.join_next().await;
    }
}

/// Returns once a connection that is closing has had nothing to do for [`CLOSING_TIME`].
async fn until_unused(visitor: &Visitor) {
    let is_unused = || visitor.idle_since().is_some() && !visitor.has_transfers();
    loop {
        let was_unused = is_unused();
        tokio::time::sleep(CLOSING_TIME).await;
        if was_unused && is_unused() {
            return;
        }
    }
}

fn listen(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    let address = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, address))
}

fn cannot_listen(address: SocketAddr, error: io::Error) -> model::Error {
    let cure = match error.kind() {
        io::ErrorKind::AddrInUse => "; stop the program that has it, or choose another port",
        io::ErrorKind::PermissionDenied => "; choose a port above 1023",
        io::ErrorKind::AddrNotAvailable => "; name an address of this machine",
        _ => "",
    };
    model::Error::Unavailable(format!("cannot listen on {address}: {error}{cure}"))
}

fn protocols() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(MAX_HEADER_BYTES as usize);
    builder
        .http2()
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_HEADER_BYTES)
        .max_send_buf_size(16 * 1024)
        .initial_stream_window_size(MAX_READ_AHEAD)
        // With less, requests that wait in a queue could starve those that are running.
        .initial_connection_window_size(MAX_STREAMS * MAX_READ_AHEAD);
    builder
}

impl Listener {
    fn system(&self) -> &Arc<System> {
        &self.gateway.operator.system
    }

    fn max_connections(&self) -> usize {
        (self.system().config().limits.http_connections).min(self.max_by_descriptors)
    }

    async fn until_stopping(&self) {
        let _ = self.stopping.clone().wait_for(|it| *it).await;
    }

    async fn accept(self: Arc<Self>, socket: TcpListener) {
        let (visitors, mut connections) = (Arc::<Visitors>::default(), JoinSet::new());
        let mut has_warned = false;
        loop {
            let (stream, visitor) = tokio::select! {
                accepted = self.next_visitor(&socket, &visitors, &mut has_warned) => accepted,
                () = self.until_stopping() => break,
            };
            while connections.try_join_next().is_some() {}
            connections.spawn(self.clone().serve(stream, visitor));
        }
        drop(socket);
        while connections.join_next().await.is_some() {}
    }

    async fn next_visitor(
        &self,
        socket: &TcpListener,
        visitors: &Arc<Visitors>,
        has_warned: &mut bool,
    ) -> (TcpStream, Arc<Visitor>) {
        let stream = loop {
            match socket.accept().await {
                Ok((stream, _)) => break stream,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(has_warned, true) {
                        self.gateway.operator.emit(|| EventKind::Warning {
                            message: format!(
                                "{} cannot accept: {error}; see `ulimit -n`",
                                self.address
                            ),
                        });
                    }
                    visitors.evict_longest_idle();
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        };
        loop {
            if let Some(visitor) = visitors.admit(self.max_connections()) {
                return (stream, visitor);
            }
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }

    async fn serve(self: Arc<Self>, stream: TcpStream, visitor: Arc<Visitor>) {
        let _ = stream.set_nodelay(true);
        let service = service_fn(|request| self.clone().respond(request, visitor.clone()));
        let mut connection = pin!(
            self.protocols
                .serve_connection(TokioIo::new(stream), service)
        );
        let until_unwanted = async {
            tokio::select! {
                biased;
                _ = connection.as_mut() => return,
                () = self.until_stopping() => {}
                () = self.until_idle(&visitor, Duration::ZERO) => {}
            }
            connection.as_mut().graceful_shutdown();
            tokio::select! {
                biased;
                _ = connection => {}
                () = self.until_idle(&visitor, CLOSING_TIME) => {}
                () = until_unused(&visitor) => {}
            }
        };
        tokio::select! {
            biased;
            () = until_unwanted => {}
            () = visitor.evicted.notified() => {}
        }
        visitor.leave();
    }

    /// Returns once the connection has been idle for `timeouts.http-connection` and `extra`.
    async fn until_idle(&self, visitor: &Visitor, extra: Duration) {
        let allowed = self.system().config().timeouts.http_connection + extra;
        loop {
            let due = visitor.idle_since().unwrap_or_else(Instant::now) + allowed;
            if due <= Instant::now() {
                return;
            }
            tokio::time::sleep_until(due).await;
        }
    }

    async fn respond(
        self: Arc<Self>,
        request: http::Request<Incoming>,
        visitor: Arc<Visitor>,
    ) -> Result<Response, Infallible> {
        let response = self
            .route(request, &visitor)
            .await
            .unwrap_or_else(status_page);
        if response.body().size_hint().exact().is_some() {
            return Ok(response);
        }
        let transfer = visitor.begin_transfer(self.max_connections());
        // The closure is there to keep `transfer` for as long as the body.
        Ok(response.map(|body| {
            body.map_frame(move |frame| (frame, &transfer).0)
                .boxed_unsync()
        }))
    }

    async fn route(
        &self,
        mut request: http::Request<Incoming>,
        visitor: &Arc<Visitor>,
    ) -> Result<Response, StatusCode> {
        // hyper's own limit is on its buffer, which one read can overshoot.
        let sizes = request
            .headers()
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len());
        if sizes.sum::<usize>() > MAX_HEADER_BYTES as usize {
            return Err(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
        }
        if request.method() == Method::CONNECT {
            return Err(StatusCode::NOT_IMPLEMENTED);
        }
        let (authority, config) = (self.authority(&mut request)?, self.system().config());
        let path = request.uri().path();
        let service = match &self.target {
            Target::Service(service) => Some(service),
            Target::Routes(index) => config.listeners[*index].service_for(authority.host(), path),
            Target::Metrics if path == "/metrics" => {
                let _active = visitor.begin_request();
                let metrics = self.gateway.metrics.text(self.system());
                return Ok(text(metrics, "text/plain; version=0.0.4; charset=utf-8"));
            }
            Target::Metrics => None,
        };
        let service = service.ok_or(StatusCode::NOT_FOUND)?;
        let (head, body) = request.into_parts();
        let request = http::Request::from_parts(head, self.read_ahead(body, visitor).await?);
        Ok(self
            .gateway
            .send(service, request, visitor.begin_request())
            .await)
    }

    /// A handler is promised one, and HTTP/1.0 need not send it.
    fn authority(&self, request: &mut http::Request<Incoming>) -> Result<Authority, StatusCode> {
        if let Some(authority) = request.uri().authority() {
            return Ok(authority.clone());
        }
        if request.version() == Version::HTTP_10
            && let Ok(own) = HeaderValue::try_from(self.address.to_string())
        {
            request.headers_mut().entry(HOST).or_insert(own);
        }
        let mut hosts = request.headers().get_all(HOST).iter();
        let host = hosts.next().filter(|_| hosts.next().is_none());
        (host.and_then(|it| it.to_str().ok()?.parse().ok())).ok_or(StatusCode::BAD_REQUEST)
    }

    /// Spares a worker the wait for a small body.
    async fn read_ahead(
        &self,
        body: Incoming,
        visitor: &Arc<Visitor>,
    ) -> Result<RequestBody, StatusCode> {
        let length = body.size_hint().exact();
        if !length.is_some_and(|it| (1..=MAX_READ_AHEAD.into()).contains(&it)) {
            return Ok(body.map_err(|_| Error::ConnectionTerminated).boxed_unsync());
        }
        let _transfer = visitor.begin_transfer(self.max_connections());
        let (mut body, mut bytes, mut trailers) = (body, Vec::new(), None);
        while let Some(frame) = body.frame().await {
            // Copied, since the shortest frame keeps a whole buffer of hyper's alive.
            match frame.map_err(|_| StatusCode::BAD_REQUEST)?.into_data() {
                Ok(data) => bytes.extend_from_slice(&data),
                Err(frame) => trailers = frame.into_trailers().ok().map(Ok),
            }
        }
        let body = Full::new(bytes.into()).with_trailers(std::future::ready(trailers));
        Ok(body.map_err(|never| match never {}).boxed_unsync())
    }
}
