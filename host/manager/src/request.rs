//! What a client passes to a bind.

use std::fmt;
use std::sync::Arc;

use crate::Intent;

bitflags::bitflags! {
    /// The flags of a bind, in the order of `bind-flags` in `bindery:os`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct BindFlags: u16 {
        /// Start the service, and keep it running while bound.
        const AUTO_CREATE = 1 << 0;
        /// Remember where the key is unbound, to explain a second unbind.
        const DEBUG_UNBIND = 1 << 1;
        /// Give the service's callbacks the background timeout.
        const NOT_FOREGROUND = 1 << 2;
        /// The service matters more than the client.
        const ABOVE_CLIENT = 1 << 3;
        /// Stop boosting the service after 30 minutes without a bind or a start.
        const ALLOW_OOM_MANAGEMENT = 1 << 4;
        /// Do not boost the service's priority.
        const WAIVE_PRIORITY = 1 << 5;
        /// Give the service the client's own score.
        const IMPORTANT = 1 << 6;
        /// Give the service the score of the activity that binds it.
        const ADJUST_WITH_ACTIVITY = 1 << 7;
        /// Boost the service to a score of 250 at best.
        const NOT_PERCEPTIBLE = 1 << 8;
        /// Among cached processes, kill the service's last.
        const TREAT_LIKE_ACTIVITY = 1 << 9;
        /// Run an instance of an external service for the calling package.
        const EXTERNAL_SERVICE = 1 << 10;
    }
}

impl fmt::Display for BindFlags {
    /// Prints the flags' WIT names, separated by commas.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wit_name = |(name, _): (&str, _)| name.to_ascii_lowercase().replace('_', "-");
        f.pad(
            &self
                .iter_names()
                .map(wit_name)
                .collect::<Vec<_>>()
                .join(","),
        )
    }
}

/// The options of a bind. They mirror `bind-options` in `bindery:os`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BindOptions {
    /// The flags.
    pub flags: BindFlags,
    /// Picks one of several instances of an isolated service.
    pub instance: Option<String>,
}

/// How a connection's events reach its client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Each event is a queued callback, as for `bind-service`.
    Callbacks {
        /// The component's own number for the connection.
        key: u64,
    },
    /// The first event is an [`Action::Connection`](crate::Action::Connection) and later ones are
    /// callbacks, as for `connect`.
    FirstDirect {
        /// The component's own number for the connection.
        key: u64,
    },
    /// Each event is an [`Action::Connection`](crate::Action::Connection), as for the operator,
    /// other hosts and `[uses]` imports.
    Direct,
}

impl Delivery {
    pub(crate) fn key(self) -> Option<u64> {
        match self {
            Self::Callbacks { key } | Self::FirstDirect { key } => Some(key),
            Self::Direct => None,
        }
    }
}

/// Where in a guest a request was made. It is formatted only when needed.
pub type Origin = Arc<dyn fmt::Display + Send + Sync>;

/// Everything that a bind needs besides its context.
#[derive(Clone)]
pub struct BindRequest {
    /// The service wanted.
    pub intent: Intent,
    /// Flags and instance name.
    pub options: BindOptions,
    /// How events reach the client.
    pub delivery: Delivery,
    /// The guest's backtrace, for a report of a leak.
    pub origin: Option<Origin>,
}

impl BindRequest {
    /// A request with no instance name and no origin.
    pub fn new(intent: Intent, flags: BindFlags, delivery: Delivery) -> Self {
        Self {
            intent,
            options: BindOptions {
                flags,
                instance: None,
            },
            delivery,
            origin: None,
        }
    }
}
