use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::StateOption;

/// Kill a process. Its services restart if they are still needed
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery kill 3\n  bindery kill com.example.calc:remote")]
pub struct Kill {
    /// Its pid or its name, as `bindery ps` shows them
    process: String,
    #[command(flatten)]
    state: StateOption,
}

impl Kill {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self { process, state } = self;
        control::ask(&state, None, Request::Kill { process }).await
    }
}
