//! Starting processes, and how the host bears many of everything.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bindery::{Config, Host};
use rustix::time::{ClockId, clock_gettime};

use crate::calls::{Pair, host, instance};
use crate::measure::{Case, Figures};
use crate::{GUESTS, PACKAGE};

pub const SERVICES: usize = 8000;
const IDLE: Duration = Duration::from_secs(3);

pub async fn new_process() -> Result<Case> {
    Ok(Case::timing_itself(
        "bind to a new process",
        &Arc::new(host().await?),
        |host, times| async move {
            let mut time = Duration::ZERO;
            for round in 0..times {
                let started = Instant::now();
                let connection = instance(&host, "instance", round).await?;
                time += started.elapsed();
                drop(connection);
                while !host.snapshot().processes.is_empty() {
                    tokio::task::yield_now().await;
                }
            }
            Ok(time)
        },
    ))
}

pub async fn rebinding(others: usize) -> Result<Case> {
    let (host, service) = (host().await?, format!("{PACKAGE}/server"));
    let mut connections = Vec::new();
    for _ in 0..others {
        connections.push(host.bind(&service).await?);
    }
    let state = Arc::new((host, service, connections));
    Ok(Case::new(
        format!("bind beside {others}"),
        &state,
        |state, times| async move {
            for _ in 0..times {
                state.0.bind(&state.1).await?;
            }
            Ok(())
        },
    ))
}

/// Each user has a pair of processes of their own.
pub async fn pairs() -> Result<[Case; 2]> {
    let mut config = Config::default();
    config.add_user(1);
    let host = Host::builder().config(config).build()?;
    host.load(GUESTS).await?;
    let server = format!("{PACKAGE}/server");
    let pairs = Arc::new([
        Pair::new(&host, &server).await?,
        Pair::new(&host.as_user(1)?, &server).await?,
    ]);
    Ok([("one pair", 1), ("two pairs", 2)].map(|(name, count)| {
        Case::new(name, &pairs, move |pairs, times| async move {
            let start = |pair: &Arc<Pair>| {
                let pair = pair.clone();
                tokio::spawn(async move { pair.run("add", times).await })
            };
            for task in pairs[..count].iter().map(start).collect::<Vec<_>>() {
                task.await??;
            }
            Ok(())
        })
    }))
}

pub async fn many_services() -> Result<Figures> {
    let config =
        (Config::builder().limit("processes", SERVICES as u64 + 1)).limit("total-memory", 16 << 30);
    let host = Host::builder().config(config.build()?).build()?;
    host.load(GUESTS).await?;
    let mut connections = vec![instance(&host, "instance", "first").await?];
    let before = resident_bytes()?;
    for name in 0..SERVICES {
        let connection = instance(&host, "instance", name).await?;
        connection.call::<i32>("add", (1, 1)).await?;
        connections.push(connection);
    }
    let each = (resident_bytes()? - before) / SERVICES as f64;
    tokio::time::sleep(Duration::from_millis(500)).await;
    let before = cpu_seconds();
    tokio::time::sleep(IDLE).await;
    let share = (cpu_seconds() - before) / IDLE.as_secs_f64();
    Ok([
        ("resident bytes each".into(), each),
        ("idle share of a core".into(), share),
    ]
    .into())
}

pub fn resident_bytes() -> Result<f64> {
    let statm = std::fs::read_to_string("/proc/self/statm")?;
    let pages: f64 = statm
        .split(' ')
        .nth(1)
        .context("no resident size")?
        .parse()?;
    Ok(pages * rustix::param::page_size() as f64)
}

fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}
