//! How work shares the cores: between a service's workers, and between packages.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bindery::{BindOptions, Config, Connection, Host};
use tempfile::TempDir;
use tokio::task::JoinSet;

use crate::GUESTS;
use crate::calls::instance;
use crate::measure::{Case, Figures};

const SPINNERS: usize = 40;
/// About half a millisecond.
const SHORT_BURN: u64 = 250_000;
/// About 20 ms, which is several time slices.
const LONG_BURN: u64 = 40 * SHORT_BURN;
const CALLERS: usize = 4;

/// A package whose one service, `main`, is this guest. `keys` are further keys of that service.
pub fn package(name: &str, guest: &str, keys: &str) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    std::fs::copy(
        format!("{GUESTS}/{guest}.wasm"),
        folder.path().join("it.wasm"),
    )?;
    let manifest = format!(
        "package.name = '{name}'\n[[service]]\nname = 'main'\ncomponent = 'it.wasm'\n{keys}"
    );
    std::fs::write(folder.path().join("bindery.toml"), manifest)?;
    Ok(folder)
}

async fn burn(connection: &Connection, rounds: u64) -> Result<u64> {
    Ok(connection.call("burn", (rounds,)).await?)
}

pub async fn workers() -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for (length, rounds) in [("short", SHORT_BURN), ("long", LONG_BURN)] {
        for workers in [1, 2] {
            let host = Host::new()?;
            host.load(package("pool", "burner", &format!("workers = {workers}"))?)
                .await?;
            let pool = Arc::new(host.bind("pool/main").await?);
            let name = format!("{CALLERS} {length} calls, workers = {workers}");
            cases.push(Case::new(name, &pool, move |pool, times| async move {
                let caller = |_| async {
                    for _ in 0..times {
                        burn(&pool, rounds).await?;
                    }
                    anyhow::Ok(())
                };
                futures::future::try_join_all((0..CALLERS).map(caller))
                    .await
                    .map(drop)
            }));
        }
    }
    Ok(cases)
}

/// Keeps so many processes of a new package calling `burn`, and counts the calls that finish.
async fn keep_busy(
    host: &Host,
    name: &str,
    processes: usize,
    rounds: u64,
) -> Result<(JoinSet<Result<()>>, Arc<AtomicU64>)> {
    host.load(package(name, "burner", "isolated = true")?)
        .await?;
    let (mut tasks, finished) = (JoinSet::new(), Arc::<AtomicU64>::default());
    for number in 0..processes {
        let options = BindOptions::default().instance(number.to_string());
        let connection = host.bind_with(format!("{name}/main"), options).await?;
        let finished = finished.clone();
        tasks.spawn(async move {
            loop {
                burn(&connection, rounds).await?;
                finished.fetch_add(1, Relaxed);
            }
        });
    }
    Ok((tasks, finished))
}

fn patient_host() -> Result<Host> {
    Ok(Host::builder()
        .config(Config::parse("timeouts.call = '1h'")?)
        .build()?)
}

/// Means, since the best sample would be one that missed the spinners.
pub async fn beside_spinners() -> Result<Figures> {
    const ROUNDS: u32 = 5;
    const BINDS: u32 = 200;
    let host = patient_host()?;
    host.load(GUESTS).await?;
    let binds = async || {
        let mut time = Duration::ZERO;
        for round in 0..BINDS {
            tokio::time::sleep(Duration::from_millis(2)).await;
            let started = Instant::now();
            let connection = instance(&host, "instance", round).await?;
            connection.call::<i32>("add", (1, 1)).await?;
            time += started.elapsed();
        }
        anyhow::Ok((time / BINDS / ROUNDS).as_secs_f64())
    };
    binds().await?;
    let (mut idle, mut busy) = (0.0, 0.0);
    for _ in 0..ROUNDS {
        idle += binds().await?;
        let (mut spinners, _) = keep_busy(&host, "spinners", SPINNERS, u64::MAX).await?;
        tokio::time::sleep(Duration::from_millis(500)).await;
        busy += binds().await?;
        ensure!(spinners.try_join_next().is_none(), "a spinner has stopped");
        drop(spinners);
        host.uninstall("spinners").await?;
    }
    Ok([
        ("bind and call, idle".into(), idle),
        ("bind and call, beside spinners".into(), busy),
    ]
    .into())
}

/// The time between the equal calls that each package finishes, on a runtime of one worker.
pub fn on_one_core() -> Result<Figures> {
    const TIME: Duration = Duration::from_secs(16);
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    runtime
        .worker_threads(1)
        .enable_all()
        .build()?
        .block_on(async {
            let host = patient_host()?;
            let one = keep_busy(&host, "one", 1, LONG_BURN).await?;
            let many = keep_busy(&host, "many", SPINNERS, LONG_BURN).await?;
            tokio::time::sleep(TIME / 4).await;
            let counts = [&one.1, &many.1];
            counts.iter().for_each(|it| it.store(0, Relaxed));
            tokio::time::sleep(TIME).await;
            let [one, many] = counts.map(|it| TIME.as_secs_f64() / it.load(Relaxed) as f64);
            host.force_stop("many").await?;
            Ok([
                ("long call, package of 1".into(), one),
                ("long call, package of 40".into(), many),
            ]
            .into())
        })
}
