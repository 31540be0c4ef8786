use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::options::StateOption;
use crate::output::{terminal, view};

/// List the running host's processes, and why each is alive
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery ps\n  bindery ps --state /var/lib/bindery")]
pub struct Ps {
    #[command(flatten)]
    state: StateOption,
}

impl Ps {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let snapshot = control::snapshot(&self.state).await?;
        terminal::print(view::ps(&snapshot).trim_end())?;
        Ok(ExitCode::SUCCESS)
    }
}
