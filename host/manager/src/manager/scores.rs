//! Scores, kept up to date by touching only the processes that a change reaches.
//!
//! Connections are summed into one [`Edge`] for each pair of processes, and each process counts
//! the offers that reach it. Counting alone would let a ring hold itself up after its last outside
//! client has left. So a [`Level`] also says how many hops its score has come, and every offer is
//! strictly worse than the level of whoever makes it. A process that still has an offer as good as
//! its level therefore has it from outside any ring through itself.

use super::Manager;
use crate::ids::ServiceId;
use crate::records::{Attention, ProcessRecord, Stage, Target};
use crate::roster::shrink;
use crate::{BindFlags, Binder, ConnectionId, ContextId, ProcessId, ScoreReason};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

pub(super) const FOREGROUND: u16 = 0;
const VISIBLE: u16 = 100;
const PERCEPTIBLE: u16 = 200;
const BARELY_PERCEPTIBLE: u16 = 250;
pub(super) const STARTED: u16 = 500;
pub(super) const CACHED: u16 = 900;

/// The best score that each kind of connection can offer. The last kind offers nothing.
const FLOORS: [u16; 4] = [FOREGROUND, VISIBLE, BARELY_PERCEPTIBLE, CACHED];

/// An index into [`FLOORS`].
fn floor_for(flags: BindFlags, bound_by_activity: bool, neglected: bool) -> usize {
    // A process with an activity scores 0, so an offer of its own score is an offer of 0.
    if flags.contains(BindFlags::ADJUST_WITH_ACTIVITY) && bound_by_activity {
        0
    } else if flags.contains(BindFlags::WAIVE_PRIORITY)
        || (flags.contains(BindFlags::ALLOW_OOM_MANAGEMENT) && neglected)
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

const UNLIFTED: Level = Level {
    score: CACHED,
    hops: 0,
};

/// One connection's part in an [`Edge`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lift {
    server: ProcessId,
    floor: usize,
}

/// All connections from one process to another.
#[derive(Default)]
pub(super) struct Edge {
    connections: [u32; FLOORS.len()],
    offered: Option<Level>,
}

impl Edge {
    fn offer(&self, client: Level) -> Option<Level> {
        let floor = FLOORS[self.connections.iter().position(|&count| count > 0)?];
        let offer = match client.score < floor {
            true => Level {
                score: floor,
                hops: 0,
            },
            false => Level {
                score: client.score,
                hops: client.hops + 1,
            },
        };
        (offer < UNLIFTED).then_some(offer)
    }
}

pub(crate) struct Standing {
    level: Level,
    /// How many edges offer each level.
    offers: BTreeMap<Level, u32>,
    pub(super) servers: FxHashMap<ProcessId, Edge>,
    /// How many `above-client` connections it holds.
    pub(super) above_client: u32,
    /// How many `treat-like-activity` connections reach it.
    pub(super) like_activity: u32,
    /// Set for a moment, to learn what it would score outside a callback.
    ignores_callbacks: bool,
}

impl Default for Standing {
    fn default() -> Self {
        Self {
            level: UNLIFTED,
            offers: BTreeMap::new(),
            servers: FxHashMap::default(),
            above_client: 0,
            like_activity: 0,
            ignores_callbacks: false,
        }
    }
}

impl Standing {
    /// The score before `above-client` moves it. Offers are made from this one.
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

    /// Whether this process makes the offer that gives `server` its score.
    pub(super) fn sets_score_of(&self, id: ProcessId, server: &Standing) -> bool {
        self.servers
            .get(&id)
            .is_some_and(|edge| edge.offered == Some(server.level))
    }
}

impl<B> ProcessRecord<B> {
    pub(super) fn own_score(&self) -> (u16, ScoreReason) {
        let awaits_callback = self.stage != Stage::Up && !self.services.is_empty();
        if !self.role.runs_here() {
            (FOREGROUND, ScoreReason::Outside)
        } else if !self.activities.is_empty() {
            (FOREGROUND, ScoreReason::Activity)
        } else if (self.queue.lifecycle > 0 || awaits_callback) && !self.standing.ignores_callbacks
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
        self.standing
            .offers
            .keys()
            .next()
            .map_or(own, |&offer| own.min(offer))
    }
}

impl<B: Binder> Manager<B> {
    /// Whether `client` has a connection to a service that runs in another process, `server`.
    pub fn is_bound_to(&self, client: ProcessId, server: ProcessId) -> bool {
        self.processes
            .get(client)
            .is_some_and(|record| record.standing.servers.contains_key(&server))
    }

    /// The score of a live process, from 0 to 900. The highest is killed first.
    pub fn score(&self, process: ProcessId) -> Option<u16> {
        Some(self.processes.get(process)?.standing.score())
    }

    /// What a connection with `flags` from a live context offers.
    pub(super) fn score_offered(
        &self,
        context: ContextId,
        flags: BindFlags,
        neglected: bool,
    ) -> u16 {
        let Some(client) = self.processes.get(self.contexts[context].process) else {
            return CACHED;
        };
        let floor = FLOORS[floor_for(flags, self.is_activity(context), neglected)];
        floor.max(client.standing.base_score())
    }

    /// What a service with no process would give one, outside a callback.
    pub(super) fn score_deserved(&self, service: ServiceId) -> u16 {
        let record = &self.services[service];
        let offers = self
            .connections_of_service(service)
            .into_iter()
            .map(|connection| {
                let connection = &self.connections[connection];
                let neglected = record.attention == Attention::Neglected;
                self.score_offered(connection.context, connection.info.flags, neglected)
            });
        offers.fold(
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
            self.processes[process].standing.ignores_callbacks = ignores_callbacks;
            self.unscored.push(process);
            self.rescore();
            self.processes[process].standing.score()
        };
        let score = score_with(true);
        score_with(false);
        score
    }

    /// Brings a connection's part in the scores in line with where its service is now.
    pub(super) fn refresh_lift(&mut self, id: ConnectionId) {
        let connection = &self.connections[id];
        let (client, flags) = (connection.process, connection.info.flags);
        let lift = match connection.target {
            Target::Local { service, .. } => {
                let service = &self.services[service];
                let neglected = service.attention == Attention::Neglected;
                let floor = floor_for(flags, self.is_activity(connection.context), neglected);
                let server = service.life.process().filter(|&server| server != client);
                server.map(|server| Lift { server, floor })
            }
            Target::Foreign | Target::Dead => None,
        };
        let before = std::mem::replace(&mut self.connections[id].lift, lift);
        if before != lift {
            for (lift, change) in [(before, -1), (lift, 1)] {
                if let Some(lift) = lift {
                    self.count_lift(client, lift, flags, change);
                }
            }
        }
    }

    fn count_lift(&mut self, client: ProcessId, lift: Lift, flags: BindFlags, change: i32) {
        if flags.contains(BindFlags::TREAT_LIKE_ACTIVITY)
            && let Some(server) = self.processes.get_mut(lift.server)
        {
            server.standing.like_activity = server.standing.like_activity.strict_add_signed(change);
            self.unscored.push(lift.server);
        }
        let Some(ProcessRecord { standing, .. }) = self.processes.get_mut(client) else {
            return;
        };
        let edge = standing.servers.entry(lift.server).or_default();
        edge.connections[lift.floor] = edge.connections[lift.floor].strict_add_signed(change);
        let offer = edge.offer(standing.level);
        let before = std::mem::replace(&mut edge.offered, offer);
        if edge.connections == [0; FLOORS.len()] {
            standing.servers.remove(&lift.server);
            shrink(&mut standing.servers);
        }
        self.change_offer(lift.server, before, offer);
    }

    fn change_offer(&mut self, server: ProcessId, before: Option<Level>, offer: Option<Level>) {
        let record = self.processes.get_mut(server).filter(|_| before != offer);
        let Some(ProcessRecord {
            standing: Standing { offers, .. },
            ..
        }) = record
        else {
            return;
        };
        if let Some(offer) = offer {
            *offers.entry(offer).or_default() += 1;
        }
        if let Some(before) = before
            && let Some(count) = offers.get_mut(&before)
        {
            *count -= 1;
            if *count == 0 {
                offers.remove(&before);
            }
        }
        self.unscored.push(server);
    }

    /// Takes back all that a dying process offers.
    pub(super) fn withdraw_lifts(&mut self, process: ProcessId) {
        self.set_level(process, UNLIFTED);
    }

    fn set_level(&mut self, process: ProcessId, level: Level) {
        let standing = &mut self.processes[process].standing;
        standing.level = level;
        let mut servers = std::mem::take(&mut standing.servers);
        for (&server, edge) in &mut servers {
            let offer = edge.offer(level);
            self.change_offer(server, std::mem::replace(&mut edge.offered, offer), offer);
        }
        self.processes[process].standing.servers = servers;
    }

    pub(super) fn rescore(&mut self) {
        // First, whoever has lost what held it up falls all the way, and takes its offers along.
        let mut reached = 0;
        while let Some(&process) = self.unscored.get(reached) {
            reached += 1;
            let record = self.processes.get(process);
            if record.is_some_and(|record| record.best_level() > record.standing.level) {
                self.set_level(process, UNLIFTED);
            }
        }
        // Then all rise to their best offer, the best first, so that each rises once.
        let mut rising = BinaryHeap::new();
        loop {
            while let Some(process) = self.unscored.pop() {
                let Some(record) = self.processes.get(process) else {
                    continue;
                };
                match record.best_level() {
                    best if best < record.standing.level => rising.push(Reverse((best, process))),
                    _ => self.score_changed(process),
                }
            }
            let Some(Reverse((level, process))) = rising.pop() else {
                return;
            };
            if level < self.processes[process].standing.level {
                self.set_level(process, level);
                self.score_changed(process);
            }
        }
    }
}
