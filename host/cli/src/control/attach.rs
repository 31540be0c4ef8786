//! The host's side of `launch --attach`.

use anyhow::{Context, anyhow};
use bindery::{Attached, Error, Host, TerminalEvent};
use tokio::io::AsyncBufRead;
use tokio::net::unix::OwnedWriteHalf;

use super::protocol::{Bytes, Input, MAX_INPUT_LEN, Reply, read_line, send};

/// Carries the activity's streams until it ends, and gives its exit code. It is killed if the client
/// leaves first.
pub(super) async fn serve(
    host: &Host,
    attached: Attached,
    from: &mut (impl AsyncBufRead + Unpin),
    to: &mut OwnedWriteHalf,
) -> anyhow::Result<u8> {
    let Attached {
        activity,
        pid,
        input,
        mut events,
    } = attached;
    let pass_output = async {
        while let Some(event) = events.recv().await {
            let reply = match event {
                TerminalEvent::Output(stream, bytes) => Reply::Written(stream, Bytes(bytes.into())),
                TerminalEvent::WantsInput => Reply::WantsInput,
            };
            send(to, &reply).await?;
        }
        Ok(())
    };
    let pass_input = async {
        let mut input = Some(input);
        loop {
            let line = read_line(from, 2 * MAX_INPUT_LEN as u64).await?;
            let Bytes(chunk): Input =
                serde_json::from_slice(&line.context("the client has left")?)?;
            input.take_if(|_| chunk.is_empty());
            // There is a place for it, since the guest asked.
            input.as_ref().map(|it| it.try_send(chunk.into()));
        }
    };
    let passed: anyhow::Result<()> = tokio::select! {
        passed = pass_output => passed,
        passed = pass_input => passed,
    };
    if passed.is_err() {
        let _ = host.kill(pid).await;
    }
    passed?;
    activity
        .wait()
        .await
        .map_err(|error| explain(host, pid, error))
}

fn explain(host: &Host, pid: u64, error: Error) -> anyhow::Error {
    let mut deaths = host.snapshot().deaths.into_iter().rev();
    match deaths.find(|it| it.process.as_ref().is_some_and(|it| it.pid == pid)) {
        Some(death) => anyhow!("the activity did not finish: its {}", death.kind),
        None => error.into(),
    }
}
