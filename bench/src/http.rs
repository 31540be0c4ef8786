//! A small handler under `bindery serve` and under `wasmtime serve`, loaded by wrk.

use std::net::TcpListener;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::GUESTS;
use crate::measure::Figures;
use crate::sharing::package;

const ROUNDS: usize = 5;
const WASMTIME_FLAGS: [(&str, &[&str]); 3] = [
    ("fresh", &[]),
    // As Bindery sets up its own pool of memories.
    (
        "tuned",
        &[
            "-Opooling-pagemap-scan=auto",
            "-Opooling-memory-keep-resident=2097152",
            "-Opooling-table-keep-resident=65536",
        ],
    ),
    ("reused", &["--max-instance-reuse-count=1000000000"]),
];

/// For each server, the medians of the time between responses and of the 99th percentile.
pub async fn figures() -> Result<Figures> {
    let bindery = std::env::current_exe()?.with_file_name("bindery");
    let (component, mut folders, mut servers) = (format!("{GUESTS}/handler.wasm"), vec![], vec![]);
    for (mode, reuse) in [("fresh", false), ("reused", true)] {
        let site = package("site", "handler", &format!("reuse = {reuse}"))?;
        let mut ours = Command::new(&bindery);
        ours.arg("serve")
            .arg(site.path())
            .arg("--state")
            .arg(site.path().join("state"));
        servers.push((
            format!("bindery http, {mode}"),
            start(ours.arg("--listen")).await?,
        ));
        folders.push(site);
    }
    for (mode, flags) in WASMTIME_FLAGS {
        let mut theirs = Command::new("wasmtime");
        theirs
            .args(["serve", "-Scli"])
            .args(flags)
            .args([&component, "--addr"]);
        servers.push((format!("wasmtime http, {mode}"), start(&mut theirs).await?));
    }
    let mut samples = vec![(Vec::new(), Vec::new()); servers.len()];
    for _ in 0..ROUNDS {
        for ((name, (_, address)), (times, tails)) in servers.iter().zip(&mut samples) {
            let (time, tail) = load(address)
                .await
                .with_context(|| format!("in `{name}`"))?;
            times.push(time);
            tails.push(tail);
        }
    }
    let figures = servers
        .iter()
        .zip(samples)
        .flat_map(|((name, _), (times, tails))| {
            [
                (name.clone(), median(times)),
                (format!("{name}, 99%"), median(tails)),
            ]
        });
    Ok(figures.collect())
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Adds an address to the command, and waits until that takes connections.
async fn start(command: &mut Command) -> Result<(Child, String)> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
    let server = command
        .arg(&address)
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn();
    let server = server.with_context(|| format!("cannot run {command:?}"))?;
    let listening = async {
        while TcpStream::connect(&address).await.is_err() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    (tokio::time::timeout(Duration::from_secs(30), listening).await)
        .with_context(|| format!("{command:?} did not listen"))?;
    Ok((server, address))
}

/// The seconds between responses, and the 99th percentile of their latency.
async fn load(address: &str) -> Result<(f64, f64)> {
    let mut wrk = Command::new("wrk");
    wrk.args([
        "-t1",
        "-c32",
        "-d2s",
        "--latency",
        &format!("http://{address}/"),
    ]);
    let output = wrk
        .output()
        .await
        .context("cannot run wrk; `apt install wrk`")?;
    let report = String::from_utf8(output.stdout)?;
    ensure!(
        !report.contains("Non-2xx") && !report.contains("Socket errors"),
        "{report}"
    );
    let field = |label| {
        let found = report.lines().find_map(|it| it.trim().strip_prefix(label));
        found
            .map(str::trim)
            .with_context(|| format!("wrk gave no {label}\n{report}"))
    };
    let tail = field("99%")?;
    let (number, unit) = tail.split_at(tail.find(char::is_alphabetic).context("no unit")?);
    let scale = match unit {
        "us" => 1e-6,
        "ms" => 1e-3,
        _ => 1.0,
    };
    Ok((
        1.0 / field("Requests/sec:")?.parse::<f64>()?,
        number.parse::<f64>()? * scale,
    ))
}
