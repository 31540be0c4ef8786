//! What the host does for each request.

use std::path::PathBuf;

use anyhow::ensure;
use bindery::{Error, Host, Identity, Intent, LogLevel, Origin, PackageInfo};
use futures::StreamExt;
use tokio::net::unix::OwnedWriteHalf;

use super::protocol::{Reply, Request, StartIntent, send};
use crate::host::caller::Calls;
use crate::host::log::Log;
use crate::host::unknown_name::{NameKind, suggest_full_name};
use crate::options::ConfigSource;
use crate::output::view::text::name_and_pid;
use crate::output::view::{self, Listed};

pub(super) struct RequestHandler<'a> {
    pub host: Host,
    pub log: &'a Log,
    pub config: &'a ConfigSource,
    pub client: &'a mut OwnedWriteHalf,
    pub takes_warnings: bool,
}

impl RequestHandler<'_> {
    /// Carries out the request, and returns the client's exit code.
    pub async fn perform(&mut self, request: Request) -> anyhow::Result<u8> {
        match request {
            Request::Install { path } => self.install(path, None, true).await?,
            Request::InstallPulled {
                path,
                origin,
                take_over,
            } => self.install(path, Some(origin), take_over).await?,
            Request::TrustedKeys { package } => {
                send(
                    self.client,
                    &Reply::TrustedKeys(self.host.trusted_keys(&package)),
                )
                .await?
            }
            Request::Rollback { package } => self.rollback(&package).await?,
            Request::List { json } => {
                let packages = Listed::all(self.host.installed()?, self.host.packages(), |it| {
                    self.host.claimed_origin(it)
                });
                self.print(match json {
                    true => serde_json::to_string_pretty(&packages)?,
                    false => view::list(&packages),
                })
                .await?
            }
            Request::Uninstall { package, purge } => self.uninstall(&package, purge).await?,
            Request::Launch {
                activity,
                args,
                wait,
            } => {
                let launched = self.host.launch(&activity, args);
                let launched = self.suggest_names(NameKind::Activity, &activity, launched)?;
                if wait {
                    return Ok(launched.wait().await?);
                }
                self.print(format!("launched {activity}")).await?;
            }
            Request::Attach { .. } => unreachable!("it needs both halves of the socket"),
            Request::Start(intent) => {
                let name = intent.service.clone();
                let started = self.host.start_service(intent_of(intent)).await;
                let service = self.suggest_names(NameKind::Service, &name, started)?;
                self.print(format!("started {service}")).await?;
            }
            Request::Stop { service } => self.stop(&service).await?,
            Request::Kill { process } => self.kill(&process).await?,
            Request::ForceStop { package } => {
                self.suggest_names(
                    NameKind::Package,
                    &package,
                    self.host.force_stop(&package).await,
                )?;
                self.print(format!("force-stopped {package}")).await?;
            }
            Request::Call { service, calls } => {
                let mut calls = Calls::bind(&self.host, &service, calls).await?;
                while let Some(mut lines) = calls.next().await {
                    while let Some(line) = lines.next().await {
                        self.print(line?).await?;
                    }
                }
            }
            Request::Snapshot => {
                send(self.client, &Reply::Snapshot(self.host.snapshot().into())).await?
            }
            Request::Logs {
                package,
                follow,
                level,
            } => self.logs(package.as_deref(), follow, level).await?,
            Request::Reload => self.reload().await?,
        }
        Ok(0)
    }

    fn suggest_names<T>(
        &self,
        kind: NameKind,
        name: &str,
        outcome: bindery::Result<T>,
    ) -> anyhow::Result<T> {
        outcome.map_err(|error| kind.explain(&self.host, name, error))
    }

    async fn print(&mut self, text: String) -> anyhow::Result<()> {
        send(self.client, &Reply::Output(text)).await
    }

    async fn warn(&mut self, warnings: Vec<String>) -> anyhow::Result<()> {
        for warning in warnings.into_iter().filter(|_| self.takes_warnings) {
            send(self.client, &Reply::Warning(warning)).await?;
        }
        Ok(())
    }

    async fn install(
        &mut self,
        path: PathBuf,
        origin: Option<Origin>,
        take_over: bool,
    ) -> anyhow::Result<()> {
        let before = self.host.packages();
        let new = self.host.install_from(path, origin, take_over).await?;
        let line = match before.iter().find(|old| old.name == new.name) {
            Some(old) if old.version == new.version => {
                format!("updated {} {}", new.name, new.version)
            }
            Some(old) => format!(
                "updated {} from {} to {}",
                new.name, old.version, new.version
            ),
            None => format!("installed {} {}", new.name, new.version),
        };
        self.print(line).await?;
        self.warn(new.warnings).await
    }

    async fn rollback(&mut self, package: &str) -> anyhow::Result<()> {
        let outcome = self.host.rollback(package).await;
        let old = self.suggest_names(NameKind::Package, package, outcome)?;
        self.print(format!("rolled {package} back to {}", old.version))
            .await?;
        self.warn(old.warnings).await
    }

    async fn uninstall(&mut self, package: &str, purge: bool) -> anyhow::Result<()> {
        let line = match (self.host.uninstall(package).await, purge) {
            (Ok(()), false) => format!("uninstalled {package}, and kept its data"),
            (Ok(()), true) => format!("uninstalled {package}, and deleted its data"),
            (Err(Error::NotFound(_)), true) => {
                let meant = NameKind::Package.suggestion(&self.host, package);
                format!("{package} was not installed; deleted any data it had left{meant}")
            }
            (Err(error), _) => return self.suggest_names(NameKind::Package, package, Err(error)),
        };
        if purge {
            self.host.remove_data(package).await?;
        }
        self.print(line).await?;
        let is_provider = |service: &String| service.split('/').next() == Some(package);
        let mut clients = self.host.packages();
        clients.retain(|it| it.uses.values().any(is_provider));
        let warning =
            |client: PackageInfo| format!("{} uses {package}, so its calls now fail", client.name);
        self.warn(clients.into_iter().map(warning).collect()).await
    }

    async fn reload(&mut self) -> anyhow::Result<()> {
        ensure!(
            self.config.has_file(),
            "this host has no config file to read again; start it with `bindery serve --config FILE`"
        );
        let restarted = self.host.reload(self.config.read()?).await?;
        let names: Vec<_> = restarted.iter().map(|it| it.name.as_str()).collect();
        self.print(match names.is_empty() {
            true => "reloaded the config; no package had to restart".into(),
            false => format!("reloaded the config, and restarted {}", names.join(", ")),
        })
        .await?;
        let unmatched = self.config.unmatched(&self.host);
        let warnings = restarted.into_iter().flat_map(|it| it.warnings);
        self.warn(
            warnings
                .chain(
                    unmatched
                        .iter()
                        .map(|it| it.to_string().replace("\nhelp: ", "; ")),
                )
                .collect(),
        )
        .await
    }

    async fn stop(&mut self, service: &str) -> anyhow::Result<()> {
        let stopped = self.host.stop_service(service).await;
        let line = if self.suggest_names(NameKind::Service, service, stopped)? {
            format!("stopped {service}")
        } else {
            format!("{service} was not running")
        };
        self.print(line).await
    }

    async fn kill(&mut self, process: &str) -> anyhow::Result<()> {
        let local = self
            .host
            .snapshot()
            .processes
            .into_iter()
            .map(|it| it.identity);
        let local: Vec<Identity> = local.filter(|it| it.remote_host.is_none()).collect();
        let found: Vec<_> = match process.parse::<u64>() {
            Ok(pid) => local.iter().filter(|it| it.pid == pid).collect(),
            Err(_) => local.iter().filter(|it| it.process == process).collect(),
        };
        ensure!(
            !found.is_empty(),
            "there is no process `{process}`; `bindery ps` lists them{}",
            suggest_full_name(process, local.iter().map(|it| &*it.process))
        );
        let names: Vec<_> = found.iter().map(|it| name_and_pid(it)).collect();
        ensure!(
            found.len() == 1,
            "give the pid of one of {}",
            names.join(", ")
        );
        self.host.kill(found[0].pid).await?;
        self.print(format!("killed {}", names[0])).await
    }

    async fn logs(
        &mut self,
        package: Option<&str>,
        follow: bool,
        level: Option<LogLevel>,
    ) -> anyhow::Result<()> {
        let mut reader = self.log.reader(package.map(String::from));
        let mut entries = reader.read_available();
        if let Some(package) = package.filter(|_| !follow) {
            let is_known =
                !entries.is_empty() || self.host.packages().iter().any(|it| it.name == package);
            ensure!(
                is_known,
                "there is no package `{package}`, and nothing about it in the log{}",
                NameKind::Package.suggestion(&self.host, package)
            );
        }
        loop {
            let wanted = entries.iter().filter(|it| it.level >= level);
            let lines: Vec<_> = wanted.map(|it| it.line.as_str()).collect();
            if !lines.is_empty() {
                self.print(lines.join("\n")).await?;
            }
            if !follow {
                return Ok(());
            }
            match reader.next().await {
                Some(more) => entries = more,
                None => return Ok(()),
            }
        }
    }
}

fn intent_of(
    StartIntent {
        service,
        action,
        data,
        extras,
    }: StartIntent,
) -> Intent {
    let intent = action
        .into_iter()
        .fold(Intent::from(service), Intent::action);
    let intent = data.into_iter().fold(intent, Intent::data);
    extras
        .into_iter()
        .fold(intent, |intent, (key, text)| intent.extra(key, text))
}
