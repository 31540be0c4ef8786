use std::process::ExitCode;

use clap::Args;

use crate::control;
use crate::control::{Request, StartIntent};
use crate::options::Target;

/// Start a service on the running host. It runs until it is stopped
#[derive(Args)]
#[command(
    after_help = "Examples:\n  bindery start com.example.sync/worker\n  bindery start com.example.sync/worker --action pull --extra since=monday"
)]
pub struct Start {
    /// The service, or a package whose filters are to be matched
    #[arg(value_name = "PKG/SERVICE")]
    service: String,
    /// The intent's action
    #[arg(long)]
    action: Option<String>,
    /// The intent's data
    #[arg(long, value_name = "URI")]
    data: Option<String>,
    /// A text extra for the intent (repeatable)
    #[arg(long = "extra", value_name = "KEY=TEXT", value_parser = extra)]
    extras: Vec<(String, String)>,
    #[command(flatten)]
    target: Target,
}

impl Start {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let Self {
            service,
            action,
            data,
            extras,
            target,
        } = self;
        let intent = StartIntent {
            service,
            action,
            data,
            extras,
        };
        control::ask(&target.state, target.user, Request::Start(intent)).await
    }
}

fn extra(pair: &str) -> Result<(String, String), &'static str> {
    match pair.split_once('=') {
        Some((key, text)) if !key.is_empty() => Ok((key.into(), text.into())),
        _ => Err("write a key, `=`, and then the text"),
    }
}
