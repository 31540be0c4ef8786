//! Trying again after a failure that may pass.

use std::fmt;
use std::time::Duration;

use anyhow::Result;

use crate::output::{progress, terminal};

const ATTEMPTS: u32 = 4;
const FIRST_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(30);

/// An error that is worth another attempt.
#[derive(Debug)]
pub struct Transient {
    pub message: String,
    /// How long the registry asked to be left alone.
    pub retry_after: Option<Duration>,
}

pub fn transient(message: impl ToString) -> anyhow::Error {
    anyhow::Error::new(Transient {
        message: message.to_string(),
        retry_after: None,
    })
}

pub async fn retrying<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let mut failures = 0;
    loop {
        let error = match attempt().await {
            Ok(outcome) => return Ok(outcome),
            Err(error) => error,
        };
        failures += 1;
        let Some(cause) = error.downcast_ref::<Transient>() else {
            return Err(error);
        };
        if failures == ATTEMPTS {
            return Err(error.context(format!("gave up after {ATTEMPTS} attempts")));
        }
        let delay = (cause.retry_after).unwrap_or(FIRST_DELAY * 2u32.pow(failures - 1));
        let cause = bindery::visible(&cause.message);
        progress::above_the_bar(|| terminal::warn(format_args!("{cause}; trying again")));
        tokio::time::sleep(delay.min(MAX_DELAY)).await;
    }
}

impl fmt::Display for Transient {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Transient {}
