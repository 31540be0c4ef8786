//! The subjects that hosts use.

use std::fmt::Display;

use bindery_wire::{HostName, VERSION};

pub(super) fn all() -> String {
    format!("bindery.v{VERSION}.all")
}

/// `last` is `in` for packets, or a session's id for the server's "no responders" replies.
pub(super) fn of_host(host: &HostName, last: impl Display) -> String {
    format!("bindery.v{VERSION}.host.{}.{last}", host.text())
}

/// What a server's error says that this host may not do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Denied {
    PublishToAll,
    PublishToHost,
    SubscribeToAll,
    SubscribeToOwn,
}

impl Denied {
    pub fn by(error: &str) -> Option<Self> {
        let (_, action) = error.split_once("Permissions Violation for ")?;
        Some(
            match (action.starts_with("Publish"), action.contains(&all())) {
                (true, true) => Self::PublishToAll,
                (true, false) => Self::PublishToHost,
                (false, true) => Self::SubscribeToAll,
                (false, false) => Self::SubscribeToOwn,
            },
        )
    }
}
