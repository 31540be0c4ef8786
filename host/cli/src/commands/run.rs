use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::bail;
use bindery::{Host, PackageInfo, Stream};
use clap::Args;
use futures::StreamExt;
use futures::stream::FuturesUnordered;

use crate::options::HostOptions;
use crate::{exit, own_host, terminal};

const EXAMPLES: &str = "\
Examples:
  bindery run --build calc
  bindery run app store --launch com.example.app/main -- --verbose
  bindery run command.wasm < input.txt";

/// Load packages, launch their activities, and end when those have finished
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Run {
    /// Packages: each a folder, its bindery.toml, or a .wasm file
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Launch this activity, and not all of them (repeatable)
    #[arg(long, value_name = "PKG/NAME")]
    launch: Vec<String>,
    /// Arguments for each activity
    #[arg(last = true)]
    args: Vec<String>,
    #[command(flatten)]
    options: HostOptions,
}

impl Run {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        own_host::attended(&self.options, Stream::Stdout, async |host| {
            self.once(host).await
        })
        .await
    }

    async fn once(&self, host: &Host) -> anyhow::Result<ExitCode> {
        let packages = own_host::load(host, &self.paths, &self.options).await?;
        let mut running = FuturesUnordered::new();
        for name in self.activities(&packages)? {
            running.push(host.launch(&name, &self.args)?.wait());
        }
        let mut code = 0;
        while let Some(outcome) = running.next().await {
            if code == 0 {
                code = outcome.unwrap_or(exit::FAILED);
            }
        }
        Ok(code.into())
    }

    /// Names are checked first, so that a mistake in one launches none.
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
            bail!("there is no activity `{unknown}`; these packages have {known}");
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
