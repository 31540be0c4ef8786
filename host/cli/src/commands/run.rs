use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::bail;
use bindery::{Activity, Host, PackageInfo, StdStream};
use clap::Args;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::task::JoinHandle;

use crate::host::named::NamedPackages;
use crate::host::unknown_name::suggest_full_name;
use crate::host::watch::Watch;
use crate::host::{embedded, startup};
use crate::options::HostOptions;
use crate::output::{exit, terminal};

const EXAMPLES: &str = "\
Examples:
  bindery run --build calc
  bindery run --build --watch calc
  bindery run app store --launch com.example.app/main -- --verbose
  bindery run oci://registry.example.com/tools/calc:1.0
  bindery run command.wasm < input.txt";

/// Load packages, launch their activities, and end when those have finished
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Run {
    /// Packages: each a folder, its bindery.toml, a .wasm file, or oci://…
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Launch this activity, and not all of them (repeatable)
    #[arg(long, value_name = "PKG/NAME")]
    launch: Vec<String>,
    /// Update packages when their files change, and launch activities again, until Ctrl-C
    #[arg(long)]
    watch: bool,
    /// Arguments for each activity
    #[arg(last = true)]
    args: Vec<String>,
    #[command(flatten)]
    options: HostOptions,
}

impl Run {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut named = NamedPackages::fetch(&self.paths, self.options.registry()).await?;
        let paths = named.paths.clone();
        embedded::run_in_foreground(&self.options, &paths, StdStream::Stdout, async |host| {
            let watch = startup::prepare(host, &mut named, self.watch, &self.options).await?;
            let activities = self.activities(&startup::load(host, &paths, &self.options).await?)?;
            match watch {
                None => self.once(host, &activities).await,
                Some(watch) => self.after_each_update(host, watch).await,
            }
        })
        .await
    }

    async fn once(&self, host: &Host, activities: &[String]) -> anyhow::Result<ExitCode> {
        let mut running = FuturesUnordered::new();
        for name in activities {
            running.push(host.launch(name, &self.args)?.wait());
        }
        let mut code = 0;
        while let Some(outcome) = running.next().await {
            if code == 0 {
                code = outcome.unwrap_or(exit::FAILED);
            }
        }
        Ok(code.into())
    }

    /// After each update, relaunches the activities that have finished or that the update ended.
    /// The others keep running, and reconnect.
    async fn after_each_update(&self, host: &Host, mut watch: Watch) -> anyhow::Result<ExitCode> {
        let mut running: BTreeMap<String, JoinHandle<()>> = BTreeMap::new();
        terminal::say("watching for changes; Ctrl-C stops");
        loop {
            running.retain(|_, waiter| !waiter.is_finished());
            let wanted = host.packages().into_iter().flat_map(|it| it.activities);
            for name in wanted.filter(|name| self.launch.is_empty() || self.launch.contains(name)) {
                if running.contains_key(&name) {
                    continue;
                }
                match host.launch(&name, &self.args) {
                    Ok(activity) => {
                        running.insert(name.clone(), tokio::spawn(announce_end(name, activity)));
                    }
                    Err(error) => terminal::warn(format_args!("cannot launch {name}: {error}")),
                }
            }
            for package in watch.next_update(host).await {
                terminal::say(format_args!(
                    "updated {} to {}",
                    package.name, package.version
                ));
                running.retain(|name, _| !package.activities.contains(name));
            }
        }
    }

    /// Checks all names up front, so that nothing is launched if one is wrong.
    fn activities(&self, packages: &[PackageInfo]) -> anyhow::Result<Vec<String>> {
        let all: Vec<_> = packages
            .iter()
            .flat_map(|it| it.activities.clone())
            .collect();
        if let Some(unknown) = self.launch.iter().find(|name| !all.contains(name)) {
            let known = if all.is_empty() {
                "none".into()
            } else {
                all.join(", ")
            };
            let meant = suggest_full_name(unknown, all.iter().map(String::as_str));
            bail!("there is no activity `{unknown}`; these packages have {known}{meant}");
        }
        if all.is_empty() {
            terminal::warn(
                "there is no activity to launch; use services with `bindery call` or `bindery serve`",
            );
        }
        Ok(if self.launch.is_empty() {
            all
        } else {
            self.launch.clone()
        })
    }
}

async fn announce_end(name: String, activity: Activity) {
    if let Ok(code) = activity.wait().await {
        terminal::say(format_args!("{name} finished with code {code}"));
    }
}
