use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::Target;

/// Stop a started service. It lives on while clients are bound to it
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery stop com.example.sync/worker")]
pub struct Stop {
    /// The service
    #[arg(value_name = "PKG/SERVICE")]
    service: String,
    #[command(flatten)]
    target: Target,
}

impl Stop {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self { service, target } = self;
        control::ask(&target.state, target.user, Request::Stop { service }).await
    }
}
