use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::{StateOption, package_name};

/// Show guests' latest output and the running host's events
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery logs\n  bindery logs -f com.example.calc")]
pub struct Logs {
    /// Show only what concerns this package
    #[arg(value_parser = package_name)]
    package: Option<String>,
    /// Go on showing new lines until the host stops
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    state: StateOption,
}

impl Logs {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            package,
            follow,
            state,
        } = self;
        control::ask(&state, None, Request::Logs { package, follow }).await
    }
}
