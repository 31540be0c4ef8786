//! Exit codes, and the errors that have one of their own.

use std::fmt;
use std::path::PathBuf;
use std::process::ExitCode;

use super::quoting::shell_word;
use super::{report, terminal};

pub const FAILED: u8 = 1;
const USAGE: u8 = 2;
const NO_HOST: u8 = 3;
/// Shells report death by signal N as this plus N.
const SIGNALLED: u8 = 128;

/// An error with a code or a report of its own.
#[derive(Debug)]
pub enum Exit {
    /// The arguments parse, but make no sense together.
    Usage(String),
    /// Nothing listens in this state folder.
    NoHost(PathBuf),
    /// The running host's report of a failure, ready to print.
    Report(String),
    /// The work was cut short by this signal. Nothing is printed.
    Signal(i32),
}

impl Exit {
    /// Rust ignores SIGPIPE, so a write to a closed pipe is reported as that signal by hand.
    pub const PIPE: i32 = rustix::process::Signal::PIPE.as_raw();

    pub fn code(&self) -> u8 {
        match self {
            Self::Report(_) => FAILED,
            Self::Usage(_) => USAGE,
            Self::NoHost(_) => NO_HOST,
            Self::Signal(signal) => SIGNALLED + *signal as u8,
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Usage(message) | Self::Report(message) => f.write_str(message),
            Self::NoHost(state) => write!(
                f,
                "no host is running in {}; start one with `bindery serve --state {}`, or name its folder with --state",
                state.display(),
                shell_word(&state.to_string_lossy())
            ),
            Self::Signal(signal) => write!(f, "stopped by signal {signal}"),
        }
    }
}

impl std::error::Error for Exit {}

/// Reports the error that ended a command, and returns its code.
pub fn after(error: &anyhow::Error) -> ExitCode {
    let exit = error.downcast_ref::<Exit>();
    match exit {
        Some(Exit::Signal(_)) => {}
        Some(Exit::Report(report)) => terminal::say(report),
        _ => terminal::say(report::error(error, terminal::has_colour())),
    }
    exit.map_or(FAILED, Exit::code).into()
}
