//! The host's side of the socket: one task for each client.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bindery::Host;
use tokio::io::{AsyncReadExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::operations::RequestHandler;
use super::protocol::{Envelope, MAX_REQUEST_LEN, Reply, Request, read_line, send};
use super::{Listener, attach};
use crate::host::embedded;
use crate::host::log::Log;
use crate::host::unknown_name::NameKind;
use crate::options::ConfigSource;
use crate::output::report;

const MAX_CLIENTS: usize = 128;
/// How long a client may take to send its request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// How long clients get to read their last replies when the host stops.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);
/// `accept` fails while the host is out of file descriptors. This delay prevents a busy loop.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

pub struct Server {
    host: Host,
    log: Arc<Log>,
    config: Arc<ConfigSource>,
    clients: JoinSet<()>,
}

impl Server {
    pub fn new(host: Host, log: Arc<Log>, config: ConfigSource) -> Self {
        Self {
            host,
            log,
            config: config.into(),
            clients: JoinSet::new(),
        }
    }

    /// Accepts clients until the future is dropped. Accepted clients are still served after that.
    pub async fn accept(&mut self, listener: Listener) -> Infallible {
        loop {
            let Ok(mut stream) = listener.accept().await else {
                sleep(ACCEPT_RETRY_DELAY).await;
                continue;
            };
            while self.clients.try_join_next().is_some() {}
            if self.clients.len() < MAX_CLIENTS {
                self.clients.spawn(serve(
                    stream,
                    self.host.clone(),
                    self.log.clone(),
                    self.config.clone(),
                ));
            } else {
                let busy = anyhow!(
                    "the host already has {MAX_CLIENTS} clients; end some, such as `bindery logs -f`"
                );
                let _ = send(&mut stream, &failed(&busy)).await;
            }
        }
    }

    pub async fn finish(self) {
        let _ = timeout(DRAIN_TIMEOUT, self.clients.join_all()).await;
    }
}

async fn serve(stream: UnixStream, host: Host, log: Arc<Log>, config: Arc<ConfigSource>) {
    let (from, mut to) = stream.into_split();
    // Keep the read half in a variable, so that it stays open until the last reply is sent.
    let mut from = BufReader::new(from);
    let outcome = answer(&mut from, &mut to, &host, &log, &config).await;
    let _ = send(
        &mut to,
        &outcome.map_or_else(|error| failed(&error), Reply::Done),
    )
    .await;
}

async fn answer(
    from: &mut BufReader<OwnedReadHalf>,
    to: &mut OwnedWriteHalf,
    host: &Host,
    log: &Log,
    config: &ConfigSource,
) -> anyhow::Result<u8> {
    let line = timeout(REQUEST_TIMEOUT, read_line(from, MAX_REQUEST_LEN)).await;
    let line = line
        .context("no request came in time")??
        .context("the request was cut short")?;
    let Envelope {
        user,
        request,
        takes_warnings,
        ..
    } = Envelope::parse(&line)?;
    drop(line);
    // Other requests change the host in several steps, so cancelling could leave them half done.
    let is_cancellable = matches!(
        request,
        Request::Call { .. } | Request::Launch { .. } | Request::Logs { .. }
    );
    let mut handler = RequestHandler {
        host: embedded::as_user(host, user)?,
        log,
        config,
        client: to,
        takes_warnings,
    };
    if let Request::Attach {
        activity,
        args,
        are_terminals,
    } = request
    {
        let host = &handler.host;
        let attached = host.launch_attached(&activity, args, are_terminals);
        let attached = attached.map_err(|it| NameKind::Activity.explain(host, &activity, it))?;
        return attach::serve(host, attached, from, handler.client).await;
    }
    tokio::select! {
        biased;
        outcome = handler.perform(request) => outcome,
        _ = from.read_u8(), if is_cancellable => Err(anyhow!("the request was withdrawn")),
    }
}

fn failed(error: &anyhow::Error) -> Reply {
    Reply::Failed(report::error(error, false))
}
