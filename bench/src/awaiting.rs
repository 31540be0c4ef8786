//! Async calls, and streams.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bindery::Connection;

use crate::calls::{Pair, host};
use crate::measure::{Case, Figures};
use crate::scale::resident_bytes;
use crate::{GUESTS, PACKAGE};

const WAIT: Duration = Duration::from_millis(100);
const WAITING_CALLS: u32 = 1000;
const MEBIBYTES: u32 = 1024;
const ROUNDS: usize = 5;

async fn client() -> Result<Arc<Connection>> {
    let host = host().await?;
    let package = host.load(format!("{GUESTS}/async")).await?.name;
    Ok(Arc::new(host.bind(format!("{package}/client")).await?))
}

pub async fn add() -> Result<Case> {
    Ok(Case::new(
        "bindery async-add",
        &client().await?,
        |client, times| async move { Ok(client.call("add", (times,)).await?) },
    ))
}

/// The times, and how much the resident memory grew while 1 GiB was streamed.
pub async fn figures() -> Result<(Figures, f64)> {
    let client = client().await?;
    let pair = Pair::new(&host().await?, &format!("{PACKAGE}/server")).await?;
    client.call::<()>("read", (8,)).await?;
    let (before, mut peak) = (resident_bytes()?, 0.0_f64);
    let mut read = std::pin::pin!(client.call::<()>("read", (MEBIBYTES,)));
    while tokio::time::timeout(Duration::from_millis(5), &mut read)
        .await
        .is_err()
    {
        peak = peak.max(resident_bytes()? - before);
    }

    let mut times = Figures::new();
    let mut note = |name: &str, started: Instant| {
        let best = times.entry(name.into()).or_insert(f64::INFINITY);
        *best = best.min(started.elapsed().as_secs_f64());
    };
    for _ in 0..ROUNDS {
        let started = Instant::now();
        client.call::<()>("read", (MEBIBYTES,)).await?;
        note("1 GiB in a stream", started);

        // Each echo moves 1 MiB twice.
        let started = Instant::now();
        pair.run("echo", MEBIBYTES / 2).await?;
        note("1 GiB in lists", started);

        for (name, calls) in [
            ("1 call that waits", 1),
            ("1,000 calls that wait", WAITING_CALLS),
        ] {
            let started = Instant::now();
            client
                .call::<()>("wait", (calls, WAIT.as_millis() as u64))
                .await?;
            note(name, started);
        }
    }
    Ok((times, peak))
}
