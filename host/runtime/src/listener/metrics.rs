//! The host's figures by package, in Prometheus's text format.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bindery_manager::ProcessSnapshot;
use http::StatusCode;
use prometheus::{CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec};
use prometheus::{Opts, Registry, Result, TextEncoder};

use crate::kernel::system::{COUNTED_CAUSES, PackageUsage, System};

const PACKAGE: &str = "package";
/// In seconds.
const DURATION_BUCKETS: [f64; 11] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0,
];

/// What the listeners count. The rest is read from the records at each scrape.
pub(crate) struct Metrics {
    requests: IntCounterVec,
    durations: HistogramVec,
}

/// One package at one moment.
#[derive(Default)]
struct Reading {
    usage: Arc<PackageUsage>,
    processes: usize,
    workers: usize,
    memory: u64,
    queued: usize,
}

impl Default for Metrics {
    fn default() -> Self {
        let requests = Opts::new("http_requests_total", "HTTP requests answered, by status.");
        let help = "The time from an HTTP request to the start of its response.";
        let durations = HistogramOpts::new("http_request_duration_seconds", help);
        let durations = durations.buckets(DURATION_BUCKETS.into());
        Self {
            requests: IntCounterVec::new(requests, &[PACKAGE, "code"])
                .expect("its names are valid"),
            durations: HistogramVec::new(durations, &[PACKAGE]).expect("its names are valid"),
        }
    }
}

impl Metrics {
    pub(super) fn count_request(&self, package: &str, status: StatusCode, duration: Duration) {
        (self.requests.with_label_values(&[package, status.as_str()])).inc();
        (self.durations.with_label_values(&[package])).observe(duration.as_secs_f64());
    }

    pub fn text(&self, system: &Arc<System>) -> String {
        self.encode(&read(system))
            .expect("the names are valid and distinct")
    }

    fn encode(&self, packages: &BTreeMap<Arc<str>, Reading>) -> Result<String> {
        let registry = Registry::new_custom(Some("bindery".into()), None)?;
        registry.register(Box::new(self.requests.clone()))?;
        registry.register(Box::new(self.durations.clone()))?;
        let gauge = |name, help, value: fn(&Reading) -> f64| {
            let gauge = GaugeVec::new(Opts::new(name, help), &[PACKAGE])?;
            for (package, reading) in packages {
                gauge.with_label_values(&[package]).set(value(reading));
            }
            registry.register(Box::new(gauge))
        };
        gauge(
            "processes",
            "Processes that run a guest, workers included.",
            |it| it.processes as f64,
        )?;
        gauge("workers", "Processes that are workers.", |it| {
            it.workers as f64
        })?;
        gauge(
            "memory_bytes",
            "The size of guests' memories and tables.",
            |it| it.memory as f64,
        )?;
        gauge(
            "queued_jobs",
            "Calls, requests and callbacks that wait for a process.",
            |it| it.queued as f64,
        )?;
        let counter = |name, help, value: fn(&PackageUsage) -> f64| {
            let counter = CounterVec::new(Opts::new(name, help), &[PACKAGE])?;
            for (package, reading) in packages {
                counter
                    .with_label_values(&[package])
                    .inc_by(value(&reading.usage));
            }
            registry.register(Box::new(counter))
        };
        counter(
            "cpu_seconds_total",
            "The time that guests have run.",
            |it| it.share.cpu_time().as_secs_f64(),
        )?;
        counter(
            "calls_total",
            "Calls and requests sent to the package.",
            |it| it.totals().calls.calls as f64,
        )?;
        counter("call_errors_total", "Those of them that failed.", |it| {
            it.totals().calls.errors as f64
        })?;
        counter(
            "calls_dropped_total",
            "One-way calls to the package that were dropped.",
            |it| it.totals().calls.dropped as f64,
        )?;
        counter(
            "restarts_total",
            "Restarts scheduled for its services.",
            |it| it.totals().restarts as f64,
        )?;
        let deaths = Opts::new(
            "process_deaths_total",
            "Processes that ended badly, by cause.",
        );
        let deaths = IntCounterVec::new(deaths, &[PACKAGE, "cause"])?;
        for (package, reading) in packages {
            for (cause, count) in COUNTED_CAUSES.iter().zip(reading.usage.totals().deaths) {
                deaths
                    .with_label_values(&[&**package, &cause.to_string()])
                    .inc_by(count);
            }
        }
        registry.register(Box::new(deaths))?;
        TextEncoder::new().encode_to_string(&registry.gather())
    }
}

fn read(system: &Arc<System>) -> BTreeMap<Arc<str>, Reading> {
    let (mut packages, records, processes) = system.with_records(|records, now| {
        let packages = records.packages.iter().map(|(name, package)| {
            let usage = package.usage.clone();
            (
                name.clone(),
                Reading {
                    usage,
                    ..Reading::default()
                },
            )
        });
        let local = records.processes.values().filter(|it| !it.is_remote());
        (
            BTreeMap::from_iter(packages),
            records.manager.describe_processes(now),
            Vec::from_iter(local.cloned()),
        )
    });
    for ProcessSnapshot {
        identity, memory, ..
    } in records
    {
        if let Some(reading) = packages.get_mut(&*identity.package) {
            reading.memory += memory;
        }
    }
    for process in processes.iter().filter(|it| !it.is_dead()) {
        process.update_usage();
        if let Some(reading) = packages.get_mut(&process.package_name) {
            reading.processes += usize::from(!process.is_pool());
            reading.workers += usize::from(process.pool.is_some());
            reading.queued += process.queue_len();
        }
    }
    packages
}
