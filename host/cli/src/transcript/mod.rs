//! Transcripts: commands for a host, each above the events that it should cause.
//!
//! A file is split into steps (`script`, `command`), played on a host of its own (`player`), and
//! compared with what happened (`compare`). The grammar is in `docs/testing.md`.

mod command;
mod compare;
mod describe;
mod filter;
mod http;
mod idle;
mod loader;
mod log;
mod names;
mod package_spec;
mod player;
mod request;
mod script;
mod settings;
mod words;

use std::path::Path;

use anyhow::Context;
use bindery::Problem;
pub use compare::Mismatch;
use idle::Idle;
use player::Player;
pub use settings::redact;

/// A problem with no path is in the transcript, and [`run`] attaches the transcript's path to it.
type Result<T> = std::result::Result<T, Problem>;

/// The result of playing a transcript. It has passed if both fields are `None`.
pub struct Outcome {
    /// A difference from the expected events, in the steps that were played.
    pub mismatch: Option<Mismatch>,
    /// What stopped the transcript early. An earlier mismatch is often the cause.
    pub problem: Option<Problem>,
}

pub fn run(path: &Path) -> anyhow::Result<Outcome> {
    let text = bindery::read_text(path)?;
    let locate = |problem: Problem| match problem.path() {
        None => problem.in_text(path, &text).redacted(redact),
        Some(_) => problem,
    };
    let steps = script::parse(&text).map_err(locate)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let play = |hide_tmp| -> anyhow::Result<Outcome> {
        let (runtime, idle) = Idle::paused_runtime().context("cannot start a runtime")?;
        let mut events = Vec::new();
        let played = runtime.block_on(Player::play(&steps, folder, hide_tmp, idle, &mut events));
        Ok(Outcome {
            mismatch: compare::compare(&text, &steps, &events),
            problem: played.err().map(locate),
        })
    };
    let outcome = play(false)?;
    // The first release gave guests no `/tmp`. Its transcripts may show that, and must still pass.
    if (outcome.mismatch.as_ref()).is_some_and(|it| it.actual.contains("/tmp")) {
        let without_tmp = play(true)?;
        if without_tmp.mismatch.is_none() && without_tmp.problem.is_none() {
            return Ok(without_tmp);
        }
    }
    Ok(outcome)
}
