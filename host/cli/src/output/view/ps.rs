//! The table of processes.

use bindery::snapshot::Snapshot;
use bindery::visible;
use bytesize::ByteSize;

use super::table::Column::{Left, Right};
use super::table::table;
use super::text::{service_name, short_duration};

/// Each process with its state, its score and the reason for that score, and then each service
/// that waits to restart.
pub(crate) fn ps(snapshot: &Snapshot) -> String {
    let mut lines = lines(snapshot);
    let waiting = snapshot.services.iter().filter_map(|service| {
        let (name, time) = (service_name(service), short_duration(service.restart_in?));
        Some(format!("{name} restarts in {time}"))
    });
    let waiting: Vec<_> = waiting.map(|it| visible(&it).into_owned()).collect();
    lines.extend((!waiting.is_empty()).then(String::new));
    [lines, waiting].concat().join("\n") + "\n"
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
