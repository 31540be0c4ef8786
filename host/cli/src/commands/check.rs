use std::path::PathBuf;
use std::process::ExitCode;

use bindery::{Host, PackageInfo, ServiceInfo, visible};
use clap::Args;

use crate::host::named::NamedPackages;
use crate::options::{ConfigOptions, PullOptions, package_name};
use crate::output::exit::Exit;
use crate::output::{progress, report, terminal};

/// List what packages offer and need, and report every problem. Runs no guest
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery check\n  bindery check app store --config host.toml")]
pub struct Check {
    /// Packages that are to be loaded together: each a folder, its bindery.toml, a .wasm file, or oci://…
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Take this package to be on another host, so that it need not be given (repeatable)
    #[arg(long, value_name = "PKG", value_parser = package_name)]
    remote: Vec<String>,
    #[command(flatten)]
    config: ConfigOptions,
    #[command(flatten)]
    pull: PullOptions,
}

impl Check {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut named = NamedPackages::fetch(&self.paths, &self.pull.registry).await?;
        let mut reports = Vec::new();
        let config = match self.config.source(&named.paths)?.read() {
            Ok(config) => config,
            Err(error) if error.is::<Exit>() => return Err(error),
            Err(error) => {
                reports.push(report::error(&error, terminal::has_colour()));
                Default::default()
            }
        };
        let host = Host::builder().config(config).build()?;
        named.admit(&host, &self.pull, false).await?;
        let checked = host.check_with_remote(&named.paths, &self.remote);
        let checked = progress::compiling(checked).await;
        for line in checked.packages.iter().flat_map(describe) {
            terminal::print(visible(&line))?;
        }
        let mut found = checked.problems.iter().chain(&checked.warnings).peekable();
        if found.peek().is_some() {
            reports.push(report::problems(found, terminal::has_colour()));
        }
        // A package that could not be read would seem to be missing.
        if checked.packages.len() == self.paths.len() {
            let unmatched = host.unmatched_config(&checked.packages, &self.remote, false);
            unmatched.iter().for_each(report::warn);
        }
        if reports.is_empty() {
            self.config.warn_of_unused_grants(&checked.packages);
            terminal::say("no problems found");
            return Ok(ExitCode::SUCCESS);
        }
        terminal::say(reports.join("\n\n"));
        Ok(ExitCode::FAILURE)
    }
}

fn describe(package: &PackageInfo) -> Vec<String> {
    let kind = if package.is_async { " (async)" } else { "" };
    let mut lines = vec![format!("{} {}{kind}", package.name, package.version)];
    lines.extend(
        package
            .activities
            .iter()
            .map(|name| format!("  activity {name}")),
    );
    lines.extend(package.services.iter().flat_map(describe_service));
    lines.extend(package.calls.iter().map(|name| format!("  calls {name}")));
    lines.extend(package.uses.iter().map(|(name, provider)| {
        let is_optional = package.optional_uses.contains(name);
        let note = if is_optional { " (optional)" } else { "" };
        format!("  uses {name} from {provider}{note}")
    }));
    lines.extend((package.capability_notes.iter()).map(|it| format!("  gets {it}")));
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
    let visibility = if service.exported {
        "exported"
    } else {
        "private"
    };
    let location = match (service.workers, service.isolated) {
        (Some(workers), true) => format!("in up to {workers} isolated workers"),
        (Some(workers), false) => format!("in up to {workers} workers"),
        (None, true) => "isolated".into(),
        (None, false) => format!("in {process}"),
    };
    let mut lines = vec![format!("  service {name} ({visibility}, {location})")];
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
