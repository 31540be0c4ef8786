//! Copying the records out as plain data.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::capacity::Resource;
use super::{Manager, in_order};
use crate::ids::IntentBindId;
use crate::records::{BindResult, ProcessStage, Role, ServiceRecord, ServiceStage, Target};
use crate::{
    ActivitySnapshot, BarSnapshot, Binder, BindingSnapshot, ClientSnapshot, ConnectionId,
    ConnectionSnapshot, ConnectionState, Identity, ProcessId, ProcessSnapshot, ProcessState,
    ScoreReason, ServiceSnapshot, ServiceState, Snapshot,
};

impl<B> BindResult<B> {
    fn state(&self) -> ConnectionState {
        match self {
            Self::Nothing => ConnectionState::Waiting,
            Self::Null => ConnectionState::Null,
            Self::Binder(_) => ConnectionState::Connected,
        }
    }
}

impl<B: Binder> Manager<B> {
    /// Copies everything that the manager holds. This visits every record.
    pub fn snapshot(&self, now: Duration) -> Snapshot {
        let now = self.now.max(now);
        let services = self
            .services
            .values()
            .map(|it| (it.serial, self.describe_service(it, now)));
        let others = self
            .connections
            .iter()
            .filter(|(_, it)| !matches!(it.target, Target::Local { .. }));
        let others = others.map(|(id, it)| (it.info.serial, self.describe_connection(id, now)));
        let activities = self.activities.values().map(|record| {
            let name = record.name.clone();
            let process = self.processes[record.process].identity.clone();
            (record.serial, ActivitySnapshot { name, process })
        });
        Snapshot {
            processes: self.describe_processes(now),
            services: in_order(services),
            other_connections: in_order(others),
            activities: in_order(activities),
            barred: self.describe_bars(now),
            associations: self.associations.entries(now),
        }
    }

    /// The processes of a [`snapshot`](Self::snapshot) alone.
    pub fn describe_processes(&self, now: Duration) -> Vec<ProcessSnapshot> {
        let now = self.now.max(now);
        let records = self.processes.iter();
        let ids =
            in_order(records.map(|(id, it)| ((&it.identity.remote_host, it.identity.pid), id)));
        let mut boosters = FxHashMap::default();
        for client in ids.iter().map(|&id| &self.processes[id]) {
            for &server in client.priority.servers.keys() {
                if client
                    .priority
                    .sets_score_of(server, &self.processes[server].priority)
                {
                    boosters.entry(server).or_insert(&client.identity);
                }
            }
        }
        let guests = ids.into_iter().filter(|&id| id != self.operator);
        guests
            .map(|id| self.describe_process(id, boosters.get(&id).copied(), now))
            .collect()
    }

    fn describe_process(
        &self,
        id: ProcessId,
        booster: Option<&Arc<Identity>>,
        now: Duration,
    ) -> ProcessSnapshot {
        let record = &self.processes[id];
        let state = if record.role == Role::Remote {
            ProcessState::Remote
        } else if record.stage != ProcessStage::Up {
            ProcessState::Starting
        } else if record.retiring.is_some() {
            ProcessState::Ending
        } else if record.usage.is_cached {
            ProcessState::Cached
        } else {
            ProcessState::Running
        };
        let (own_score, own_reason) = record.own_score();
        let booster = booster.filter(|_| record.priority.base_score() < own_score);
        let restarts = record
            .services
            .ordered()
            .into_iter()
            .map(|id| self.services[id].restarts);
        let worker_of = match record.role {
            Role::Worker { pool } => Some(self.processes[pool].identity.pid),
            _ => None,
        };
        let booster = booster.map(|client| ScoreReason::BoundBy(client.clone()));
        ProcessSnapshot {
            worker_of,
            identity: record.identity.clone(),
            state,
            score: record.priority.score(),
            reason: (worker_of.map(ScoreReason::WorkerOf).or(booster)).unwrap_or(own_reason),
            memory: record.usage.used[Resource::Memory as usize],
            restarts: restarts.max().unwrap_or(0),
            queued_callbacks: record.queue.waiting.len(),
            age: now - record.created_at,
        }
    }

    fn describe_service(&self, record: &ServiceRecord, now: Duration) -> ServiceSnapshot {
        let bindings = record.binding_order.ordered().into_iter();
        ServiceSnapshot {
            info: record.info.clone(),
            state: match record.stage {
                ServiceStage::Idle | ServiceStage::Detached => ServiceState::Waiting,
                ServiceStage::AwaitingProcess(_) => ServiceState::Starting,
                ServiceStage::Running { .. } => ServiceState::Running,
                ServiceStage::Restarting(timer) => ServiceState::Restarting {
                    due_in: timer.at.saturating_sub(now),
                },
            },
            pid: record
                .stage
                .process()
                .map(|process| self.processes[process].identity.pid),
            started: record.starts.started,
            restarts: record.restarts,
            bindings: bindings
                .map(|binding| self.describe_binding(binding, now))
                .collect(),
        }
    }

    fn describe_binding(&self, binding: IntentBindId, now: Duration) -> BindingSnapshot {
        let record = &self.bindings[binding];
        let clients = record.client_order.ordered().into_iter().map(|client| {
            let client = &self.app_binds[client];
            let connections = client.connections.ordered().into_iter();
            ClientSnapshot {
                connections: connections
                    .map(|id| self.describe_connection(id, now))
                    .collect(),
            }
        });
        BindingSnapshot {
            intent: record.intent.clone(),
            state: record.result.state(),
            clients: clients.collect(),
        }
    }

    fn describe_connection(&self, connection: ConnectionId, now: Duration) -> ConnectionSnapshot {
        let record = &self.connections[connection];
        ConnectionSnapshot {
            info: record.info.clone(),
            state: if record.target == Target::Dead {
                ConnectionState::Dead
            } else {
                record.holds.state()
            },
            host: record.host.clone(),
            age: now - record.since,
        }
    }

    fn describe_bars(&self, now: Duration) -> Vec<BarSnapshot> {
        let bars = self.bars.iter().flat_map(|(process, entries)| {
            entries
                .iter()
                .filter(|(_, crashes)| crashes.barred)
                .map(|(caller, crashes)| BarSnapshot {
                    process_name: process.name.clone(),
                    user: process.user,
                    caller: caller.clone(),
                    ends_in: crashes.expiry.at.saturating_sub(now),
                })
        });
        let mut bars: Vec<_> = bars.collect();
        bars.sort();
        bars
    }
}
