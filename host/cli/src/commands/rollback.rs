use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::{StateOption, package_name};

/// Update an installed package to the version that it had before. Its data stays as it is
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery rollback com.example.calc")]
pub struct Rollback {
    /// The package's name
    #[arg(value_parser = package_name)]
    package: String,
    #[command(flatten)]
    state: StateOption,
}

impl Rollback {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let package = self.package;
        control::ask(&self.state, None, Request::Rollback { package }).await
    }
}
