//! Async components: many calls in one process, streams, and WASI 0.3.

mod calls;
mod command;
mod embedding;
mod guards;
mod lifecycle;
mod python;
mod streams;
mod wasi;

use std::time::Duration;

use bindery::Host;
use bindery::snapshot::ProcessRecord;

fn record(host: &Host, process: &str) -> ProcessRecord {
    let mut processes = host.snapshot().processes.into_iter();
    processes.find(|it| it.identity.process == process).unwrap()
}

/// On the simulated clock, lets everything run that can.
async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}
