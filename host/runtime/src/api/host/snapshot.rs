//! Makes a [`Snapshot`] from the manager's records and the host's history.

use std::sync::atomic::Ordering::Relaxed;

use bindery_manager as manager;
use rustc_hash::FxHashMap;

use crate::api::Host;
use crate::kernel::process::Process;
use crate::kernel::system::flag_names;
use crate::model::PackageInfo;
use crate::model::snapshot::*;

impl Host {
    /// The records as they are now.
    pub fn snapshot(&self) -> Snapshot {
        let system = self.system();
        let (time, now, processes) = system.with_records(|records, now| {
            (
                now,
                records.manager.snapshot(now),
                records.processes.values().cloned().collect::<Vec<_>>(),
            )
        });
        let mut past = system.history().past();
        let operators = Vec::from_iter(self.shared.operators.lock().values().cloned());
        for process in processes.iter().chain(&operators) {
            process
                .lock()
                .traffic
                .add_to(&mut past.totals, &process.identity);
        }
        let calls = past
            .totals
            .into_iter()
            .map(|((caller, callee), counts)| CallCount {
                caller,
                callee,
                calls: counts.calls,
                errors: counts.errors,
                dropped: counts.dropped,
            });
        let local = processes.iter().filter(|it| !it.is_remote());
        let by_pid: FxHashMap<_, _> = local.map(|it| (it.identity.pid, &**it)).collect();
        let processes = now.processes.iter().map(|record| {
            let is_local = record.identity.remote_host.is_none();
            process(
                record,
                by_pid
                    .get(&record.identity.pid)
                    .copied()
                    .filter(|_| is_local),
            )
        });
        Snapshot {
            time,
            processes: processes.collect(),
            services: now.services.iter().map(service).collect(),
            other_connections: now.other_connections.iter().map(connection).collect(),
            activities: now.activities.iter().map(activity).collect(),
            barred: now.barred.iter().map(bar).collect(),
            deaths: past.deaths.into(),
            leaks: past.leaks.into(),
            usage: now.associations.iter().map(usage).collect(),
            calls: calls.collect(),
            packages: self.packages().into_iter().map(package).collect(),
        }
    }
}

fn package(package: PackageInfo) -> PackageRecord {
    PackageRecord {
        name: package.name,
        version: package.version,
        capability_notes: package.capability_notes,
    }
}

/// `running` is None if the process is on another host, or has not been started yet.
fn process(process: &manager::ProcessSnapshot, running: Option<&Process>) -> ProcessRecord {
    ProcessRecord {
        cpu_time: running.map(|it| it.meter.cpu_time()).unwrap_or_default(),
        queued: running.map_or(0, Process::queue_len),
        is_async: running.is_some_and(Process::is_async),
        calls_in_flight: running.map_or(0, Process::calls_in_flight),
        open_streams: running.map_or(0, |it| it.open_streams.load(Relaxed)),
        max_workers: running.and_then(Process::max_workers),
        worker_of: process.worker_of,
        identity: (*process.identity).clone(),
        state: process.state.to_string(),
        score: process.score,
        reason: process.reason.to_string(),
        memory: process.memory,
        restarts: process.restarts,
        age: process.age,
    }
}

fn service(service: &manager::ServiceSnapshot) -> ServiceRecord {
    let binding = |binding: &manager::BindingSnapshot| BindingRecord {
        action: binding.intent.action.clone(),
        data: binding.intent.data.clone(),
        mime_type: binding.intent.mime_type.clone(),
        categories: binding.intent.categories.clone(),
        state: binding.state.to_string(),
        connections: binding
            .clients
            .iter()
            .flat_map(|client| &client.connections)
            .map(connection)
            .collect(),
    };
    ServiceRecord {
        name: service.info.name.to_string(),
        user: service.info.user,
        instance: service.info.instance.as_deref().map(str::to_owned),
        process: service.info.process_name.to_string(),
        pid: service.pid,
        state: service.state.to_string(),
        restart_in: match service.state {
            manager::ServiceState::Restarting { due_in } => Some(due_in),
            _ => None,
        },
        started: service.started,
        restarts: service.restarts,
        bindings: service.bindings.iter().map(binding).collect(),
    }
}

fn connection(connection: &manager::ConnectionSnapshot) -> ConnectionRecord {
    ConnectionRecord {
        connection: connection.info.serial,
        client: (*connection.info.client).clone(),
        service: connection.info.service.to_string(),
        host: connection.host.as_deref().map(str::to_owned),
        flags: flag_names(connection.info.flags),
        state: connection.state.to_string(),
        age: connection.age,
    }
}

fn activity(activity: &manager::ActivitySnapshot) -> ActivityRecord {
    ActivityRecord {
        name: activity.name.to_string(),
        pid: activity.process.pid,
    }
}

fn bar(bar: &manager::BarSnapshot) -> Bar {
    let caller = bar.caller.as_deref().map(str::to_owned);
    Bar {
        process: bar.process_name.to_string(),
        user: bar.user,
        caller,
        ends_in: bar.ends_in,
    }
}

fn usage(usage: &manager::Association) -> Usage {
    Usage {
        client: usage.client.to_string(),
        service: usage.service.to_string(),
        binds: usage.times,
        open: usage.open,
        bound_for: usage.total,
    }
}
