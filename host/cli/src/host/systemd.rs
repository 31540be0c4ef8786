//! Tells systemd how a unit of `Type=notify` is doing.

use std::ffi::OsStr;
use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::output::terminal;

/// Sends a state such as `READY=1`, if `$NOTIFY_SOCKET` is set.
pub fn notify(state: &str) {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET").filter(|it| !it.is_empty()) else {
        return;
    };
    let send = || UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address(&socket)?);
    if let Err(error) = send() {
        terminal::warn(format_args!(
            "cannot send {state} to $NOTIFY_SOCKET: {error}"
        ));
    }
}

fn address(socket: &OsStr) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = socket.as_encoded_bytes().strip_prefix(b"@") {
        use std::os::linux::net::SocketAddrExt;
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(socket)
}
