//! The client side of the control socket.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use bindery::snapshot::Snapshot;
use bindery::{StdStream, TrustedKey, visible};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::unix::OwnedWriteHalf;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::protocol::{
    Bytes, Envelope, MAX_INPUT_LEN, MAX_REQUEST_LEN, Reply, Request, read_line, send,
};
use super::socket;
use crate::options::StateOption;
use crate::output::exit::Exit;
use crate::output::{progress, terminal};

/// Sends a request to the running host, and prints what it answers.
pub async fn ask(
    state: &StateOption,
    user: Option<u32>,
    request: Request,
) -> anyhow::Result<ExitCode> {
    let (code, _) = exchange(&state.dir()?, Envelope::new(user, request)).await?;
    Ok(code.into())
}

pub fn check_reachable(state: &StateOption) -> anyhow::Result<()> {
    socket::connect(&state.dir()?).map(drop)
}

pub async fn snapshot(state: &StateOption) -> anyhow::Result<Snapshot> {
    match exchange(&state.dir()?, Envelope::new(None, Request::Snapshot)).await? {
        (_, Some(Reply::Snapshot(snapshot))) => Ok(*snapshot),
        _ => bail!("the host did not send its records"),
    }
}

/// See `Host::trusted_keys`.
pub async fn trusted_keys(
    state: &StateOption,
    package: &str,
) -> anyhow::Result<Option<Vec<TrustedKey>>> {
    let package = package.to_owned();
    match exchange(
        &state.dir()?,
        Envelope::new(None, Request::TrustedKeys { package }),
    )
    .await?
    {
        (_, Some(Reply::TrustedKeys(keys))) => Ok(keys),
        _ => bail!("the host did not send its keys"),
    }
}

/// Gives the exit code, and the reply that is not for printing, if one came.
async fn exchange(state: &Path, envelope: Envelope) -> anyhow::Result<(u8, Option<Reply>)> {
    let mut line = serde_json::to_vec(&envelope)?;
    line.push(b'\n');
    let max_len = bytesize::ByteSize(MAX_REQUEST_LEN);
    ensure!(
        line.len() as u64 <= MAX_REQUEST_LEN,
        "the request is over {max_len}; send less at a time"
    );
    let (from, mut to) = socket::connect(state)?.into_split();
    let mut stream = BufReader::new(from);
    // A host that rejects the request sends its reason and closes. Read that even if this fails.
    let _ = to.write_all(&line).await;
    let input_wanted = Arc::new(Notify::new());
    // The task also keeps the socket open, until it is dropped with the set.
    let mut input = JoinSet::new();
    input.spawn(send_input(to, input_wanted.clone()));
    let mut data = None;
    loop {
        let reply = read_line(&mut stream, u64::MAX);
        let line = match envelope.request {
            Request::Install { .. } | Request::Rollback { .. } => {
                progress::compiling(reply).await?
            }
            _ => reply.await?,
        };
        let line = line.context("the host ended before it had answered")?;
        match serde_json::from_slice(&line).context("cannot understand the host's answer")? {
            Reply::Output(text) => terminal::print(text)?,
            Reply::Warning(text) => terminal::warn(visible(&text)),
            reply @ (Reply::Snapshot(_) | Reply::TrustedKeys(_)) => data = Some(reply),
            Reply::Written(StdStream::Stdout, bytes) => terminal::write(&bytes.0)?,
            Reply::Written(StdStream::Stderr, bytes) => terminal::write_error(&bytes.0),
            Reply::WantsInput => input_wanted.notify_one(),
            Reply::Done(code) => return Ok((code, data)),
            Reply::Failed(report) => return Err(Exit::Report(report).into()),
        }
    }
}

/// Reads standard input only when an attached activity does.
async fn send_input(mut to: OwnedWriteHalf, wanted: Arc<Notify>) {
    loop {
        wanted.notified().await;
        let mut chunk = vec![0; MAX_INPUT_LEN];
        match tokio::io::stdin().read(&mut chunk).await {
            Ok(length) => chunk.truncate(length),
            // Closing the socket ends the activity, which must not take this for the input's end.
            Err(error) => return terminal::warn(format_args!("cannot read the input: {error}")),
        }
        let _ = send(&mut to, &Bytes(chunk)).await;
    }
}
