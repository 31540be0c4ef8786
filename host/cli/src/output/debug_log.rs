//! `BINDERY_LOG`: prints the library's debug log on standard error.

use std::io;

use anyhow::Context;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use super::terminal;

const VARIABLE: &str = "BINDERY_LOG";

/// Does nothing unless the variable is set.
pub fn start() -> anyhow::Result<()> {
    let Some(level) = std::env::var_os(VARIABLE).filter(|it| !it.is_empty()) else {
        return Ok(());
    };
    let level: LevelFilter = (level.to_str().and_then(|it| it.parse().ok()))
        .with_context(|| format!("{VARIABLE} is {level:?}; set it to `debug`, `trace` or `off`"))?;
    // Other crates stay silent: they would print guests' data and NATS credentials.
    let only_ours = Targets::new().with_target("bindery", level);
    let lines = tracing_subscriber::fmt::layer().with_writer(|| StandardError);
    tracing_subscriber::registry()
        .with(lines)
        .with(only_ours)
        .init();
    Ok(())
}

struct StandardError;

impl io::Write for StandardError {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        terminal::write_error(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
