//! Connects to one of the servers, and chooses the next when the connection is lost.

use std::io;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{
    Client, ConnectError, ConnectErrorKind, ConnectOptions, Event, ReconnectToServer,
};
use bindery_wire::HostName;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::Nats;
use super::servers::{Login, Server};
use super::warnings::explain;
use crate::model::{Error, Result};
use crate::remote::exchange::random;

/// Packets that may wait to be read. Each can be as large as the server's payload limit.
const MAX_UNREAD_PACKETS: usize = 8192;
/// This is small, so that a reconnect sends few packets of sessions that have ended meanwhile.
const MAX_UNSENT_PACKETS: usize = 64;
const MAX_UNREAD_EVENTS: usize = 256;
/// How long a server has to greet this host before it is suspected of waiting for TLS.
const GREETING_TIME: Duration = Duration::from_millis(300);

pub(super) struct Connection {
    pub client: Client,
    pub events: mpsc::Receiver<Event>,
}

struct Dialer<'a> {
    nats: &'a Nats,
    servers: Arc<[Server]>,
    /// The text of the credentials file.
    credentials: Option<String>,
    me: &'a HostName,
    lease: Duration,
}

/// Tracks the server being tried. The client library holds only one set of credentials, so one
/// callback tells it which server to try, and another gives it that server's credentials.
struct Rotation {
    servers: Arc<[Server]>,
    next: usize,
    /// The listed server that was tried last. Servers that it advertises share its credentials.
    current: usize,
}

pub(super) async fn connect(nats: &Nats, me: &HostName, lease: Duration) -> Result<Connection> {
    let dialer = Dialer {
        nats,
        servers: Server::parse_list(&nats.url)?.into(),
        credentials: read_files(nats).await?,
        me,
        lease,
    };
    // A random start spreads hosts over the servers.
    let (count, mut failures) = (dialer.servers.len(), Vec::new());
    let start = random() as usize % count;
    for index in (start..count).chain(0..start) {
        match dialer.dial(index).await {
            Ok(connection) => return Ok(connection),
            Err(error) => {
                failures.push(dialer.servers[index].failure(&explain(&error.to_string())))
            }
        }
    }
    failures.rotate_right(start);
    let failures = failures.join("; nor ");
    Err(Error::Failed(format!("cannot reach NATS {failures}")))
}

/// Checks that each file is there, and gives the text of the credentials.
async fn read_files(nats: &Nats) -> Result<Option<String>> {
    // Do not show the path: the user may have given the secret itself instead of its file.
    let unreadable =
        |what: &str, error: io::Error| Error::failed(&format!("read the NATS {what} file"), error);
    let (certificate, key) = nats.client_certificate.clone().unzip();
    for (what, file) in [
        ("certificate authority", &nats.root_certificate),
        ("certificate", &certificate),
        ("key", &key),
    ] {
        if let Some(Err(error)) = file.as_deref().map(Path::metadata) {
            return Err(unreadable(what, error));
        }
    }
    let Some(file) = &nats.credentials else {
        return Ok(None);
    };
    let path = file.clone();
    let text = tokio::task::spawn_blocking(|| std::fs::read_to_string(path))
        .await
        .unwrap_or_else(|error| Err(error.into()))
        .map_err(|error| unreadable("credentials", error))?;
    // The library's error may quote the file.
    if ConnectOptions::with_credentials(&text).is_err() {
        return Err(Error::failed(
            &format!("use the credentials in {}", file.display()),
            "it must hold a user's JWT and then their seed, as `nsc generate creds` writes them",
        ));
    }
    Ok(Some(text))
}

impl Dialer<'_> {
    /// A server with `handshake_first` says nothing until TLS has begun, and any other refuses a
    /// client that begins with it. Only trying tells them apart.
    async fn dial(&self, index: usize) -> Result<Connection, ConnectError> {
        let wants_tls =
            self.nats.has_certificates() || self.servers.iter().any(|it| it.address.tls_required());
        let mut usual = pin!(self.attempt(index, false));
        let early = async {
            tokio::time::sleep(GREETING_TIME).await;
            self.attempt(index, true).await
        };
        let error = tokio::select! {
            outcome = &mut usual => match outcome {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            },
            Ok(connection) = early, if wants_tls => return Ok(connection),
        };
        let was_silent =
            error.kind() == ConnectErrorKind::TimedOut || error.to_string().contains("got nothing");
        if !was_silent {
            return Err(error);
        }
        self.attempt(index, true).await.map_err(|tls_error| {
            // TLS was a guess, and is not to blame if nothing answered it either.
            let was_unanswered = tls_error.kind() == ConnectErrorKind::TimedOut
                || ["handshake eof", "reset by peer", "Broken pipe"]
                    .iter()
                    .any(|words| tls_error.to_string().contains(words));
            if was_unanswered && !wants_tls {
                error
            } else {
                tls_error
            }
        })
    }

    async fn attempt(&self, index: usize, tls_first: bool) -> Result<Connection, ConnectError> {
        let rotation = Arc::new(Mutex::new(Rotation {
            servers: self.servers.clone(),
            next: index,
            current: index,
        }));
        let (sender, events) = mpsc::channel(MAX_UNREAD_EVENTS);
        let (auth_options, listener) = (self.auth_options(index, &rotation)?, sender.clone());
        let mut options = auth_options
            .name(format!("bindery {}", self.me.text()))
            .subscription_capacity(MAX_UNREAD_PACKETS)
            .client_capacity(MAX_UNSENT_PACKETS)
            // By default it would take minutes to give up on a server that has fallen silent.
            .ping_interval(self.lease)
            .event_callback(move |event| {
                let _ = sender.try_send(event);
                async {}
            })
            .reconnect_to_server_callback(move |pool, _| {
                let (next, has_left) = (rotation.lock().advance(&pool), listener.is_closed());
                async move {
                    // Otherwise the library would keep reconnecting after this host has left.
                    if has_left {
                        std::future::pending::<()>().await;
                    }
                    next
                }
            })
            .require_tls(self.nats.has_certificates());
        if let Some(file) = self.nats.root_certificate.clone() {
            options = options.add_root_certificates(file);
        }
        if let Some((certificate, key)) = self.nats.client_certificate.clone() {
            options = options.add_client_certificate(certificate, key);
        }
        if tls_first {
            options = options.tls_first();
        }
        let addresses: Vec<_> = self.servers.iter().map(|it| it.address.clone()).collect();
        let client = options.connect(addresses).await?;
        Ok(Connection { client, events })
    }

    fn auth_options(
        &self,
        index: usize,
        rotation: &Arc<Mutex<Rotation>>,
    ) -> io::Result<ConnectOptions> {
        let Some(credentials) = &self.credentials else {
            let rotation = rotation.clone();
            return Ok(ConnectOptions::with_auth_callback(move |_| {
                let rotation = rotation.lock();
                let login = rotation.servers[rotation.current].login.as_ref();
                std::future::ready(Ok(login.map(Login::auth).unwrap_or_default()))
            }));
        };
        // A callback would replace the file's credentials too.
        let options = ConnectOptions::with_credentials(credentials)?;
        Ok(match self.servers[index].login.clone() {
            Some(Login::Password { user, password }) => options.user_and_password(user, password),
            Some(Login::Token(token)) => options.token(token),
            None => options,
        })
    }
}

impl Rotation {
    /// `pool` has the listed servers in their order, and then the servers that they advertise.
    fn advance(&mut self, pool: &[async_nats::Server]) -> Option<ReconnectToServer> {
        let index = self.next.checked_rem(pool.len())?;
        self.next = index + 1;
        if index < self.servers.len() {
            self.current = index;
        }
        Some(ReconnectToServer {
            addr: pool[index].addr.clone(),
            delay: None,
        })
    }
}
