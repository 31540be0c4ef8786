//! What a command gives, and how errors are written.

use std::fmt::Debug;

use crate::bindings::bindery::os::ipc::RemoteError;
use crate::bindings::bindery::os::manager::ManagerError;

/// A command's value, which is empty if it has nothing to say.
pub type Outcome = Result<String, Fault>;

pub const DONE: Outcome = Ok(String::new());

pub enum Fault {
    /// The host or the callee said no. The script goes on, with `kind` as the value.
    Refused { kind: String, message: String },
    /// The script ends here.
    BadScript(String),
    /// A family of commands passes on one that is not its own.
    UnknownCommand,
}

pub fn bad_script(message: impl Into<String>) -> Fault {
    Fault::BadScript(message.into())
}

pub fn refused(kind: impl Into<String>, message: impl Into<String>) -> Fault {
    Fault::Refused {
        kind: kind.into(),
        message: message.into(),
    }
}

/// The WIT name of an enum's case: `not-responding` for `Cause::NotResponding`.
pub fn case_name(case: impl Debug) -> String {
    let debug = format!("{case:?}");
    kebab(debug.rsplit("::").next().unwrap_or_default())
}

fn kebab(camel: &str) -> String {
    let mut name = String::new();
    for c in camel.chars() {
        if c.is_uppercase() && !name.is_empty() {
            name.push('-');
        }
        name.push(c.to_ascii_lowercase());
    }
    name
}

impl From<RemoteError> for Fault {
    fn from(error: RemoteError) -> Self {
        match error {
            RemoteError::DeadObject => refused("dead-object", ""),
            RemoteError::TimedOut => refused("timed-out", ""),
            RemoteError::Deadlock => refused("deadlock", ""),
            RemoteError::TooLarge(why) => refused("too-large", why),
            RemoteError::Unavailable(why) => refused("unavailable", why),
            RemoteError::WrongInterface(why) => refused("wrong-interface", why),
            RemoteError::Denied(why) => refused("denied", why),
            RemoteError::Failed(why) => refused("failed", why),
            RemoteError::ServiceSpecific(error) => {
                refused(format!("service-specific {}", error.code), error.message)
            }
        }
    }
}

impl From<ManagerError> for Fault {
    fn from(error: ManagerError) -> Self {
        match error {
            ManagerError::NotFound(why) => refused("not-found", why),
            ManagerError::Denied(why) => refused("denied", why),
            ManagerError::Invalid(why) => refused("invalid", why),
            ManagerError::LimitReached(why) => refused("limit-reached", why),
            ManagerError::Unavailable(why) => refused("unavailable", why),
            ManagerError::TimedOut => refused("timed-out", ""),
            ManagerError::NullBinding => refused("null-binding", ""),
            ManagerError::Failed(why) => refused("failed", why),
        }
    }
}

pub fn or_none(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "none".to_owned(), |value| value.to_string())
}

pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<_> = items.into_iter().collect();
    or_none((!items.is_empty()).then(|| items.join(", ")))
}
