//! The work of `bindery call`, on whichever host does it.

use anyhow::bail;
use bindery::{BindOptions, Connection, Event, EventKind, FunctionInfo, Host};
use futures::{Stream, StreamExt};

/// Room for a list of 16 MiB, the default limit of a message, with each byte written as `255, `.
pub const LONGEST_CALL: u64 = 96 << 20;

/// Calls that are made in turn on one binding, which ends when this is dropped.
pub struct Calls {
    connection: Connection,
    calls: std::vec::IntoIter<String>,
    /// With no calls to make, the one answer is a list of the functions.
    owes_listing: bool,
}

impl Calls {
    /// A service that dies as it starts would be restarted again and again. Nobody at a prompt
    /// wants to wait for that, so its first death is the answer.
    pub async fn bind(host: &Host, service: &str, calls: Vec<String>) -> anyhow::Result<Self> {
        let events = host.events();
        let connection = host.bind_with(service, BindOptions::default()).await?;
        let service = connection.service();
        tokio::select! {
            biased;
            ready = connection.ready() => ready?,
            Some(death) = failed_start(service, events) => bail!("{service} died while starting: {death}"),
        }
        Ok(Self {
            connection,
            owes_listing: calls.is_empty(),
            calls: calls.into_iter(),
        })
    }

    /// Makes the next call, and gives its result in WAVE.
    pub async fn next(&mut self) -> anyhow::Result<Option<String>> {
        if std::mem::take(&mut self.owes_listing) {
            return Ok(Some(listing(&self.connection.functions().await?)));
        }
        match self.calls.next() {
            Some(call) => Ok(Some(self.connection.call_wave(&call).await?)),
            None => Ok(None),
        }
    }
}

/// Waits until the service is due for a restart, and gives the reason for the death behind it.
async fn failed_start(name: &str, mut events: impl Stream<Item = Event> + Unpin) -> Option<String> {
    let (package, _) = name.split_once('/')?;
    let (mut death, mut restarts) = (None, false);
    while !restarts || death.is_none() {
        let event = events.next().await?;
        match event.kind {
            EventKind::RestartScheduled { service, .. } => restarts |= service == name,
            EventKind::ProcessDied { reason, .. } if event.process?.package == package => {
                death = Some(reason);
            }
            _ => {}
        }
    }
    death
}

fn listing(functions: &[FunctionInfo]) -> String {
    if functions.is_empty() {
        return "// no functions".into();
    }
    let mut lines = Vec::new();
    for group in functions.chunk_by(|a, b| a.interface == b.interface) {
        let interface = &group[0].interface;
        let indent = if interface.is_empty() { "" } else { "  " };
        lines.extend((!interface.is_empty()).then(|| interface.clone()));
        for function in group {
            let note = if function.one_way { "  // one-way" } else { "" };
            lines.push(format!(
                "{indent}{}: {}{note}",
                function.name, function.signature
            ));
        }
    }
    lines.join("\n")
}
