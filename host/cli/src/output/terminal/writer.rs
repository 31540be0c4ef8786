//! Writes to standard output or error without letting a stalled reader hold up a shutdown.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FileType, OFlags, fstat};
use rustix::io::Errno;

/// How long one message waits for its reader once the program has been asked to stop.
const GRACE_PERIOD: Duration = Duration::from_secs(1);
/// How often a blocked writer checks whether a stop has been requested.
const CHECK_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 50_000_000,
};
/// A writable pipe accepts this many bytes without blocking.
const PIPE_BUF: usize = 4096;

static STOPPING: AtomicBool = AtomicBool::new(false);

/// From now on, output that nobody reads is dropped.
pub fn stop_waiting_for_readers() {
    STOPPING.store(true, Relaxed);
}

pub(super) struct StdWriter {
    inherited: BorrowedFd<'static>,
    /// The same pipe or terminal, reopened with `O_NONBLOCK`. Setting that flag on the inherited
    /// descriptor would change it for the shell too.
    reopened: Option<OwnedFd>,
    waited_while_stopping: Duration,
}

impl StdWriter {
    pub fn new(inherited: BorrowedFd<'static>) -> Self {
        let is_pipe =
            fstat(inherited).is_ok_and(|it| FileType::from_raw_mode(it.st_mode).is_fifo());
        let reopen = || {
            let flags = OFlags::NONBLOCK | OFlags::NOCTTY;
            let mut options = File::options();
            options.write(true).custom_flags(flags.bits().cast_signed());
            let path = format!("/proc/self/fd/{}", inherited.as_raw_fd());
            options.open(path).ok().map(OwnedFd::from)
        };
        Self {
            inherited,
            reopened: (is_pipe || inherited.is_terminal()).then(reopen).flatten(),
            waited_while_stopping: Duration::ZERO,
        }
    }

    /// Fails with [`ErrorKind::TimedOut`] if it gave up on the reader.
    pub fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let fd = self
            .reopened
            .as_ref()
            .map_or(self.inherited, |it| it.as_fd());
        while !bytes.is_empty() {
            wait_until_writable(fd, &mut self.waited_while_stopping)?;
            match rustix::io::write(fd, &bytes[..bytes.len().min(PIPE_BUF)]) {
                Ok(written) => bytes = &bytes[written..],
                Err(Errno::AGAIN | Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        // Reset only on success, so that after a timeout later messages do not each wait again.
        self.waited_while_stopping = Duration::ZERO;
        Ok(())
    }
}

/// Also returns if the stream has failed, which the next write will report.
fn wait_until_writable(fd: BorrowedFd, waited_while_stopping: &mut Duration) -> io::Result<()> {
    loop {
        let stopping_since = STOPPING.load(Relaxed).then(Instant::now);
        let is_expired = *waited_while_stopping >= GRACE_PERIOD;
        let timeout = if is_expired {
            Timespec::default()
        } else {
            CHECK_INTERVAL
        };
        let ready = poll(&mut [PollFd::new(&fd, PollFlags::OUT)], Some(&timeout));
        *waited_while_stopping += stopping_since.map_or(Duration::ZERO, |it| it.elapsed());
        match ready {
            Ok(0) if is_expired => return Err(ErrorKind::TimedOut.into()),
            Ok(0) | Err(Errno::INTR) => {}
            Ok(_) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}
