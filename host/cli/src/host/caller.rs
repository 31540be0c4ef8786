//! Makes the calls of `bindery call`, on either an embedded host or a running one.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use bindery::{
    BindOptions, Cause, Connection, Error, Event, EventKind, FunctionInfo, Host, RemoteError,
    visible,
};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt};
use tokio::time::timeout;

use super::unknown_name::NameKind;

/// Fits a list of 16 MiB, the default message limit, with each byte written as `255, `.
pub const MAX_CALL_LEN: u64 = 96 << 20;
/// How long to wait for the death event, which arrives just after the call that it made fail.
const DEATH_EVENT_TIMEOUT: Duration = Duration::from_millis(500);

/// A sequence of calls on one connection, which is unbound when this is dropped.
pub struct Calls {
    host: Host,
    connection: Connection,
    calls: std::vec::IntoIter<String>,
    /// Set if no calls were given. The only result is then a list of the functions.
    listing_pending: bool,
}

impl Calls {
    /// Fails the first time the service dies while starting. The host would keep restarting it, and
    /// nobody at a prompt wants to wait for that.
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
            connection.map_err(|error| NameKind::Service.explain(host, service, error))?;
        connection.resend_after_any_death();
        let service = connection.service();
        loop {
            let (pid, death) = tokio::select! {
                biased;
                ready = connection.ready() => break ready?,
                Some(death) = death_before_restart(service, &mut events) => death,
            };
            // A process that was already running may have been killed by another client's call. In
            // that case, keep waiting for its restart.
            ensure!(
                already_up.contains(&pid),
                "{service} died while starting {death}"
            );
        }
        Ok(Self {
            host: host.clone(),
            connection,
            listing_pending: calls.is_empty(),
            calls: calls.into_iter(),
        })
    }

    /// Makes the next call. Its result comes in WAVE, with a line for each item of a stream.
    pub async fn next(&mut self) -> Option<BoxStream<'_, anyhow::Result<String>>> {
        if std::mem::take(&mut self.listing_pending) {
            let functions = self.connection.functions().await;
            let listing = functions.map(|it| listing(&it)).map_err(Into::into);
            return Some(stream::iter([listing]).boxed());
        }
        let (call, service) = (self.calls.next()?, self.connection.service());
        let mut events = Some(self.host.events());
        let lines = match self.connection.call_wave_lines(&call).await {
            Ok(lines) => lines.boxed(),
            Err(error) => stream::iter([Err(error)]).boxed(),
        };
        let lines =
            lines.or_else(move |error| explain_death(error, service, events.take()).map(Err));
        Some(lines.boxed())
    }
}

async fn explain_death(
    error: Error,
    service: &str,
    events: Option<impl Stream<Item = Event> + Unpin>,
) -> anyhow::Error {
    if let Error::Call(RemoteError::DeadObject | RemoteError::TimedOut) = error
        && let Some(events) = events
        && let Ok(Some(death)) = timeout(DEATH_EVENT_TIMEOUT, next_death(service, events)).await
    {
        return anyhow!("{error}\nit died {death}");
    }
    error.into()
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

/// Waits until the service is due for a restart, and returns the pid that died and the reason.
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
    let is_relevant = event.process.as_ref()?.package == package && *cause != Cause::Stopped;
    is_relevant.then(|| format!("({cause}): {}", visible(reason)))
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
