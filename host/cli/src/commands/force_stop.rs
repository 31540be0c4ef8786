use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::{StateOption, package_name};

/// Kill a package's processes and bring its services down, with no restart
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery force-stop com.example.calc")]
pub struct ForceStop {
    /// The package's name
    #[arg(value_parser = package_name)]
    package: String,
    #[command(flatten)]
    state: StateOption,
}

impl ForceStop {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self { package, state } = self;
        control::ask(&state, None, Request::ForceStop { package }).await
    }
}
