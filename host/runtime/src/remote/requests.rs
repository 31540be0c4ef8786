//! What the kernel asks of the network. For a request about a package that is on other hosts, it
//! finds those hosts, picks one, and asks it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bindery_manager::{
    BindFlags, BindOptions, BindRequest, Cause, ComponentName, ConnectionEvent, ConnectionId,
    ContextId, Intent, ManagerError,
};
use bindery_wire::{HostName, ManagerRequest, ManagerResponse};
use futures::future::join_all;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::Network;
use super::bindings::{RemoteBind, ResponseReceiver};
use super::exchange::Exchange;
use super::liveness::HEARTBEATS_PER_LEASE;
use crate::kernel::RemoteHosts;
use crate::kernel::process::{Process, package_of};
use crate::kernel::system::{Records, System};

/// How long all hosts are given to answer, where it matters that none is missed.
const DISCOVERY_TIME: Duration = Duration::from_millis(250);
const DISCOVERY_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The most hosts that one request tries, if they do not respond.
const MAX_ATTEMPTS: usize = 3;

type Result<T> = std::result::Result<T, ManagerError>;

/// Unbinds the connection on drop, if its bind failed or was cancelled.
struct UnbindGuard<'a>(&'a Arc<System>, Option<ConnectionId>);

impl Drop for UnbindGuard<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.1 {
            self.0
                .with_records(|records, now| records.unbind(connection, now));
        }
    }
}

#[async_trait]
impl RemoteHosts for Network {
    fn has_package(&self, package: &str) -> bool {
        self.wanted.contains(package)
    }

    fn packages_changed(&self) {
        self.mailbox.run(Exchange::announce);
    }

    fn process_died(&self, process: &Process, cause: Cause) {
        let serial = process.serial;
        self.mailbox
            .run(move |exchange| exchange.local_process_died(serial, cause));
    }

    fn unbound(&self, connection: ConnectionId) {
        self.mailbox
            .run(move |exchange| exchange.forget_binding(connection));
    }

    async fn bind(
        &self,
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        on_connection: &mut (dyn for<'a> FnMut(&'a mut Records, ConnectionId) + Send),
    ) -> Result<()> {
        let (intent, options) = (request.intent.clone(), request.options.clone());
        let service = self.resolve(client, context, &intent, &options).await?;
        let connection = client.system.with_records(|records, now| {
            let connection = records
                .manager
                .bind_remote(context, &service, request, now)?;
            self.mailbox
                .run(move |exchange| exchange.bindings.add_connection(connection));
            on_connection(records, connection);
            Ok::<_, ManagerError>(connection)
        })?;
        let mut guard = UnbindGuard(&client.system, Some(connection));
        let remote_bind = Arc::new(RemoteBind {
            connection,
            client: client.clone(),
            service,
            intent,
            options,
        });
        let mut outcome = self.attach(&remote_bind).await;
        for _ in 1..MAX_ATTEMPTS {
            if matches!(outcome, Err(ManagerError::TimedOut)) {
                outcome = self.attach(&remote_bind).await;
            }
        }
        outcome.map_err(|refusal| explain_timeout(&remote_bind.service.package_name, refusal))?;
        guard.1 = None;
        Ok(())
    }

    async fn start(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: Intent,
    ) -> Result<ComponentName> {
        let options = BindOptions::default();
        let service = self.resolve(caller, context, &intent, &options).await?;
        let started = async {
            let host = self.find_host(caller, &service, &intent, &options).await?;
            self.send_request(&host, caller, &intent, ManagerRequest::Start)
                .await
        };
        started
            .await
            .map_err(|refusal| explain_timeout(&service.package_name, refusal))?;
        Ok(service)
    }

    async fn stop(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Result<bool> {
        let service = self
            .resolve(caller, context, intent, &BindOptions::default())
            .await?;
        let hosts = self.all_hosts(caller, &service.package_name).await?;
        let responses = join_all(
            hosts
                .iter()
                .map(|host| self.send_request(host, caller, intent, ManagerRequest::Stop)),
        )
        .await;
        let stopped = responses
            .into_iter()
            .map(|response| response.map(|it| it.has_record));
        let best = stopped.max_by_key(|stopped| stopped.as_ref().ok().copied());
        best.unwrap_or(Ok(false))
            .map_err(|refusal| explain_timeout(&service.package_name, refusal))
    }

    async fn query(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Vec<ComponentName> {
        let packages = self
            .wanted
            .iter()
            .filter(|it| package_of(intent).is_none_or(|named| named == *it));
        let found = join_all(packages.map(|package| async move {
            let intent = Intent {
                package_name: Some(package.clone()),
                ..intent.clone()
            };
            let mut services = self
                .send_request_to_any(caller, package, &intent, ManagerRequest::Query)
                .await
                .ok()?
                .services;
            let allowed = |service: &_| check_access(caller, context, service, &intent).is_ok();
            services.retain(|service| *service.package_name == **package && allowed(service));
            Some(services)
        }));
        found.await.into_iter().flatten().flatten().collect()
    }

    async fn withdraw_offers(&self) {
        self.mailbox.get(Exchange::evict_clients).await;
    }

    async fn unbind_clients(&self, deadline: Instant) {
        self.unbind_when_quiet(deadline).await;
    }

    async fn leave(&self, system: &System) {
        self.end_sessions(system).await;
    }
}

impl Network {
    /// Finds another host for a connection whose own was lost, for as long as it stays bound.
    pub(super) async fn rebind(self, remote_bind: Arc<RemoteBind>) {
        let (connection, pause) = (
            remote_bind.connection,
            remote_bind.client.system.config().timeouts.lease / HEARTBEATS_PER_LEASE,
        );
        while self
            .mailbox
            .get(move |exchange| exchange.bindings.is_bound(connection))
            .await
            == Some(true)
        {
            let cause = match self.attach(&remote_bind).await {
                Ok(()) => return,
                Err(ManagerError::NotFound(_)) => Cause::Uninstalled,
                Err(ManagerError::Denied(_) | ManagerError::Invalid(_)) => Cause::Barred,
                Err(_) => {
                    sleep(pause).await;
                    continue;
                }
            };
            return self.mailbox.run(move |it| {
                it.notify_client(connection, ConnectionEvent::BindingDied(cause), None)
            });
        }
    }

    /// The service that an intent means, if this host lets the caller use it.
    async fn resolve(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
        options: &BindOptions,
    ) -> Result<ComponentName> {
        let service = match &intent.component {
            Some(service) => service.clone(),
            None => {
                let package = package_of(intent).unwrap_or_default();
                // If every service of the package would be refused, do not ask another host.
                check_access(caller, context, &ComponentName::new(package, ""), intent)?;
                let response = self
                    .send_request_to_any(caller, package, intent, locate(options))
                    .await;
                let found = response
                    .map_err(|refusal| explain_timeout(package, refusal))?
                    .services
                    .pop();
                ComponentName::new(
                    package,
                    found.map(|service| service.name).unwrap_or_default(),
                )
            }
        };
        check_access(caller, context, &service, intent)?;
        Ok(service)
    }

    async fn attach(&self, remote_bind: &Arc<RemoteBind>) -> Result<()> {
        let RemoteBind {
            client,
            service,
            intent,
            options,
            ..
        } = &**remote_bind;
        // A named instance, or a bind without auto-create, must go to the host where the service
        // already runs. Any other bind can go to any host.
        let hosts = if options.instance.is_some() || !options.flags.contains(BindFlags::AUTO_CREATE)
        {
            vec![self.find_host(client, service, intent, options).await?]
        } else {
            self.hosts(client, &service.package_name).await?
        };
        let remote_bind = remote_bind.clone();
        match self
            .mailbox
            .get(move |exchange| exchange.attempt(remote_bind, &hosts))
            .await
            .flatten()
        {
            Some(receiver) => wait(client, receiver).await.map(drop),
            None => Ok(()),
        }
    }

    /// Finds the host that has a record of the service. If none has, it picks one by rendezvous
    /// hashing, so that every client picks the same.
    async fn find_host(
        &self,
        caller: &Arc<Process>,
        service: &ComponentName,
        intent: &Intent,
        options: &BindOptions,
    ) -> Result<HostName> {
        let mut hosts = self.all_hosts(caller, &service.package_name).await?;
        let user = intent.user.unwrap_or(caller.identity.user);
        let instance = options
            .instance
            .as_ref()
            .map(|name| format!("{}/{name}", caller.identity.package));
        let key = format!("{service}/{user}/{}", instance.unwrap_or_default());
        hosts.sort_by_cached_key(|host| {
            *blake3::hash(format!("{}/{key}", host.text()).as_bytes()).as_bytes()
        });
        let responses = join_all(
            hosts
                .iter()
                .map(|host| self.send_request(host, caller, intent, locate(options))),
        )
        .await;
        let responding = || {
            hosts
                .iter()
                .zip(&responses)
                .filter_map(|(host, response)| Some((host, response.as_ref().ok()?)))
        };
        match responding()
            .find(|(_, response)| response.has_record)
            .or_else(|| responding().next())
        {
            Some((host, _)) => Ok(host.clone()),
            None => Err(responses
                .into_iter()
                .find_map(Result::err)
                .unwrap_or(ManagerError::TimedOut)),
        }
    }

    async fn all_hosts(&self, caller: &Process, package: &str) -> Result<Vec<HostName>> {
        if let Some(last_discovery) = self
            .mailbox
            .get(|exchange| exchange.directory.last_discovery)
            .await
        {
            sleep_until(last_discovery + DISCOVERY_TIME).await;
        }
        self.hosts(caller, package).await
    }

    /// Returns at least one host that offers `package`. Soon after a discovery, it waits for one.
    async fn hosts(&self, caller: &Process, package: &str) -> Result<Vec<HostName>> {
        let max_wait = caller.system.config().timeouts.lease / 2;
        loop {
            let name = package.to_owned();
            match self
                .mailbox
                .get(move |it| (it.directory.offering(&name), it.directory.last_discovery))
                .await
            {
                Some((hosts, _)) if !hosts.is_empty() => return Ok(hosts),
                Some((_, last_discovery)) if Instant::now() < last_discovery + max_wait => {
                    sleep(DISCOVERY_POLL_INTERVAL).await
                }
                _ => return Err(explain_timeout(package, ManagerError::TimedOut)),
            }
        }
    }

    async fn send_request_to_any(
        &self,
        caller: &Arc<Process>,
        package: &str,
        intent: &Intent,
        request: ManagerRequest,
    ) -> Result<ManagerResponse> {
        for host in self.hosts(caller, package).await?.iter().take(MAX_ATTEMPTS) {
            match self
                .send_request(host, caller, intent, request.clone())
                .await
            {
                Err(ManagerError::TimedOut) => {}
                response => return response,
            }
        }
        Err(ManagerError::TimedOut)
    }

    async fn send_request(
        &self,
        host: &HostName,
        caller: &Arc<Process>,
        intent: &Intent,
        request: ManagerRequest,
    ) -> Result<ManagerResponse> {
        let (host, process, intent) = (host.clone(), caller.clone(), intent.clone());
        let receiver = self
            .mailbox
            .get(move |exchange| exchange.send_request(&host, &process, intent, request))
            .await;
        wait(caller, receiver.ok_or(ManagerError::TimedOut)?).await
    }
}

fn check_access(
    caller: &Process,
    context: ContextId,
    service: &ComponentName,
    intent: &Intent,
) -> Result<()> {
    let records = caller.system.records();
    records.manager.check_remote(context, service, intent)
}

/// Returns `TimedOut` whenever the host does not respond, whatever the reason.
async fn wait(caller: &Process, receiver: ResponseReceiver) -> Result<ManagerResponse> {
    match timeout(caller.timeouts.call, receiver).await {
        Ok(Ok(response)) => response,
        _ => Err(ManagerError::TimedOut),
    }
}

fn locate(options: &BindOptions) -> ManagerRequest {
    ManagerRequest::Locate {
        flags: options.flags.bits(),
        instance: options.instance.clone(),
    }
}

fn explain_timeout(package: &str, refusal: ManagerError) -> ManagerError {
    match refusal {
        ManagerError::TimedOut => ManagerError::Unavailable(format!(
            "no host that offers {package} can be reached; start one with `--offer {package}`"
        )),
        refusal => refusal,
    }
}
