use std::process::ExitCode;

use clap::{Args, ValueEnum};

use crate::control;
use crate::options::StateOption;
use crate::output::{terminal, view};

/// Show the running host's services, bindings, restarts, deaths, leaks and usage
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery dump\n  bindery dump --format json | jq .services")]
pub struct Dump {
    /// How to show them
    #[arg(long, default_value = "text")]
    format: Format,
    #[command(flatten)]
    state: StateOption,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A tree, for people
    Text,
    /// Stable, for programs
    Json,
    /// A graph of who is bound to whom
    Mermaid,
}

impl Dump {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let snapshot = control::snapshot(&self.state).await?;
        let text = match self.format {
            Format::Text => view::dump(&snapshot),
            Format::Json => serde_json::to_string_pretty(&snapshot)?,
            Format::Mermaid => view::mermaid(&snapshot),
        };
        terminal::print(text.trim_end())?;
        Ok(ExitCode::SUCCESS)
    }
}
