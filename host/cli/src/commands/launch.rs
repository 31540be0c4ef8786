use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::Target;

/// Launch an activity on the running host. Its output goes to the log
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bindery launch com.example.calc/main\n  bindery launch --wait com.example.app/import -- /data/in.csv"
)]
pub struct Launch {
    /// The activity or command
    #[arg(value_name = "PKG/NAME")]
    activity: String,
    /// Arguments for it
    #[arg(last = true)]
    args: Vec<String>,
    /// Wait for it to finish, and exit with its code
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    target: Target,
}

impl Launch {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            activity,
            args,
            wait,
            target,
        } = self;
        control::ask(
            &target.state,
            target.user,
            Request::Launch {
                activity,
                args,
                wait,
            },
        )
        .await
    }
}
