//! The table of processes.

use std::collections::BTreeMap;

use bindery::snapshot::Snapshot;
use bindery::visible;
use bytesize::ByteSize;

use super::table::Column::{Left, Right};
use super::table::table;
use super::text::{counted, service_name, short_duration};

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
        Right("CPU"),
        Right("RESTARTS"),
        Right("AGE"),
        Right("SCORE"),
        Left("REASON"),
    ];
    let mut workers = BTreeMap::<u64, usize>::new();
    for pool in snapshot.processes.iter().filter_map(|it| it.worker_of) {
        *workers.entry(pool).or_default() += 1;
    }
    let rows = snapshot.processes.iter().map(|process| {
        [
            process.identity.pid.to_string(),
            process.identity.to_string(),
            process.state.clone(),
            // A pool runs no guest.
            match process.max_workers {
                Some(_) => "-".into(),
                None => ByteSize(process.memory).to_string(),
            },
            format!("{:.2}s", process.cpu_time.as_secs_f64()),
            process.restarts.to_string(),
            short_duration(process.age),
            process.score.to_string(),
            match process.max_workers {
                Some(max) => {
                    let workers = workers.get(&process.identity.pid).unwrap_or(&0);
                    let (reason, queued) = (&process.reason, process.queued);
                    format!("{reason}; {workers} of {max} workers, {queued} queued")
                }
                None if process.is_async => format!(
                    "{}; async: {} in flight, {} queued, {} open",
                    process.reason,
                    process.calls_in_flight,
                    process.queued,
                    counted(process.open_streams as u64, "stream")
                ),
                None => process.reason.clone(),
            },
        ]
    });
    table(columns, rows)
}
