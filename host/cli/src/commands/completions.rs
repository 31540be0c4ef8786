use std::process::ExitCode;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Cli;
use crate::output::terminal;

/// Print a script that completes bindery's commands in a shell
#[derive(Args)]
#[command(
    after_help = "Examples:\n  source <(bindery completions bash)\n  bindery completions fish > ~/.config/fish/completions/bindery.fish"
)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        // The generator panics if a write fails, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "bindery", &mut script);
        terminal::write(&script)?;
        Ok(ExitCode::SUCCESS)
    }
}
