//! Turns NATS errors into warnings, and rate-limits them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::kernel::system::System;
use crate::model::printable;

/// Each kind of warning is given at most once in this time.
const REPEAT_INTERVAL: Duration = Duration::from_secs(60);
/// The server chooses the text of its errors, so the number of kinds needs a limit.
const MAX_KINDS: usize = 32;
const MAX_QUOTED_BYTES: usize = 300;

/// Words in a server's or the library's error, and what to do about it. The first match counts.
const HELP: &[(&str, &str)] = &[
    (
        "permissions violation",
        "let this NATS user publish and subscribe to `bindery.>`",
    ),
    (
        "authorization violation",
        "check the user and password, the token or the credentials file",
    ),
    (
        "authentication expired",
        "renew the credentials, and start this host again",
    ),
    (
        "authentication revoked",
        "get new credentials, and start this host again",
    ),
    (
        "payload",
        "raise `max_payload` on the server, or the account's payload limit",
    ),
    (
        "maximum subscriptions",
        "allow each connection two subscriptions",
    ),
    (
        "connections exceeded",
        "raise `max_connections` on the server or the account",
    ),
    (
        "slow consumer",
        "give this host a faster link, or raise `max_pending` on the server",
    ),
    (
        "unknownissuer",
        "give the certificate authority that signed the server's certificate",
    ),
    (
        "certificaterequired",
        "give a client certificate and its key",
    ),
];

/// Makes an error from the server or the client library safe to show, and adds help if there is
/// any.
pub(super) fn explain(error: &str) -> String {
    // These errors quote a line of the file, which may be secret.
    if error.contains("could not load private key") {
        return "the key file cannot be read as a private key in PEM".into();
    } else if error.contains("could not load cert") {
        return "a certificate file cannot be read as PEM".into();
    } else if error.contains("does not offer it") {
        return "TLS is required, but the server does not offer it".into();
    }
    // What follows a semicolon is advice on the library's own API.
    let cause = error.split(';').next().unwrap_or_default();
    let cause = cause.replace("nats: ", "");
    let cause = cause.replace("violation: authorization violation", "violation");
    let cause = printable(&cause[..cause.floor_char_boundary(MAX_QUOTED_BYTES)]);
    let lowercase = cause.to_lowercase();
    match HELP.iter().find(|(words, _)| lowercase.contains(words)) {
        Some((_, help)) => format!("{cause}; {help}"),
        None => cause.into_owned(),
    }
}

#[derive(Clone)]
pub(super) struct Warnings {
    system: Arc<System>,
    throttle: Arc<Mutex<Throttle>>,
}

impl Warnings {
    pub fn new(system: &Arc<System>) -> Self {
        Self {
            system: system.clone(),
            throttle: Arc::default(),
        }
    }

    /// A change of state is never held back, or the last line would name the wrong state.
    pub fn report_state(&self, message: &str) {
        crate::remote::warn(&self.system, message.to_owned());
    }

    pub fn warn(&self, message: impl Into<String>) {
        let admitted = self.throttle.lock().admit(message.into(), Instant::now());
        if let Some(message) = admitted {
            crate::remote::warn(&self.system, message);
        }
    }
}

/// For each kind of warning, when it was last given and how many have been held back since.
#[derive(Default)]
struct Throttle(HashMap<String, (Instant, u64)>);

impl Throttle {
    fn admit(&mut self, message: String, now: Instant) -> Option<String> {
        // Subjects and sizes differ from one repeat to the next.
        let kind = message.split(|c: char| c == '"' || c.is_ascii_digit());
        let kind = kind.take(1).collect::<String>();
        let is_recent = |given: Instant| now - given < REPEAT_INTERVAL;
        match self.0.get_mut(&kind) {
            Some((given, held_back)) if is_recent(*given) => {
                *held_back += 1;
                return None;
            }
            Some(_) => {}
            None => {
                if self.0.len() == MAX_KINDS {
                    self.0.retain(|_, (given, _)| is_recent(*given));
                }
                if self.0.len() == MAX_KINDS {
                    return None;
                }
            }
        }
        Some(match self.0.insert(kind, (now, 0)) {
            Some((_, held_back @ 1..)) => {
                format!("{message} ({held_back} more since the last warning)")
            }
            _ => message,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_held_back_and_counted() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let mut admit =
            |text: &str, seconds| throttle.admit(text.into(), start + Duration::from_secs(seconds));
        assert!(admit("refused \"a\"", 0).is_some());
        assert_eq!(
            (admit("refused \"b\"", 1), admit("refused \"a\"", 59)),
            (None, None)
        );
        assert!(admit("lost", 59).is_some());
        assert_eq!(
            admit("refused \"c\"", 60).unwrap(),
            "refused \"c\" (2 more since the last warning)"
        );

        let admitted = (1..1000).filter_map(|length| admit(&"x".repeat(length), 200));
        assert_eq!(admitted.count(), MAX_KINDS);
    }

    #[test]
    fn a_servers_words_cannot_steer_or_fill_a_terminal() {
        let said = explain(&format!("\x1b[2J{}", "é".repeat(1000)));
        assert!(said.starts_with(r"\u{1b}[2J") && said.len() < 400, "{said}");
    }
}
