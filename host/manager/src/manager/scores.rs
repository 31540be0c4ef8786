//! Process scores, updated incrementally. A lower score means a higher priority.
//!
//! A client boosts the priority of the processes that it is bound to. The connections between two
//! processes are summed into one [`Edge`], and each process counts the boosts that it receives. As
//! with reference counting, a cycle could then keep itself boosted after its last outside client
//! has left. To prevent that, a [`Level`] also counts the hops that its score has travelled, so
//! every boost is strictly worse than the level of the client that gives it. A boost that is as
//! good as a process's own level therefore cannot have come round a cycle through that process.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rustc_hash::FxHashMap;

use super::Manager;
use crate::ids::ServiceId;
use crate::ordered_set::shrink;
use crate::records::{Boost, ProcessRecord, ProcessStage, Target};
use crate::{BindFlags, Binder, ConnectionId, ContextId, ProcessId, ScoreReason};

pub(super) const FOREGROUND: u16 = 0;
const VISIBLE: u16 = 100;
const PERCEPTIBLE: u16 = 200;
const BARELY_PERCEPTIBLE: u16 = 250;
pub(super) const STARTED: u16 = 500;
pub(super) const CACHED: u16 = 900;

/// The best score that each kind of connection can give. The last kind gives no boost.
const FLOORS: [u16; 4] = [FOREGROUND, VISIBLE, BARELY_PERCEPTIBLE, CACHED];

/// Returns the index into [`FLOORS`] for a connection with these flags.
fn floor_for(flags: BindFlags, bound_by_activity: bool, boost_expired: bool) -> usize {
    // A process with an activity scores 0, so passing on its own score gives the service 0.
    if flags.contains(BindFlags::ADJUST_WITH_ACTIVITY) && bound_by_activity {
        0
    } else if flags.contains(BindFlags::WAIVE_PRIORITY)
        || (flags.contains(BindFlags::ALLOW_OOM_MANAGEMENT) && boost_expired)
    {
        3
    } else if flags.intersects(BindFlags::IMPORTANT | BindFlags::ABOVE_CLIENT) {
        0
    } else if flags.contains(BindFlags::NOT_PERCEPTIBLE) {
        2
    } else {
        1
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Level {
    score: u16,
    hops: u32,
}

const UNBOOSTED: Level = Level {
    score: CACHED,
    hops: 0,
};

/// The process that one connection boosts, and the floor that it counts under in their [`Edge`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BoostTarget {
    server: ProcessId,
    floor: usize,
}

/// All connections from one process to another.
#[derive(Default)]
pub(super) struct Edge {
    connections: [u32; FLOORS.len()],
    boost: Option<Level>,
}

impl Edge {
    fn boost(&self, client: Level) -> Option<Level> {
        let floor = FLOORS[self.connections.iter().position(|&count| count > 0)?];
        let boost = match client.score < floor {
            true => Level {
                score: floor,
                hops: 0,
            },
            false => Level {
                score: client.score,
                hops: client.hops + 1,
            },
        };
        (boost < UNBOOSTED).then_some(boost)
    }
}

pub(crate) struct Priority {
    level: Level,
    /// How many incoming edges give a boost of each level.
    boosts: BTreeMap<Level, u32>,
    pub(super) servers: FxHashMap<ProcessId, Edge>,
    /// How many `above-client` connections it holds.
    pub(super) above_client: u32,
    /// How many `treat-like-activity` connections reach it.
    pub(super) like_activity: u32,
    /// Set temporarily, to compute the score that it would have outside a callback.
    ignores_callbacks: bool,
}

impl Default for Priority {
    fn default() -> Self {
        Self {
            level: UNBOOSTED,
            boosts: BTreeMap::new(),
            servers: FxHashMap::default(),
            above_client: 0,
            like_activity: 0,
            ignores_callbacks: false,
        }
    }
}

impl Priority {
    /// The score before the `above-client` adjustment. Boosts are computed from this score.
    pub(super) fn base_score(&self) -> u16 {
        self.level.score
    }

    pub(super) fn score(&self) -> u16 {
        let steps = [VISIBLE, PERCEPTIBLE, BARELY_PERCEPTIBLE, CACHED];
        let moved = steps.into_iter().find(|&step| step > self.level.score);
        moved
            .filter(|_| self.above_client > 0)
            .unwrap_or(self.level.score)
    }

    pub(super) fn is_foreground(&self) -> bool {
        self.score() < STARTED
    }

    /// Whether this process gives the boost that determines the score of `server`.
    pub(super) fn sets_score_of(&self, id: ProcessId, server: &Priority) -> bool {
        self.servers
            .get(&id)
            .is_some_and(|edge| edge.boost == Some(server.level))
    }
}

impl<B> ProcessRecord<B> {
    pub(super) fn own_score(&self) -> (u16, ScoreReason) {
        let awaits_callback = self.stage != ProcessStage::Up && !self.services.is_empty();
        if !self.role.runs_here() {
            (FOREGROUND, ScoreReason::Outside)
        } else if !self.activities.is_empty() {
            (FOREGROUND, ScoreReason::Activity)
        } else if (self.queue.lifecycle > 0 || awaits_callback) && !self.priority.ignores_callbacks
        {
            (FOREGROUND, ScoreReason::Callback)
        } else if self.started_services > 0 {
            (STARTED, ScoreReason::Started)
        } else {
            (CACHED, ScoreReason::Cached)
        }
    }

    fn best_level(&self) -> Level {
        let own = Level {
            score: self.own_score().0,
            hops: 0,
        };
        self.priority
            .boosts
            .keys()
            .next()
            .map_or(own, |&boost| own.min(boost))
    }
}

impl<B: Binder> Manager<B> {
    /// Whether `client` has a connection to a service that runs in another process, `server`.
    pub fn is_bound_to(&self, client: ProcessId, server: ProcessId) -> bool {
        self.processes
            .get(client)
            .is_some_and(|record| record.priority.servers.contains_key(&server))
    }

    /// The score of a live process, from 0 to 900. The highest is killed first.
    pub fn score(&self, process: ProcessId) -> Option<u16> {
        Some(self.processes.get(process)?.priority.score())
    }

    /// The score that a connection with `flags` from a live context would give its service.
    pub(super) fn boost_score(
        &self,
        context: ContextId,
        flags: BindFlags,
        boost_expired: bool,
    ) -> u16 {
        let Some(client) = self.processes.get(self.contexts[context].process) else {
            return CACHED;
        };
        let floor = FLOORS[floor_for(flags, self.is_activity(context), boost_expired)];
        floor.max(client.priority.base_score())
    }

    /// The score that a process launched for this service would have outside a callback.
    pub(super) fn expected_score(&self, service: ServiceId) -> u16 {
        let record = &self.services[service];
        let boosts = self
            .connections_of_service(service)
            .into_iter()
            .map(|connection| {
                let connection = &self.connections[connection];
                let boost_expired = record.oom_boost == Boost::Expired;
                self.boost_score(connection.context, connection.info.flags, boost_expired)
            });
        boosts.fold(
            if record.starts.started {
                STARTED
            } else {
                CACHED
            },
            u16::min,
        )
    }

    pub(super) fn score_outside_callbacks(&mut self, process: ProcessId) -> u16 {
        let mut score_with = |ignores_callbacks| {
            self.processes[process].priority.ignores_callbacks = ignores_callbacks;
            self.stale_scores.push(process);
            self.rescore();
            self.processes[process].priority.score()
        };
        let score = score_with(true);
        score_with(false);
        score
    }

    /// Updates a connection's boost to match its service's current process and state.
    pub(super) fn update_priority_boost(&mut self, id: ConnectionId) {
        let connection = &self.connections[id];
        let (client, flags) = (connection.process, connection.info.flags);
        let boost_target = match connection.target {
            Target::Local { service, .. } => {
                let service = &self.services[service];
                let boost_expired = service.oom_boost == Boost::Expired;
                let floor = floor_for(flags, self.is_activity(connection.context), boost_expired);
                let server = service.stage.process().filter(|&server| server != client);
                server.map(|server| BoostTarget { server, floor })
            }
            Target::Remote | Target::Dead => None,
        };
        let before = std::mem::replace(&mut self.connections[id].boost_target, boost_target);
        if before != boost_target {
            for (boost_target, change) in [(before, -1), (boost_target, 1)] {
                if let Some(boost_target) = boost_target {
                    self.count_boost(client, boost_target, flags, change);
                }
            }
        }
    }

    /// A worker has its pool's score.
    pub(super) fn count_pool_boost(&mut self, pool: ProcessId, server: ProcessId, change: i32) {
        let target = BoostTarget { server, floor: 0 };
        self.count_boost(pool, target, BindFlags::empty(), change);
    }

    fn count_boost(
        &mut self,
        client: ProcessId,
        boost_target: BoostTarget,
        flags: BindFlags,
        change: i32,
    ) {
        if flags.contains(BindFlags::TREAT_LIKE_ACTIVITY)
            && let Some(server) = self.processes.get_mut(boost_target.server)
        {
            server.priority.like_activity = server.priority.like_activity.strict_add_signed(change);
            self.stale_scores.push(boost_target.server);
        }
        let Some(ProcessRecord { priority, .. }) = self.processes.get_mut(client) else {
            return;
        };
        let edge = priority.servers.entry(boost_target.server).or_default();
        edge.connections[boost_target.floor] =
            edge.connections[boost_target.floor].strict_add_signed(change);
        let boost = edge.boost(priority.level);
        let before = std::mem::replace(&mut edge.boost, boost);
        if edge.connections == [0; FLOORS.len()] {
            priority.servers.remove(&boost_target.server);
            shrink(&mut priority.servers);
        }
        self.replace_boost(boost_target.server, before, boost);
    }

    fn replace_boost(&mut self, server: ProcessId, before: Option<Level>, boost: Option<Level>) {
        let record = self.processes.get_mut(server).filter(|_| before != boost);
        let Some(ProcessRecord {
            priority: Priority { boosts, .. },
            ..
        }) = record
        else {
            return;
        };
        if let Some(boost) = boost {
            *boosts.entry(boost).or_default() += 1;
        }
        if let Some(before) = before
            && let Some(count) = boosts.get_mut(&before)
        {
            *count -= 1;
            if *count == 0 {
                boosts.remove(&before);
            }
        }
        self.stale_scores.push(server);
    }

    /// Removes every boost that a dying process gives.
    pub(super) fn withdraw_boosts(&mut self, process: ProcessId) {
        self.set_level(process, UNBOOSTED);
    }

    fn set_level(&mut self, process: ProcessId, level: Level) {
        let priority = &mut self.processes[process].priority;
        priority.level = level;
        let mut servers = std::mem::take(&mut priority.servers);
        for (&server, edge) in &mut servers {
            let boost = edge.boost(level);
            self.replace_boost(server, std::mem::replace(&mut edge.boost, boost), boost);
        }
        self.processes[process].priority.servers = servers;
    }

    pub(super) fn rescore(&mut self) {
        // First, reset each process whose level is no longer justified. That withdraws the boosts
        // that it gave, so the reset may spread to other processes.
        let mut reached = 0;
        while let Some(&process) = self.stale_scores.get(reached) {
            reached += 1;
            let record = self.processes.get(process);
            if record.is_some_and(|record| record.best_level() > record.priority.level) {
                self.set_level(process, UNBOOSTED);
            }
        }
        // Then raise each process to its best level. As in Dijkstra's algorithm, taking the best
        // first means that each is raised only once.
        let mut rising = BinaryHeap::new();
        loop {
            while let Some(process) = self.stale_scores.pop() {
                let Some(record) = self.processes.get(process) else {
                    continue;
                };
                match record.best_level() {
                    best if best < record.priority.level => rising.push(Reverse((best, process))),
                    _ => self.score_changed(process),
                }
            }
            let Some(Reverse((level, process))) = rising.pop() else {
                return;
            };
            if level < self.processes[process].priority.level {
                self.set_level(process, level);
                self.score_changed(process);
            }
        }
    }
}
