//! What the whole-host tests share.
//!
//! | For | Use |
//! | --- | --- |
//! | A built guest, or a file of this checkout | [`guest`], [`in_repo`] |
//! | A package made by the test | [`TestPackage`], with [`probe`], [`from_wat`] or [`from_wit`] |
//! | The real `bindery` binary | [`Cli`] |
//! | The library, on real or simulated time | [`TestHost`] |
//! | Probes that take scripts, beside a healthy pair | [`Probes`] |
//! | An OS process that no other test shares | [`is_alone`] |

mod alone;
mod cli;
mod host;
mod package;
mod paths;
mod probes;

use std::time::Duration;

pub use alone::is_alone;
pub use cli::{Cli, Finished, Running};
pub use host::TestHost;
pub use package::{TestPackage, from_wat, from_wit, from_wit_encoded, probe, stub_from_wit};
pub use paths::{binary, code_cache, guest, in_repo};
pub use probes::{Death, Probe, Probes};

/// How long a test waits for something that should happen. Only a failing test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Asserts that each of `parts` is in `text`, after the one before.
#[track_caller]
pub fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("`{part}` is missing, or out of order, in:\n{text}");
        };
        rest = after;
    }
}
