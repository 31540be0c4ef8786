use std::path::PathBuf;
use std::process::ExitCode;

use bindery::Host;
use clap::Args;

use crate::host::build_command::{self, When};
use crate::output::{progress, terminal};

/// Run packages' build commands, and compile them so that they load quickly
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery build\n  bindery build calc store")]
pub struct Build {
    /// Packages: each a folder, its bindery.toml, or a .wasm file
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Run the command even if nothing has changed since the last build
    #[arg(long)]
    force: bool,
}

impl Build {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let when = if self.force {
            When::Always
        } else {
            When::IfChanged
        };
        for path in &self.paths {
            let package = build_command::build(path, when).await?;
            progress::compiling(Host::new()?.compile(&package)).await?;
            terminal::say(format_args!(
                "built {} {}",
                package.name(),
                package.version()
            ));
        }
        Ok(ExitCode::SUCCESS)
    }
}
