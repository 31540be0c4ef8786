//! Who is killed when processes or memory run short.

use super::Manager;
use super::scores::CACHED;
use crate::error::{Result, refuse};
use crate::records::ProcessKey;
use crate::{Binder, Cause, ProcessId};
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy)]
pub(super) enum Resource {
    Processes,
    Memory,
}

/// An amount of each [`Resource`].
pub(super) type Amounts = [u64; 2];

/// A process's place in the order of killing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    score: Reverse<u16>,
    goes_last: bool,
    last_use: u64,
    process: ProcessId,
}

/// The processes of the host or of one package, and what they take.
#[derive(Default)]
pub(super) struct Occupancy {
    pub used: Amounts,
    order: BTreeSet<Place>,
}

impl Occupancy {
    pub fn is_empty(&self) -> bool {
        self.used == [0; 2] && self.order.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Room {
    pub all: Occupancy,
    /// Processes whose place is out of date. They are sorted only when a victim is needed.
    misplaced: FxHashSet<ProcessId>,
    pub cached: usize,
    /// The package that holds more than half of each resource.
    hogs: [Option<Arc<str>>; 2],
    uses: u64,
}

/// One process's part in the [`Room`].
#[derive(Default)]
pub(crate) struct Tenancy {
    pub(super) takes: Amounts,
    pub(super) is_cached: bool,
    last_use: u64,
    place: Option<Place>,
}

impl<B: Binder> Manager<B> {
    /// Asks that `process` may have `total_bytes` in all. Other processes may be killed for it.
    ///
    /// Asking for less than it has always succeeds, and frees the difference.
    pub fn request_memory(
        &mut self,
        process: ProcessId,
        total_bytes: u64,
        now: Duration,
    ) -> Result<()> {
        self.request(now, |this| {
            let record = this.live_guest(process)?;
            let account = record.account.clone();
            let more = total_bytes.saturating_sub(record.tenancy.takes[Resource::Memory as usize]);
            if this.lacking(Resource::Memory, more) > 0 {
                let score = this.score_outside_callbacks(process);
                this.make_room(Resource::Memory, more, &account, score, Some(process))?;
            }
            this.take(process, Resource::Memory, total_bytes);
            Ok(())
        })
    }

    /// Notes that `process` was used. Among equal scores, the least recently used is killed first.
    pub fn touch(&mut self, process: ProcessId, now: Duration) {
        self.now = self.now.max(now);
        let Some(record) = self.processes.get_mut(process) else {
            return;
        };
        record.tenancy.last_use = super::next(&mut self.room.uses);
        if record.role.runs_here() {
            self.room.misplaced.insert(process);
        }
    }

    pub(super) fn score_changed(&mut self, process: ProcessId) {
        let record = &mut self.processes[process];
        if record.role.runs_here() {
            let is_cached = record.standing.base_score() == CACHED;
            self.room.cached += usize::from(is_cached);
            self.room.cached -=
                usize::from(std::mem::replace(&mut record.tenancy.is_cached, is_cached));
            self.room.misplaced.insert(process);
        }
    }

    /// Sets how much of a resource a process takes.
    pub(super) fn take(&mut self, process: ProcessId, resource: Resource, amount: u64) {
        let half = self.limit(resource) / 2;
        let (record, index) = (&mut self.processes[process], resource as usize);
        let before = std::mem::replace(&mut record.tenancy.takes[index], amount);
        if before == amount {
            return;
        }
        let own = &mut self.accounts.of(&record.account).occupancy.used[index];
        *own = *own - before + amount;
        self.room.all.used[index] = self.room.all.used[index] - before + amount;
        let hog = &mut self.room.hogs[index];
        if *own > half {
            *hog = Some(record.account.clone());
        } else {
            hog.take_if(|hog| *hog == record.account);
        }
    }

    /// Frees all that a dying process takes.
    pub(super) fn vacate(&mut self, process: ProcessId) {
        self.take(process, Resource::Processes, 0);
        self.take(process, Resource::Memory, 0);
        self.move_to(process, None);
        self.room.misplaced.remove(&process);
        self.room.cached -= usize::from(self.processes[process].tenancy.is_cached);
    }

    fn move_to(&mut self, process: ProcessId, place: Option<Place>) {
        let record = &mut self.processes[process];
        let before = std::mem::replace(&mut record.tenancy.place, place);
        if before == place {
            return;
        }
        for occupancy in [
            &mut self.room.all,
            &mut self.accounts.of(&record.account).occupancy,
        ] {
            if let Some(before) = before {
                occupancy.order.remove(&before);
            }
            occupancy.order.extend(place);
        }
    }

    fn sort_processes(&mut self) {
        self.rescore();
        for process in std::mem::take(&mut self.room.misplaced) {
            let record = &self.processes[process];
            let place = Place {
                score: Reverse(record.standing.score()),
                goes_last: record.tenancy.is_cached && record.standing.like_activity > 0,
                last_use: record.tenancy.last_use,
                process,
            };
            self.move_to(process, Some(place));
        }
    }

    /// Kills one cached process if there are too many, and tells whether it did.
    pub(super) fn trim_cached(&mut self) -> bool {
        if self.room.cached <= self.policy.cached_processes {
            return false;
        }
        self.sort_processes();
        let mut order = self.room.all.order.iter().map(|place| place.process);
        let Some(victim) = order.find(|&process| self.processes[process].tenancy.is_cached) else {
            return false;
        };
        let reason = "it was cached, and the host had more than `limits.cached-processes` of those";
        self.kill_process(victim, Cause::Killed, reason);
        true
    }

    /// Makes room for the process `key`, unless it is a shared one that exists.
    pub(super) fn make_room_for_process(
        &mut self,
        key: &ProcessKey,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Result<()> {
        if self.shared_processes.contains_key(key) {
            return Ok(());
        }
        self.make_room(Resource::Processes, 1, account, score, spared)
    }

    /// Frees `amount` for a process of `account` with `score`. If that cannot be, nobody is killed.
    pub(super) fn make_room(
        &mut self,
        resource: Resource,
        amount: u64,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Result<()> {
        let lacking = self.lacking(resource, amount);
        if lacking == 0 {
            return Ok(());
        }
        self.sort_processes();
        let (unit, key) = match resource {
            Resource::Processes => ("processes", "limits.processes"),
            Resource::Memory => ("bytes of memory", "limits.total-memory"),
        };
        let Some(victims) = self.choose_victims(resource, lacking, account, score, spared) else {
            let why = match self.room.hogs[resource as usize].as_ref() == Some(account) {
                true => "holds more than half, so it cannot take room from others",
                false => "finds too little that matters less and could be killed",
            };
            refuse!(
                LimitReached,
                "the host has room for {} {unit}, and {} {why}: stop something, or raise `{key}`",
                self.limit(resource),
                account.escape_debug()
            );
        };
        let reason = format!("{} needed room under `{key}`", account.escape_debug());
        for victim in victims {
            self.kill_process(victim, Cause::Killed, &reason);
        }
        Ok(())
    }

    fn choose_victims(
        &self,
        resource: Resource,
        lacking: u64,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Option<Vec<ProcessId>> {
        let index = resource as usize;
        let frees = |place: &Place| self.processes[place.process].tenancy.takes[index];
        let is_useful = |place: &&Place| frees(place) > 0 && Some(place.process) != spared;
        let (mut victims, mut freed) = (Vec::new(), 0);
        let mut pool = &self.room.all;
        if let Some(hog) = &self.room.hogs[index] {
            let held = &self.accounts.by_name.get(hog)?.occupancy;
            if hog == account {
                pool = held;
            } else {
                let excess = held.used[index] - self.limit(resource) / 2;
                for place in held.order.iter().filter(is_useful) {
                    if freed >= lacking.min(excess) {
                        break;
                    }
                    victims.push(place.process);
                    freed += frees(place);
                }
            }
        }
        let taken: FxHashSet<ProcessId> = victims.iter().copied().collect();
        let lesser = pool.order.iter().take_while(|place| place.score.0 > score);
        let mut lesser = lesser
            .filter(is_useful)
            .filter(|place| !taken.contains(&place.process));
        while freed < lacking {
            let place = lesser.next()?;
            victims.push(place.process);
            freed += frees(place);
        }
        Some(victims)
    }

    fn lacking(&self, resource: Resource, amount: u64) -> u64 {
        amount.saturating_sub(self.limit(resource) - self.room.all.used[resource as usize])
    }

    fn limit(&self, resource: Resource) -> u64 {
        match resource {
            Resource::Processes => self.policy.processes as u64,
            Resource::Memory => self.policy.total_memory,
        }
    }
}
