use std::process::ExitCode;

use bindery::LogLevel;
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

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
    /// Show only guests' log messages of this level or a worse one
    #[arg(long, value_parser = level())]
    level: Option<LogLevel>,
    #[command(flatten)]
    state: StateOption,
}

impl Logs {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            package,
            follow,
            level,
            state,
        } = self;
        control::ask(
            &state,
            None,
            Request::Logs {
                package,
                follow,
                level,
            },
        )
        .await
    }
}

fn level() -> impl TypedValueParser<Value = LogLevel> {
    PossibleValuesParser::new(["trace", "debug", "info", "warn", "error", "critical"])
        .try_map(|name| serde_json::from_value(name.into()))
}
