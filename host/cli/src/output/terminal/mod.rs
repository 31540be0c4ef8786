//! Writing to standard output and error, either of which may be a closed pipe, or a full one.

mod writer;

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal};
use std::sync::{LazyLock, Mutex, Once, PoisonError};

use clap::builder::styling::{AnsiColor, Style};

use self::writer::StdWriter;
pub use self::writer::stop_waiting_for_readers;
use super::exit::Exit;

static STDOUT: LazyLock<Mutex<StdWriter>> =
    LazyLock::new(|| StdWriter::new(rustix::stdio::stdout()).into());
static STDERR: LazyLock<Mutex<StdWriter>> =
    LazyLock::new(|| StdWriter::new(rustix::stdio::stderr()).into());

pub const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// Writes a line of a command's result to standard output.
pub fn print(line: impl Display) -> anyhow::Result<()> {
    write(format!("{line}\n").as_bytes())
}

/// Writes to standard output, unchanged and at once.
pub fn write(bytes: &[u8]) -> anyhow::Result<()> {
    static DROPPED: Once = Once::new();
    match write_to(&STDOUT, bytes) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == ErrorKind::TimedOut => {
            DROPPED.call_once(|| warn("standard output is not being read, so some of it is lost"));
            Ok(())
        }
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Exit::Signal(Exit::PIPE).into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write to standard output")),
    }
}

/// Writes a status or diagnostic line to standard error.
pub fn say(line: impl Display) {
    write_error(format!("{line}\n").as_bytes());
}

/// Writes to standard error. A failure is ignored, since there is nowhere to report it.
pub fn write_error(bytes: &[u8]) {
    let _ = write_to(&STDERR, bytes);
}

fn write_to(writer: &Mutex<StdWriter>, bytes: &[u8]) -> io::Result<()> {
    let mut writer = writer.lock().unwrap_or_else(PoisonError::into_inner);
    writer.write_all(bytes)
}

pub fn warn(message: impl Display) {
    let label = styled("warning:", WARNING, has_colour());
    say(format_args!("{label} {message}"));
}

/// Whether a person is watching standard error, on something that can redraw a line.
pub fn is_interactive() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether standard error may be coloured. Standard output never is.
pub fn has_colour() -> bool {
    is_interactive() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn styled(text: &str, style: Style, colour: bool) -> String {
    if colour {
        format!("{style}{text}{style:#}")
    } else {
        text.to_owned()
    }
}
