use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::StateOption;

/// List the running host's packages, with where each came from and its permissions
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery list\n  bindery list --json")]
pub struct List {
    /// Print JSON, with whole digests
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    state: StateOption,
}

impl List {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        control::ask(&self.state, None, Request::List { json: self.json }).await
    }
}
