//! A Unix socket between two OS processes.

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::{Arc, Mutex};

use anyhow::Result;

use crate::BYTES;
use crate::measure::Case;

/// The argument that makes this program the other end, with the size of a message after it.
pub const ECHO: &str = "--echo";

/// Echoes messages on standard input, which is a socket, until it closes.
pub fn echo(size: usize) -> Result<()> {
    let mut socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    let mut message = vec![0; size];
    while socket.read_exact(&mut message).is_ok() {
        socket.write_all(&message)?;
    }
    Ok(())
}

pub fn cases() -> Result<Vec<Case>> {
    let case = |(name, size): (&str, usize)| {
        let (ours, theirs) = UnixStream::pair()?;
        Command::new(std::env::current_exe()?)
            .args([ECHO, &size.to_string()])
            .stdin(OwnedFd::from(theirs))
            .spawn()?;
        Ok(Case::new(
            name,
            &Arc::new(Mutex::new((ours, vec![7; size]))),
            |state, times| async move {
                let (socket, message) = &mut *state.lock().expect("no case panics");
                for _ in 0..times {
                    socket.write_all(message)?;
                    socket.read_exact(message)?;
                }
                Ok(())
            },
        ))
    };
    [("socket add", 8), ("socket echo", BYTES)]
        .into_iter()
        .map(case)
        .collect()
}
