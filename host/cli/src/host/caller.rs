//! The work of `bindery call`, on whichever host does it.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use bindery::{
    BindOptions, Cause, Connection, Error, Event, EventKind, FunctionInfo, Host, RemoteError,
    visible,
};
use futures::{Stream, StreamExt};

use super::unknown_name::Wanted;

/// Room for a list of 16 MiB, the default limit of a message, with each byte written as `255, `.
pub const MAX_CALL_LEN: u64 = 96 << 20;
/// A call fails a moment before the death behind it is made known.
const OBITUARY_TIME: Duration = Duration::from_millis(500);

/// Calls that are made in turn on one binding, which ends when this is dropped.
pub struct Calls {
    host: Host,
    connection: Connection,
    calls: std::vec::IntoIter<String>,
    /// With no calls to make, the one answer is a list of the functions.
    owes_listing: bool,
}

impl Calls {
    /// A service that dies as it starts would be restarted again and again. Nobody at a prompt
    /// wants to wait for that, so its first death is the answer.
    pub async fn bind(host: &Host, service: &str, calls: Vec<String>) -> anyhow::Result<Self> {
        let mut events = host.events();
        let processes = host.snapshot().processes.into_iter();
        let up = processes.filter(|it| it.state != "starting" && it.identity.remote_host.is_none());
        let already_up: HashSet<_> = up.map(|it| it.identity.pid).collect();
        let mut options = BindOptions::default();
        let mut services = host.packages().into_iter().flat_map(|it| it.services);
        if services.any(|it| it.name == service && it.external) {
            options = options.flag("external-service")?;
        }
        let connection = host.bind_with(service, options).await;
        let mut connection =
            connection.map_err(|error| Wanted::Service.explain(host, service, error))?;
        connection.resend_after_any_death();
        let service = connection.service();
        loop {
            let (pid, death) = tokio::select! {
                biased;
                ready = connection.ready() => break ready?,
                Some(death) = death_before_restart(service, &mut events) => death,
            };
            // A process that was up already may have died of someone else's call. The wait then
            // begins again, for the restart.
            ensure!(
                already_up.contains(&pid),
                "{service} died while starting {death}"
            );
        }
        Ok(Self {
            host: host.clone(),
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
        let Some(call) = self.calls.next() else {
            return Ok(None);
        };
        let mut events = self.host.events();
        match self.connection.call_wave(&call).await {
            Err(error @ Error::Call(RemoteError::DeadObject | RemoteError::TimedOut)) => {
                let death = next_death(self.connection.service(), &mut events);
                match tokio::time::timeout(OBITUARY_TIME, death).await {
                    Ok(Some(death)) => Err(anyhow!("{error}\nit died {death}")),
                    _ => Err(error.into()),
                }
            }
            result => Ok(Some(result?)),
        }
    }
}

async fn next_death(
    service: &str,
    mut events: impl Stream<Item = Event> + Unpin,
) -> Option<String> {
    loop {
        if let Some(death) = death_in_package_of(service, &events.next().await?) {
            return Some(death);
        }
    }
}

/// Waits until the service is due for a restart, and gives the pid that died and the reason.
async fn death_before_restart(
    name: &str,
    mut events: impl Stream<Item = Event> + Unpin,
) -> Option<(u64, String)> {
    let mut death = None;
    loop {
        let event = events.next().await?;
        let pid = event.process.as_ref().map(|it| it.pid);
        death = pid.zip(death_in_package_of(name, &event)).or(death);
        if matches!(event.kind, EventKind::RestartScheduled { service, .. } if service == name)
            && death.is_some()
        {
            return death;
        }
    }
}

fn death_in_package_of(service: &str, event: &Event) -> Option<String> {
    let EventKind::ProcessDied { cause, reason, .. } = &event.kind else {
        return None;
    };
    let (package, _) = service.split_once('/')?;
    let is_it = event.process.as_ref()?.package == package && *cause != Cause::Stopped;
    is_it.then(|| format!("({cause}): {}", visible(reason)))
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
