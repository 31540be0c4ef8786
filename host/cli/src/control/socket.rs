//! The control socket, and the lock that allows only one host per state folder.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use tempfile::TempDir;
use tokio::net::{UnixListener, UnixStream};

use crate::output::exit::Exit;

const SOCKET: &str = "control.sock";
/// This file is never removed. If it were, two hosts could each lock a different file of this name.
const LOCK: &str = "control.lock";
const OWNER_ONLY: u32 = 0o600;
/// A socket's address holds 104 bytes on macOS, and 108 on Linux.
const MAX_ADDRESS_LEN: usize = 100;

/// An exclusive lock on a state folder. The kernel releases it however the host exits.
pub struct StateLock {
    state: PathBuf,
    _lock: File,
}

impl StateLock {
    /// Locks without creating any file. Returns `None` if no host has ever served the folder.
    pub fn take_if_served_before(state: &Path) -> anyhow::Result<Option<Self>> {
        state
            .join(LOCK)
            .exists()
            .then(|| Self::take(state))
            .transpose()
    }

    pub fn take(state: &Path) -> anyhow::Result<Self> {
        let path = state.join(LOCK);
        let failed = || format!("cannot lock {}", path.display());
        let mut options = File::options();
        let mut lock = options
            .create(true)
            .append(true)
            .mode(OWNER_ONLY)
            .open(&path)
            .with_context(failed)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another host (pid {}) is already serving {}, or is still stopping; stop it or wait, or choose another folder with --state",
                fs::read_to_string(&path).unwrap_or_default().trim(),
                state.display()
            ),
            Err(TryLockError::Error(error)) => return Err(error).with_context(failed),
        }
        // The pid is only for the message above, so a full disk need not stop the host.
        let _ = lock
            .set_len(0)
            .and_then(|()| writeln!(lock, "{}", std::process::id()));
        Ok(Self {
            state: state.to_owned(),
            _lock: lock,
        })
    }

    pub fn listen(&self) -> anyhow::Result<Listener> {
        let path = self.state.join(SOCKET);
        let bind = || {
            // With the lock held, any socket here is a dead host's.
            let _ = fs::remove_file(&path);
            let socket = UnixListener::bind(&Address::of(&self.state)?.path)?;
            // The state folder is private, so nobody else can connect before this.
            fs::set_permissions(&path, Permissions::from_mode(OWNER_ONLY))?;
            io::Result::Ok(socket)
        };
        let socket = bind().with_context(|| format!("cannot listen on {}", path.display()))?;
        Ok(Listener { socket, path })
    }
}

/// Clients can connect as soon as this exists, and wait to be accepted. Drop removes the socket.
pub struct Listener {
    socket: UnixListener,
    path: PathBuf,
}

impl Listener {
    pub(super) async fn accept(&self) -> io::Result<UnixStream> {
        Ok(self.socket.accept().await?.0)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

pub(super) fn connect(state: &Path) -> anyhow::Result<UnixStream> {
    // A blocking `connect` waits when the host's backlog is full, whereas tokio's fails.
    let connect = || {
        let stream = std::os::unix::net::UnixStream::connect(&Address::of(state)?.path)?;
        stream.set_nonblocking(true)?;
        UnixStream::from_std(stream)
    };
    connect().map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::NotADirectory => {
            Exit::NoHost(state.to_owned()).into()
        }
        _ => anyhow::Error::new(error)
            .context(format!("cannot reach the host in {}", state.display())),
    })
}

/// A path to the socket that fits in a socket address, through a temporary symlink if needed.
struct Address {
    path: PathBuf,
    _link: Option<TempDir>,
}

impl Address {
    fn of(state: &Path) -> io::Result<Self> {
        let path = state.join(SOCKET);
        if path.as_os_str().len() <= MAX_ADDRESS_LEN {
            return Ok(Self { path, _link: None });
        }
        // $TMPDIR may be too long as well.
        let dir = TempDir::with_prefix_in("bindery-", "/tmp")?;
        let link = dir.path().join("state");
        symlink(std::path::absolute(state)?, &link)?;
        Ok(Self {
            path: link.join(SOCKET),
            _link: Some(dir),
        })
    }
}
