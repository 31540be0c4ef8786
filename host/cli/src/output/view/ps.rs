//! The table of processes.

use bindery::snapshot::Snapshot;
use bytesize::ByteSize;

use super::table::Column::{Left, Right};
use super::table::table;
use super::text::short_duration;

/// Each process with its state, its score and the reason for that score.
pub(crate) fn ps(snapshot: &Snapshot) -> String {
    lines(snapshot).join("\n") + "\n"
}

pub(super) fn lines(snapshot: &Snapshot) -> Vec<String> {
    let columns = [
        Right("PID"),
        Left("PROCESS"),
        Left("STATE"),
        Right("MEMORY"),
        Right("RESTARTS"),
        Right("AGE"),
        Right("SCORE"),
        Left("REASON"),
    ];
    let rows = snapshot.processes.iter().map(|process| {
        [
            process.identity.pid.to_string(),
            process.identity.to_string(),
            process.state.clone(),
            ByteSize(process.memory).to_string(),
            process.restarts.to_string(),
            short_duration(process.age),
            process.score.to_string(),
            process.reason.clone(),
        ]
    });
    table(columns, rows)
}
