use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::{StateOption, package_name};

/// Remove a package from the running host, and keep its data
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bindery uninstall com.example.calc\n  bindery uninstall --purge com.example.calc"
)]
pub struct Uninstall {
    /// The package's name
    #[arg(value_parser = package_name)]
    package: String,
    /// Delete its data too, for every user
    #[arg(long)]
    purge: bool,
    #[command(flatten)]
    state: StateOption,
}

impl Uninstall {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            package,
            purge,
            state,
        } = self;
        control::ask(&state, None, Request::Uninstall { package, purge }).await
    }
}
