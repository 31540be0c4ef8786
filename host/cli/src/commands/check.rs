use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::anyhow;
use bindery::{Host, PackageInfo, Problem, ServiceInfo};
use clap::Args;

use crate::options::{ConfigOptions, package_name};
use crate::printable::printable;
use crate::{progress, report, terminal};

/// List what packages offer and need, and report every problem. Runs no guest
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery check\n  bindery check app store --config host.toml")]
pub struct Check {
    /// Packages that are to be loaded together: each a folder, its bindery.toml, or a .wasm file
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Take this package to be on another host, so that it need not be given (repeatable)
    #[arg(long, value_name = "PKG", value_parser = package_name)]
    remote: Vec<String>,
    #[command(flatten)]
    config: ConfigOptions,
}

impl Check {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut reports = Vec::new();
        let config = self.config.read().unwrap_or_else(|error| {
            reports.push(report::error(&error, terminal::has_colour()));
            Default::default()
        });
        let host = Host::builder().config(config).build()?;
        let mut checked = progress::compiling(host.check(&self.paths)).await;
        checked.problems.retain(|it| !self.is_want_of_a_remote(it));
        for line in checked.packages.iter().flat_map(describe) {
            terminal::print(printable(&line))?;
        }
        if !checked.problems.is_empty() {
            reports.push(report::problems(&checked.problems, terminal::has_colour()));
        }
        for package in &checked.packages {
            if self.remote.contains(&package.name) {
                let both = anyhow!(
                    "{} cannot be both here and remote; give its path, or name it with --remote",
                    package.name
                );
                reports.push(report::error(&both, terminal::has_colour()));
            }
        }
        if reports.is_empty() {
            self.config.warn_of_idle_grants(&checked.packages);
            terminal::say("no problems found");
            return Ok(ExitCode::SUCCESS);
        }
        terminal::say(reports.join("\n\n"));
        Ok(ExitCode::FAILURE)
    }

    /// The library takes a package for remote only once it has joined a server.
    fn is_want_of_a_remote(&self, problem: &Problem) -> bool {
        let message = problem.message();
        (self.remote.iter()).any(|name| message == format!("the package {name} is not loaded"))
    }
}

fn describe(package: &PackageInfo) -> Vec<String> {
    let mut lines = vec![format!("{} {}", package.name, package.version)];
    lines.extend(
        package
            .activities
            .iter()
            .map(|name| format!("  activity {name}")),
    );
    lines.extend(package.services.iter().flat_map(describe_service));
    lines.extend(package.calls.iter().map(|name| format!("  calls {name}")));
    lines.extend(
        package
            .uses
            .iter()
            .map(|(name, provider)| format!("  uses {name} from {provider}")),
    );
    lines.extend(package.uses_permissions.iter().map(|name| {
        let not = if package.granted.contains(name) {
            ""
        } else {
            "not "
        };
        format!("  asks for {name} ({not}granted)")
    }));
    lines
}

fn describe_service(service: &ServiceInfo) -> Vec<String> {
    let ServiceInfo { name, process, .. } = service;
    let reach = if service.exported {
        "exported"
    } else {
        "private"
    };
    let place = if service.isolated {
        "isolated".into()
    } else {
        format!("in {process}")
    };
    let mut lines = vec![format!("  service {name} ({reach}, {place})")];
    lines.extend(
        service
            .interfaces
            .iter()
            .map(|name| format!("    offers {name}")),
    );
    lines.extend(
        service
            .actions
            .iter()
            .map(|name| format!("    answers {name}")),
    );
    lines.extend(
        service
            .permission
            .iter()
            .map(|name| format!("    requires {name}")),
    );
    lines
}
