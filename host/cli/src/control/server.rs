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

use super::Listener;
use super::operations::Operator;
use super::protocol::{Envelope, MAX_REQUEST_LEN, Reply, Request, read_line, send};
use crate::host::log::Log;
use crate::host::own;
use crate::output::report;

const MAX_CLIENTS: usize = 128;
/// How long a client may take to send its request.
const REQUEST_TIME: Duration = Duration::from_secs(30);
/// How long clients get to read their last replies when the host stops.
const FAREWELL_TIME: Duration = Duration::from_secs(1);
/// Accepting fails while the host is out of files, and must not spin.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub struct Server {
    host: Host,
    log: Arc<Log>,
    clients: JoinSet<()>,
}

impl Server {
    pub fn new(host: Host, log: Arc<Log>) -> Self {
        Self {
            host,
            log,
            clients: JoinSet::new(),
        }
    }

    /// Takes on clients until it is dropped. Those it has taken on are still served after that.
    pub async fn accept(&mut self, listener: Listener) -> Infallible {
        loop {
            let Ok(mut stream) = listener.accept().await else {
                sleep(ACCEPT_RETRY).await;
                continue;
            };
            while self.clients.try_join_next().is_some() {}
            if self.clients.len() < MAX_CLIENTS {
                self.clients
                    .spawn(serve(stream, self.host.clone(), self.log.clone()));
            } else {
                let busy = anyhow!(
                    "the host already has {MAX_CLIENTS} clients; end some, such as `bindery logs -f`"
                );
                let _ = send(&mut stream, &failed(&busy)).await;
            }
        }
    }

    pub async fn finish(self) {
        let _ = timeout(FAREWELL_TIME, self.clients.join_all()).await;
    }
}

async fn serve(stream: UnixStream, host: Host, log: Arc<Log>) {
    let (from, mut to) = stream.into_split();
    // Named, so that it stays open until the last reply is sent.
    let mut from = BufReader::new(from);
    let outcome = answer(&mut from, &mut to, &host, &log).await;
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
) -> anyhow::Result<u8> {
    let line = timeout(REQUEST_TIME, read_line(from, MAX_REQUEST_LEN)).await;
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
    // The others change the host in several steps, and are never left half done.
    let only_waits = matches!(
        request,
        Request::Call { .. } | Request::Launch { .. } | Request::Logs { .. }
    );
    let mut operator = Operator {
        host: own::as_user(host, user)?,
        log,
        client: to,
        takes_warnings,
    };
    tokio::select! {
        biased;
        outcome = operator.perform(request) => outcome,
        _ = from.read_u8(), if only_waits => Err(anyhow!("the request was withdrawn")),
    }
}

fn failed(error: &anyhow::Error) -> Reply {
    Reply::Failed(report::error(error, false))
}
