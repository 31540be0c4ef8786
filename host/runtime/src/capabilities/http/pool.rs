//! One package's connections.

use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use http::Uri;
use http::uri::Scheme;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, Semaphore};
use tower_service::Service;

use super::body::Upload;
use super::failure::Failure;
use super::rules::Origin;
use super::{HttpGrant, MAX_HEADER_BYTES, addresses};
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::Descriptors;

const MAX_IDLE_PER_HOST: usize = 16;
const MAX_HEADERS: usize = 1000;
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// A look-up takes a thread and cannot be cancelled, so a package may have only this many.
const MAX_LOOK_UPS: usize = 16;
/// How much of a response may arrive before the guest reads it, over HTTP/2.
const STREAM_WINDOW: u32 = 256 * 1024;
/// Up to this many responses may lie unread without holding up the others on their connection.
const STREAMS_PER_WINDOW: u32 = 128;

type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub(super) type Pool = Client<Connector, Upload>;

/// What a package's processes share.
#[derive(Default)]
struct Shared {
    connector: Option<Connector>,
    pool: Option<Pool>,
}

pub(super) fn shared_by(package: &LoadedPackage) -> Pool {
    let connector = Connector::shared_by(package);
    let mut shared = package.shared.lock();
    let pool = &mut shared.get::<Shared>().pool;
    pool.get_or_insert_with(|| new(connector)).clone()
}

/// Closes the package's idle connections, and the others once their requests end.
pub(super) fn close(package: &LoadedPackage) {
    package.shared.lock().get::<Shared>().pool = None;
}

pub(super) fn new(connector: Connector) -> Pool {
    Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .pool_max_idle_per_host(MAX_IDLE_PER_HOST)
        .http1_max_buf_size(MAX_HEADER_BYTES)
        .http1_max_headers(MAX_HEADERS)
        .http2_max_header_list_size(MAX_HEADER_BYTES as u32)
        .http2_initial_stream_window_size(STREAM_WINDOW)
        .http2_initial_connection_window_size(STREAM_WINDOW * STREAMS_PER_WINDOW)
        .http2_max_send_buf_size(STREAM_WINDOW as usize)
        .build(connector)
}

/// Makes a package's connections.
#[derive(Clone)]
pub(super) struct Connector(Arc<ConnectorState>);

struct ConnectorState {
    grant: HttpGrant,
    tls: OnceCell<Arc<ClientConfig>>,
    descriptors: Arc<Descriptors>,
    look_ups: Arc<Semaphore>,
    /// Ends a connection that stalls while no request is left to time it.
    timeout: Duration,
}

impl Connector {
    pub fn shared_by(package: &LoadedPackage) -> Self {
        let new = || {
            Self(Arc::new(ConnectorState {
                grant: package.settings.grants.get().cloned().unwrap_or_default(),
                tls: OnceCell::new(),
                descriptors: package.descriptors.clone(),
                look_ups: Arc::new(Semaphore::new(MAX_LOOK_UPS)),
                timeout: package.settings.timeouts.call.max(Duration::from_secs(120)),
            }))
        };
        let mut shared = package.shared.lock();
        (shared.get::<Shared>().connector.get_or_insert_with(new)).clone()
    }
}

impl Service<Uri> for Connector {
    type Response = Counted;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Counted, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let state = self.0.clone();
        Box::pin(async move {
            let connecting = tokio::time::timeout(state.timeout, state.connect(uri));
            connecting.await.map_err(|_| Failure::ConnectTimeout)?
        })
    }
}

impl ConnectorState {
    async fn connect(&self, uri: Uri) -> Result<Counted, BoxError> {
        (self.descriptors.check_share()).map_err(|_| Failure::LimitReached)?;
        let counted = Arc::new(());
        self.descriptors.add(&counted);

        let is_tls = uri.scheme() == Some(&Scheme::HTTPS);
        let origin = uri
            .authority()
            .and_then(|it| Origin::parse(is_tls, it.as_str()));
        let look_ups = self.look_ups.clone();
        let look_up = |name| look_up(name, look_ups);
        let addresses =
            addresses::checked(&origin.ok_or(Failure::Denied)?, &self.grant.rules, look_up).await?;
        let mut tcp = HttpConnector::new_with_resolver(Resolved(addresses));
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        #[cfg(target_os = "linux")]
        tcp.set_tcp_user_timeout(Some(self.timeout));
        let stream = match is_tls {
            true => {
                HttpsConnector::from((tcp, self.tls().await?))
                    .call(uri)
                    .await?
            }
            false => MaybeHttpsStream::Http(tcp.call(uri).await?),
        };
        Ok(Counted {
            stream,
            _counted: counted,
        })
    }

    async fn tls(&self) -> Result<Arc<ClientConfig>, BoxError> {
        static OF_SYSTEM: LazyLock<RootCertStore> = LazyLock::new(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            roots
        });
        let make = || async {
            let mut roots = tokio::task::spawn_blocking(|| OF_SYSTEM.clone()).await?;
            roots.add_parsable_certificates(self.grant.authorities.iter().cloned());
            #[allow(
                deprecated,
                reason = "the other provider, aws-lc, is a large C library to build"
            )]
            let provider = rustls::crypto::ring::default_provider();
            let mut config = ClientConfig::builder_with_provider(provider.into())
                .with_safe_default_protocol_versions()?
                .with_root_certificates(roots)
                .with_no_client_auth();
            config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
            Ok(Arc::new(config))
        };
        self.tls.get_or_try_init(make).await.cloned()
    }
}

async fn look_up(name: String, look_ups: Arc<Semaphore>) -> io::Result<Vec<IpAddr>> {
    let permit = look_ups.acquire_owned().await;
    let work = move || {
        let _permit = permit;
        Ok((&*name, 0).to_socket_addrs()?.map(|it| it.ip()).collect())
    };
    tokio::task::spawn_blocking(work).await?
}

/// A resolver that gives the addresses that were checked, whatever the name.
#[derive(Clone)]
struct Resolved(Vec<SocketAddr>);

impl<Name> Service<Name> for Resolved {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = io::Error;
    type Future = std::future::Ready<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Name) -> Self::Future {
        std::future::ready(Ok(self.0.clone().into_iter()))
    }
}

/// A connection that counts as one of its package's file descriptors.
pub(super) struct Counted {
    stream: MaybeHttpsStream<TokioIo<TcpStream>>,
    _counted: Arc<()>,
}

impl Connection for Counted {
    fn connected(&self) -> Connected {
        self.stream.connected()
    }
}

impl Read for Counted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: ReadBufCursor,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl Write for Counted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
