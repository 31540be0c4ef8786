//! The client side of the control socket.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, ensure};
use bindery::snapshot::Snapshot;
use bindery::visible;
use tokio::io::{AsyncWriteExt, BufReader};

use super::protocol::{Envelope, MAX_REQUEST_LEN, Reply, Request, read_line};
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

pub async fn snapshot(state: &StateOption) -> anyhow::Result<Snapshot> {
    let (_, snapshot) = exchange(&state.dir()?, Envelope::new(None, Request::Snapshot)).await?;
    snapshot.context("the host did not send its records")
}

async fn exchange(state: &Path, envelope: Envelope) -> anyhow::Result<(u8, Option<Snapshot>)> {
    let mut line = serde_json::to_vec(&envelope)?;
    line.push(b'\n');
    let max_len = bytesize::ByteSize(MAX_REQUEST_LEN);
    ensure!(
        line.len() as u64 <= MAX_REQUEST_LEN,
        "the request is over {max_len}; send less at a time"
    );
    let mut stream = BufReader::new(socket::connect(state)?);
    // A host that rejects the request sends its reason and closes. Read that even if this fails.
    let _ = stream.write_all(&line).await;
    let mut snapshot = None;
    loop {
        let reply = read_line(&mut stream, u64::MAX);
        let line = match envelope.request {
            Request::Install { .. } => progress::compiling(reply).await?,
            _ => reply.await?,
        };
        let line = line.context("the host ended before it had answered")?;
        match serde_json::from_slice(&line).context("cannot understand the host's answer")? {
            Reply::Output(text) => terminal::print(text)?,
            Reply::Warning(text) => terminal::warn(visible(&text)),
            Reply::Snapshot(records) => snapshot = Some(*records),
            Reply::Done(code) => return Ok((code, snapshot)),
            Reply::Failed(report) => return Err(Exit::Report(report).into()),
        }
    }
}
