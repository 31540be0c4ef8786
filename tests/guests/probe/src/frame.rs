//! What one run of a script knows. Nested calls each have their own.

use crate::bindings::bindery::os::ipc::{self, Binder, RemoteError};
use crate::bindings::exports::bindery::os::service::StartMode;

/// The name that scripts use for the application's context.
pub const APPLICATION: &str = "app";

#[derive(Default)]
pub struct Frame<'a> {
    /// The name of the context that requests go through.
    pub context: String,
    /// The object called: `self` in a script.
    pub target: Option<&'a Binder>,
    /// The binder that came with the call or the callback: `it` in a script.
    pub object: Option<&'a Binder>,
    /// What a callback is about: a name, a connection, a token or a cookie.
    pub key: String,
    pub start_id: u32,
    /// The round of the innermost `repeat`, from 1.
    pub round: u64,
    /// Where values gather if a caller waits for them. Otherwise they are printed.
    pub values: Option<Vec<String>>,
    pub reply: Reply,
}

/// What the script has chosen for the callback or the call to return.
#[derive(Default)]
pub struct Reply {
    pub binder: Option<Option<Binder>>,
    pub rebind: bool,
    pub start_mode: Option<StartMode>,
    pub error: Option<RemoteError>,
}

impl Frame<'_> {
    pub fn new(context: &str) -> Self {
        Self {
            context: context.to_owned(),
            ..Self::default()
        }
    }

    pub fn variables_for(&self, command: &str) -> Vec<(&'static str, String)> {
        if !command.contains('$') {
            return Vec::new();
        }
        vec![
            ("$key", self.key.clone()),
            ("$start", self.start_id.to_string()),
            ("$round", self.round.to_string()),
            ("$process", ipc::my_identity().process_name),
        ]
    }

    pub fn report(&mut self, command: &str, value: String) {
        match &mut self.values {
            _ if value.is_empty() => {}
            Some(values) => values.push(value),
            None => println!("{command} -> {value}"),
        }
    }
}
