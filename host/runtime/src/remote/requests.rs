//! Requests about a package that is on other hosts: finds those hosts, picks one, and asks it.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{
    BindFlags, BindOptions, BindRequest, Cause, ComponentName, ConnectionEvent, ConnectionId,
    ContextId, Intent, ManagerError,
};
use bindery_wire::{Answer, HostName, Question};
use futures::future::join_all;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::Network;
use super::bindings::{Answered, RemoteBind};
use super::liveness::BEATS_PER_LEASE;
use crate::kernel::process::{Process, package_of};
use crate::kernel::system::{Records, System};

/// How long all hosts are given to answer, where it matters that none is missed.
const ROLL_CALL: Duration = Duration::from_millis(250);
const LOOK_AGAIN: Duration = Duration::from_millis(5);
/// A bind that finds its host gone tries this many.
const ATTEMPTS: usize = 3;

type Result<T> = std::result::Result<T, ManagerError>;

/// Unbinds a connection whose bind failed or was given up.
struct Tentative<'a>(&'a Arc<System>, Option<ConnectionId>);

impl Drop for Tentative<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.1 {
            self.0
                .with_records(|records, now| records.unbind(connection, now));
        }
    }
}

impl Network {
    /// `made` is called with the new connection, before it has any event.
    pub(super) async fn bind_service<T>(
        &self,
        client: &Arc<Process>,
        context: ContextId,
        request: BindRequest,
        made: impl FnOnce(&mut Records, ConnectionId) -> T,
    ) -> Result<T> {
        let (intent, options) = (request.intent.clone(), request.options.clone());
        let service = self.resolve(client, context, &intent, &options).await?;
        let (connection, made) = client.system.with_records(|records, now| {
            let connection = records
                .manager
                .bind_remote(context, &service, request, now)?;
            self.mailbox
                .run(move |exchange| exchange.bindings.want(connection));
            Ok::<_, ManagerError>((connection, made(records, connection)))
        })?;
        let mut tentative = Tentative(&client.system, Some(connection));
        let wish = Arc::new(RemoteBind {
            connection,
            client: client.clone(),
            service,
            intent,
            options,
        });
        let mut outcome = self.attach(&wish).await;
        for _ in 1..ATTEMPTS {
            if matches!(outcome, Err(ManagerError::TimedOut)) {
                outcome = self.attach(&wish).await;
            }
        }
        outcome.map_err(|refusal| away(&wish.service.package_name, refusal))?;
        tentative.1 = None;
        Ok(made)
    }

    /// Finds another host for a connection whose own was lost, for as long as it stays bound.
    pub(super) async fn rebind(self, wish: Arc<RemoteBind>) {
        let (connection, pause) = (
            wish.connection,
            wish.client.system.config().timeouts.lease / BEATS_PER_LEASE,
        );
        while self
            .mailbox
            .get(move |exchange| exchange.bindings.is_wanted(connection))
            .await
            == Some(true)
        {
            let cause = match self.attach(&wish).await {
                Ok(()) => return,
                Err(ManagerError::NotFound(_)) => Cause::Uninstalled,
                Err(ManagerError::Denied(_) | ManagerError::Invalid(_)) => Cause::Barred,
                Err(_) => {
                    sleep(pause).await;
                    continue;
                }
            };
            return self
                .mailbox
                .run(move |it| it.tell(connection, ConnectionEvent::BindingDied(cause), None));
        }
    }

    pub(super) async fn start_service(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: Intent,
    ) -> Result<ComponentName> {
        let options = BindOptions::default();
        let service = self.resolve(caller, context, &intent, &options).await?;
        let started = async {
            let host = self.home(caller, &service, &intent, &options).await?;
            self.ask(&host, caller, &intent, Question::Start).await
        };
        started
            .await
            .map_err(|refusal| away(&service.package_name, refusal))?;
        Ok(service)
    }

    /// Stops the service on every host that offers it.
    pub(super) async fn stop_service(
        &self,
        caller: &Arc<Process>,
        context: ContextId,
        intent: &Intent,
    ) -> Result<bool> {
        let service = self
            .resolve(caller, context, intent, &BindOptions::default())
            .await?;
        let hosts = self.all_hosts(caller, &service.package_name).await?;
        let answers = join_all(
            hosts
                .iter()
                .map(|host| self.ask(host, caller, intent, Question::Stop)),
        )
        .await;
        let stopped = answers
            .into_iter()
            .map(|answer| answer.map(|it| it.has_record));
        let best = stopped.max_by_key(|stopped| stopped.as_ref().ok().copied());
        best.unwrap_or(Ok(false))
            .map_err(|refusal| away(&service.package_name, refusal))
    }

    /// The matches on other hosts. A package whose hosts are away has none.
    pub(super) async fn query_services(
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
                .ask_any(caller, package, &intent, Question::Query)
                .await
                .ok()?
                .services;
            let allowed = |service: &_| {
                caller
                    .system
                    .records()
                    .manager
                    .check_remote(context, service, &intent)
                    .is_ok()
            };
            services.retain(|service| *service.package_name == **package && allowed(service));
            Some(services)
        }));
        found.await.into_iter().flatten().flatten().collect()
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
                // What is refused whatever the service is refused without asking.
                caller.system.records().manager.check_remote(
                    context,
                    &ComponentName::new(package, ""),
                    intent,
                )?;
                let answer = self.ask_any(caller, package, intent, locate(options)).await;
                let found = answer
                    .map_err(|refusal| away(package, refusal))?
                    .services
                    .pop();
                ComponentName::new(
                    package,
                    found.map(|service| service.name).unwrap_or_default(),
                )
            }
        };
        caller
            .system
            .records()
            .manager
            .check_remote(context, &service, intent)?;
        Ok(service)
    }

    async fn attach(&self, wish: &Arc<RemoteBind>) -> Result<()> {
        let RemoteBind {
            client,
            service,
            intent,
            options,
            ..
        } = &**wish;
        // These must meet whatever runs already. Any other binding may go anywhere.
        let hosts = if options.instance.is_some() || !options.flags.contains(BindFlags::AUTO_CREATE)
        {
            vec![self.home(client, service, intent, options).await?]
        } else {
            self.hosts(client, &service.package_name).await?
        };
        let wish = wish.clone();
        match self
            .mailbox
            .get(move |exchange| exchange.attempt(wish, &hosts))
            .await
            .flatten()
        {
            Some(answered) => wait(client, Some(answered)).await.map(drop),
            None => Ok(()),
        }
    }

    /// The host that has a record of the service. Failing that, one that every client would pick.
    async fn home(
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
        let answers = join_all(
            hosts
                .iter()
                .map(|host| self.ask(host, caller, intent, locate(options))),
        )
        .await;
        let answering = || {
            hosts
                .iter()
                .zip(&answers)
                .filter_map(|(host, answer)| Some((host, answer.as_ref().ok()?)))
        };
        match answering()
            .find(|(_, answer)| answer.has_record)
            .or_else(|| answering().next())
        {
            Some((host, _)) => Ok(host.clone()),
            None => Err(answers
                .into_iter()
                .find_map(Result::err)
                .unwrap_or(ManagerError::TimedOut)),
        }
    }

    async fn all_hosts(&self, caller: &Process, package: &str) -> Result<Vec<HostName>> {
        if let Some(asked) = self.mailbox.get(|exchange| exchange.directory.asked).await {
            sleep_until(asked + ROLL_CALL).await;
        }
        self.hosts(caller, package).await
    }

    /// At least one. Just after joining, it waits for the first to speak.
    async fn hosts(&self, caller: &Process, package: &str) -> Result<Vec<HostName>> {
        let patience = caller.system.config().timeouts.lease / 2;
        loop {
            let name = package.to_owned();
            match self
                .mailbox
                .get(move |it| (it.directory.offering(&name), it.directory.asked))
                .await
            {
                Some((hosts, _)) if !hosts.is_empty() => return Ok(hosts),
                Some((_, asked)) if Instant::now() < asked + patience => sleep(LOOK_AGAIN).await,
                _ => return Err(away(package, ManagerError::TimedOut)),
            }
        }
    }

    async fn ask_any(
        &self,
        caller: &Arc<Process>,
        package: &str,
        intent: &Intent,
        question: Question,
    ) -> Result<Answer> {
        for host in self.hosts(caller, package).await?.iter().take(ATTEMPTS) {
            match self.ask(host, caller, intent, question.clone()).await {
                Err(ManagerError::TimedOut) => {}
                answer => return answer,
            }
        }
        Err(ManagerError::TimedOut)
    }

    async fn ask(
        &self,
        host: &HostName,
        caller: &Arc<Process>,
        intent: &Intent,
        question: Question,
    ) -> Result<Answer> {
        let (host, process, intent) = (host.clone(), caller.clone(), intent.clone());
        wait(
            caller,
            self.mailbox
                .get(move |exchange| exchange.ask(&host, &process, intent, question))
                .await,
        )
        .await
    }
}

/// `TimedOut` stands for any host that gave no answer.
async fn wait(caller: &Process, answered: Option<Answered>) -> Result<Answer> {
    let answer = timeout(
        caller.timeouts.call,
        answered.ok_or(ManagerError::TimedOut)?,
    )
    .await;
    answer
        .ok()
        .and_then(|answer| answer.ok())
        .unwrap_or(Err(ManagerError::TimedOut))
}

fn locate(options: &BindOptions) -> Question {
    Question::Locate {
        flags: options.flags.bits(),
        instance: options.instance.clone(),
    }
}

fn away(package: &str, refusal: ManagerError) -> ManagerError {
    match refusal {
        ManagerError::TimedOut => ManagerError::Unavailable(format!(
            "no host that offers {package} can be reached; start one with `--offer {package}`"
        )),
        refusal => refusal,
    }
}
