//! Measures Bindery and its peers in one run, and prints the ratios. Run it with `./just bench`.
//!
//! Arguments name the groups to run, by default all. `--chart=FILE` also draws the calls.
//! `--only=CASE` leaves out the other cases, for a profiler.

mod awaiting;
mod bridges;
mod calls;
mod chart;
mod extism;
mod http;
mod measure;
mod remote;
mod report;
mod scale;
mod sharing;
mod socket;
mod startup;

use anyhow::{Result, bail};
use measure::{Case, Figures, measure};

const GUESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/guests");
const PACKAGE: &str = "org.bindery.bench";
const BYTES: usize = 1 << 20;
/// `services` comes first, while there is no freed memory for it to reuse.
const GROUPS: [&str; 10] = [
    "services", "calls", "async", "binds", "pairs", "workers", "sharing", "http", "startup",
    "remote",
];

#[tokio::main]
async fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, size] = args.as_slice()
        && flag == socket::ECHO
    {
        return socket::echo(size.parse()?);
    }
    // On a worker thread, where a host's own work runs.
    tokio::spawn(run(args)).await?
}

async fn run(args: Vec<String>) -> Result<()> {
    let option = |name| args.iter().find_map(|arg| arg.strip_prefix(name));
    let (chart, only) = (option("--chart="), option("--only="));
    let named: Vec<_> = args
        .iter()
        .map(String::as_str)
        .filter(|arg| !arg.starts_with("--chart=") && !arg.starts_with("--only="))
        .collect();
    let (mut times, mut others) = (Figures::new(), Figures::new());
    for &group in if named.is_empty() {
        &GROUPS[..]
    } else {
        &named
    } {
        eprintln!("measuring {group}");
        match group {
            "services" => others.extend(scale::many_services().await?),
            "async" => {
                let (figures, growth) = awaiting::figures().await?;
                times.extend(figures);
                others.insert("growth in a stream".into(), growth);
            }
            "sharing" => {
                times.extend(sharing::beside_spinners().await?);
                times.extend(tokio::task::spawn_blocking(sharing::on_one_core).await??);
            }
            "http" => times.extend(http::figures().await?),
            _ => {
                let mut cases = cases(group).await?;
                cases.retain(|case| only.is_none_or(|name| case.name == name));
                times.extend(measure(&cases).await?);
            }
        }
    }
    report::print_times(&times);
    report::print_targets(&times, &others);
    if let Some(file) = chart {
        std::fs::write(file, chart::svg(&times))?;
    }
    Ok(())
}

async fn cases(group: &str) -> Result<Vec<Case>> {
    Ok(match group {
        "calls" => {
            let mut cases = calls::cases().await?;
            cases.push(awaiting::add().await?);
            cases.extend(bridges::cases().await?);
            cases.extend(extism::cases()?);
            cases.extend(socket::cases()?);
            cases
        }
        "binds" => vec![
            scale::new_process().await?,
            bridges::instantiation()?,
            scale::rebinding(10).await?,
            scale::rebinding(50_000).await?,
        ],
        "pairs" => scale::pairs().await?.into(),
        "workers" => sharing::workers().await?,
        "startup" => startup::cases()?.into(),
        "remote" => remote::cases().await?.into(),
        _ => bail!("`{group}` is not a group; there are {}", GROUPS.join(", ")),
    })
}
