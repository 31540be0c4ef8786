//! A web server on a loopback port, which records what it is asked.
//!
//! | Path | Answer |
//! | --- | --- |
//! | `/upload` | `whole`, once it has read the body. [`Received::body`] says how that went |
//! | `/echo` | The request's body, as it comes |
//! | `/pattern/N` | N bytes of the pattern |
//! | `/header/N` | A header of N bytes |
//! | `/headers/N` | N short headers |
//! | `/status/N` | That status |
//! | `/redirect?URL` | A 302 |
//! | `/silent` | None, and the request's body is not read |
//! | `/stall` | `start`, and then nothing |
//! | `/cut` | `start`, and then the connection closes |
//! | `/drip` | A byte now and then, for ever |
//! | Any other | `hello` |

use std::io;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use futures::{Stream, StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Bytes, Frame, Incoming};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{HeaderMap, Request, Response, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::NamedTempFile;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use crate::support::PATIENCE;

/// The same as in `tests/guests/wasi-user`.
const PATTERN: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyz ";

pub struct Server {
    pub port: u16,
    authority: Option<NamedTempFile>,
    record: Arc<Record>,
    _stop: oneshot::Sender<()>,
}

#[derive(Clone, Debug)]
pub struct Received {
    /// Counted from 1.
    pub connection: usize,
    pub version: Version,
    /// Such as `GET /path?query`.
    pub line: String,
    pub headers: HeaderMap,
    pub body: Upload,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Upload {
    /// The bytes that have come so far.
    Open(usize),
    Whole(usize),
    Broken,
    NotThePattern,
}

#[derive(Default)]
struct Record {
    connections: Mutex<usize>,
    requests: Mutex<Vec<Received>>,
    changed: Condvar,
}

impl Server {
    pub fn new() -> Self {
        Self::start(None, None)
    }

    /// With TLS, for the name `localhost` only. It speaks one protocol: `http/1.1` or `h2`.
    pub fn with_tls(protocol: &str) -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority
            .distinguished_name
            .push(DnType::CommonName, "Test authority");
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, authority.pem()).unwrap();

        let key = KeyPair::generate().unwrap();
        let names = CertificateParams::new(["localhost".to_owned()]).unwrap();
        let certificate = names.signed_by(&key, &authority).unwrap();
        #[allow(deprecated, reason = "ring is the provider that the host has")]
        let mut tls = ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], key.into())
            .unwrap();
        tls.alpn_protocols = vec![protocol.into()];
        Self::start(Some(Arc::new(tls).into()), Some(file))
    }

    /// It has a thread of its own, so that a test may block.
    fn start(tls: Option<TlsAcceptor>, authority: Option<NamedTempFile>) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let (stop, stopped) = oneshot::channel();
        let server = Self {
            port: listener.local_addr().unwrap().port(),
            authority,
            record: Arc::default(),
            _stop: stop,
        };
        let record = server.record.clone();
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            runtime.unwrap().block_on(async {
                tokio::spawn(accept(
                    TcpListener::from_std(listener).unwrap(),
                    tls,
                    record,
                ));
                let _ = stopped.await;
            });
        });
        server
    }

    /// With an empty path, this is also the rule that allows the server.
    pub fn url(&self, path: &str) -> String {
        match self.authority {
            None => format!("http://127.0.0.1:{}{path}", self.port),
            Some(_) => format!("https://localhost:{}{path}", self.port),
        }
    }

    /// The PEM file of the authority that signed its certificate.
    pub fn authority(&self) -> &str {
        self.authority.as_ref().unwrap().path().to_str().unwrap()
    }

    /// The lines of a package's config that allow it, and trust it.
    pub fn grant(&self) -> String {
        let trust = self.authority.iter().map(|_| self.authority());
        format!(
            "http = [{:?}]\nhttp-ca = {:?}\n",
            self.url(""),
            Vec::from_iter(trust)
        )
    }

    pub fn connections(&self) -> usize {
        *self.record.connections.lock().unwrap()
    }

    pub fn requests(&self) -> Vec<Received> {
        self.record.requests.lock().unwrap().clone()
    }

    pub fn lines(&self) -> Vec<String> {
        self.requests().into_iter().map(|it| it.line).collect()
    }

    /// Blocks until a request, past or to come, passes the test.
    #[track_caller]
    pub fn wait_for(&self, test: impl Fn(&Received) -> bool) -> Received {
        let Record {
            requests, changed, ..
        } = &*self.record;
        let waiting = |all: &mut Vec<Received>| !all.iter().any(&test);
        drop(changed.wait_timeout_while(requests.lock().unwrap(), PATIENCE, waiting));
        let found = self.requests().into_iter().find(&test);
        found.unwrap_or_else(|| panic!("no such request is among {:?}", self.requests()))
    }
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, record: Arc<Record>) {
    for connection in 1.. {
        let (socket, _) = listener.accept().await.unwrap();
        let _ = socket.set_nodelay(true);
        *record.connections.lock().unwrap() = connection;
        let (tls, record) = (tls.clone(), record.clone());
        tokio::spawn(async move {
            let Some(tls) = tls else {
                return serve(socket, false, connection, record).await;
            };
            if let Ok(socket) = tls.accept(socket).await {
                let is_http2 = socket.get_ref().1.alpn_protocol() == Some(b"h2");
                serve(socket, is_http2, connection, record).await;
            }
        });
    }
}

async fn serve(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    is_http2: bool,
    connection: usize,
    record: Arc<Record>,
) {
    let socket = TokioIo::new(socket);
    let service = service_fn(move |request| answer(request, connection, record.clone()));
    // Many tests break their connections.
    let _ = if is_http2 {
        http2::Builder::new(TokioExecutor::new())
            .serve_connection(socket, service)
            .await
    } else {
        http1::Builder::new()
            .serve_connection(socket, service)
            .await
    };
}

type Body = UnsyncBoxBody<Bytes, io::Error>;

async fn answer(
    request: Request<Incoming>,
    connection: usize,
    record: Arc<Record>,
) -> io::Result<Response<Body>> {
    let (head, mut body) = request.into_parts();
    let index = {
        let mut requests = record.requests.lock().unwrap();
        requests.push(Received {
            connection,
            version: head.version,
            line: format!("{} {}", head.method, head.uri.path_and_query().unwrap()),
            headers: head.headers,
            body: Upload::Open(0),
        });
        requests.len() - 1
    };
    record.changed.notify_all();

    let path = &head.uri.path()[1..];
    let (route, number) = path.split_once('/').unwrap_or((path, ""));
    let number = || number.parse::<usize>().unwrap();
    // An answer that came sooner would close the guest's stream while it still writes.
    if !["upload", "echo", "silent"].contains(&route) {
        (&mut body).collect().await.map_err(io::Error::other)?;
    }
    let start = stream::iter([Ok("start".into())]);
    let response = Response::builder();
    let response = match route {
        "upload" => {
            // On a task of its own, since hyper drops this one when the client goes.
            tokio::spawn(read_upload(body, index, record)).await?;
            response.body(whole("whole"))
        }
        "echo" => response.body(body.map_err(io::Error::other).boxed_unsync()),
        "pattern" => response.body(whole(pattern(0, number()))),
        "header" => response
            .header("large", "x".repeat(number()))
            .body(whole("")),
        "headers" => (0..number())
            .fold(response, |response, _| response.header("short", "x"))
            .body(whole("")),
        "status" => response.status(number() as u16).body(whole("")),
        "redirect" => {
            let response = response.header("location", head.uri.query().unwrap());
            response.status(302).body(whole(""))
        }
        "silent" => std::future::pending().await,
        "stall" => response.body(streamed(start.chain(stream::pending()))),
        "cut" => response.body(streamed(start.chain(stream::once(async {
            // Lets hyper send what it has.
            tokio::task::yield_now().await;
            Err(io::Error::other("cut"))
        })))),
        "drip" => response.body(streamed(stream::repeat(()).then(|()| async {
            tokio::time::sleep(Duration::from_millis(20)).await;
            Ok(".".into())
        }))),
        _ => response.body(whole("hello")),
    };
    Ok(response.unwrap())
}

async fn read_upload(body: Incoming, index: usize, record: Arc<Record>) {
    let note = |upload| {
        record.requests.lock().unwrap()[index].body = upload;
        record.changed.notify_all();
    };
    let (mut chunks, mut length) = (body.into_data_stream(), 0);
    while let Some(chunk) = chunks.next().await {
        match chunk {
            Ok(chunk) if chunk == pattern(length, chunk.len()) => length += chunk.len(),
            Ok(_) => return note(Upload::NotThePattern),
            Err(_) => return note(Upload::Broken),
        }
        note(Upload::Open(length));
    }
    note(Upload::Whole(length));
}

fn pattern(offset: usize, length: usize) -> Vec<u8> {
    PATTERN.repeat(length / PATTERN.len() + 2)[offset % PATTERN.len()..][..length].into()
}

fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into())
        .map_err(io::Error::other)
        .boxed_unsync()
}

fn streamed(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    StreamBody::new(chunks.map(|chunk| chunk.map(Frame::data))).boxed_unsync()
}
