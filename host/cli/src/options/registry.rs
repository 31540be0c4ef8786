//! The flags of the commands that take `oci://…`.

use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;

#[derive(Args, Clone)]
#[command(next_help_heading = "Registry options")]
pub struct RegistryOptions {
    /// Reach registries without TLS. Those on loopback need no flag
    #[arg(long)]
    pub plain_http: bool,
    /// How long a registry may stay silent
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = time)]
    pub registry_timeout: Duration,
}

/// For the commands that compile what they pull.
#[derive(Args, Clone)]
#[command(next_help_heading = "Registry options")]
pub struct PullOptions {
    #[command(flatten)]
    pub registry: RegistryOptions,
    /// How long compiling a pulled package may take
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = time)]
    pub compile_timeout: Duration,
    /// How much memory it may take
    #[arg(long, value_name = "SIZE", default_value = "4GiB")]
    pub compile_memory: ByteSize,
}

/// For the commands that run what they pull.
#[derive(Args)]
#[command(next_help_heading = "Registry options")]
pub struct AdmitOptions {
    #[command(flatten)]
    pub pull: PullOptions,
    /// Let a pulled package have the name, data and grants of one from elsewhere
    #[arg(long)]
    pub take_over: bool,
}

fn time(text: &str) -> Result<Duration, String> {
    bindery::parse_duration(text).map_err(|it| it.help().unwrap_or_default().to_owned())
}
