use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::StateOption;

/// Have the running host read its config again, and restart the packages whose settings changed
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery reload")]
pub struct Reload {
    #[command(flatten)]
    state: StateOption,
}

impl Reload {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        control::ask(&self.state, None, Request::Reload).await
    }
}
