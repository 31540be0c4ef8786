use std::io::{IsTerminal, stderr, stdin, stdout};
use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::Request;
use crate::options::Target;

/// Launch an activity on the running host. Its output goes to the log, unless you attach
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bindery launch com.example.calc/main\n  bindery launch --wait com.example.app/import -- /data/in.csv\n  bindery launch --attach com.example.app/sort < in.txt"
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
    /// Also give it this terminal's input and output, in a process of its own. Ctrl-C ends it
    #[arg(long)]
    attach: bool,
    #[command(flatten)]
    target: Target,
}

impl Launch {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            activity,
            args,
            wait,
            attach,
            target,
        } = self;
        let request = match attach {
            true => Request::Attach {
                activity,
                args,
                are_terminals: [
                    stdin().is_terminal(),
                    stdout().is_terminal(),
                    stderr().is_terminal(),
                ],
            },
            false => Request::Launch {
                activity,
                args,
                wait,
            },
        };
        control::ask(&target.state, target.user, request).await
    }
}
