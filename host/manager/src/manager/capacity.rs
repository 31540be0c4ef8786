//! Enforces the host's limits on processes and memory, and chooses which processes to kill.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::Manager;
use super::scores::CACHED;
use crate::error::{Result, refuse};
use crate::records::ProcessKey;
use crate::{Binder, Cause, ProcessId};

#[derive(Clone, Copy)]
pub(super) enum Resource {
    Processes,
    Memory,
}

/// An amount of each [`Resource`].
pub(super) type Amounts = [u64; 2];

/// A process's position in the kill order. The smallest is killed first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct KillRank {
    score: Reverse<u16>,
    goes_last: bool,
    last_use: u64,
    process: ProcessId,
}

/// The resource usage and kill order of a group of processes: the whole host, or one package.
#[derive(Default)]
pub(super) struct GroupUsage {
    pub used: Amounts,
    kill_order: BTreeSet<KillRank>,
}

impl GroupUsage {
    pub fn is_empty(&self) -> bool {
        self.used == [0; 2] && self.kill_order.is_empty()
    }
}

#[derive(Default)]
pub(super) struct Capacity {
    pub all: GroupUsage,
    /// Processes whose rank is out of date. Ranks are recomputed only when a victim is needed.
    stale_ranks: FxHashSet<ProcessId>,
    pub cached: usize,
    /// For each resource, the package that holds more than half of the limit, if any.
    majority_holders: [Option<Arc<str>>; 2],
    use_counter: u64,
}

/// One process's share of the [`Capacity`].
#[derive(Default)]
pub(crate) struct ProcessUsage {
    pub(super) used: Amounts,
    pub(super) is_cached: bool,
    pub(super) last_use: u64,
    rank: Option<KillRank>,
}

impl<B: Binder> Manager<B> {
    /// Sets the memory of `process` to `total_bytes`. Other processes may be killed to allow it.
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
            let more = total_bytes.saturating_sub(record.usage.used[Resource::Memory as usize]);
            if this.shortfall(Resource::Memory, more) > 0 {
                let score = this.score_outside_callbacks(process);
                this.ensure_capacity(Resource::Memory, more, &account, score, Some(process))?;
            }
            this.set_usage(process, Resource::Memory, total_bytes);
            Ok(())
        })
    }

    /// Notes that `process` was used. Among equal scores, the least recently used is killed first.
    pub fn touch(&mut self, process: ProcessId, now: Duration) {
        self.now = self.now.max(now);
        let Some(record) = self.processes.get_mut(process) else {
            return;
        };
        record.usage.last_use = super::next(&mut self.capacity.use_counter);
        if record.role.runs_here() {
            self.capacity.stale_ranks.insert(process);
        }
    }

    pub(super) fn score_changed(&mut self, process: ProcessId) {
        let record = &mut self.processes[process];
        if record.role.runs_here() {
            let is_cached = record.priority.base_score() == CACHED;
            self.capacity.cached += usize::from(is_cached);
            self.capacity.cached -=
                usize::from(std::mem::replace(&mut record.usage.is_cached, is_cached));
            self.capacity.stale_ranks.insert(process);
        }
    }

    pub(super) fn set_usage(&mut self, process: ProcessId, resource: Resource, amount: u64) {
        let half = self.limit(resource) / 2;
        let (record, index) = (&mut self.processes[process], resource as usize);
        let before = std::mem::replace(&mut record.usage.used[index], amount);
        if before == amount {
            return;
        }
        let own = &mut self.accounts.of(&record.account).usage.used[index];
        *own = *own - before + amount;
        self.capacity.all.used[index] = self.capacity.all.used[index] - before + amount;
        let holder = &mut self.capacity.majority_holders[index];
        if *own > half {
            *holder = Some(record.account.clone());
        } else {
            holder.take_if(|holder| *holder == record.account);
        }
    }

    /// Frees the capacity that a dying process uses, and removes it from the kill order.
    pub(super) fn release_resources(&mut self, process: ProcessId) {
        self.set_usage(process, Resource::Processes, 0);
        self.set_usage(process, Resource::Memory, 0);
        self.set_rank(process, None);
        self.capacity.stale_ranks.remove(&process);
        self.capacity.cached -= usize::from(self.processes[process].usage.is_cached);
    }

    fn set_rank(&mut self, process: ProcessId, rank: Option<KillRank>) {
        let record = &mut self.processes[process];
        let before = std::mem::replace(&mut record.usage.rank, rank);
        if before == rank {
            return;
        }
        for usage in [
            &mut self.capacity.all,
            &mut self.accounts.of(&record.account).usage,
        ] {
            if let Some(before) = before {
                usage.kill_order.remove(&before);
            }
            usage.kill_order.extend(rank);
        }
    }

    fn sort_processes(&mut self) {
        self.rescore();
        for process in std::mem::take(&mut self.capacity.stale_ranks) {
            let record = &self.processes[process];
            let rank = KillRank {
                score: Reverse(record.priority.score()),
                goes_last: record.usage.is_cached && record.priority.like_activity > 0,
                last_use: record.usage.last_use,
                process,
            };
            self.set_rank(process, Some(rank));
        }
    }

    /// Kills one cached process if there are too many. Returns whether it did.
    pub(super) fn trim_cached(&mut self) -> bool {
        if self.capacity.cached <= self.policy.cached_processes {
            return false;
        }
        self.sort_processes();
        let mut kill_order = self.capacity.all.kill_order.iter().map(|rank| rank.process);
        let Some(victim) = kill_order.find(|&process| self.processes[process].usage.is_cached)
        else {
            return false;
        };
        let reason = "it was cached, and the host had more than `limits.cached-processes` of those";
        self.kill_process(victim, Cause::Killed, reason);
        true
    }

    /// Ensures capacity for the process `key`, unless it is a shared process that already exists.
    pub(super) fn ensure_process_capacity(
        &mut self,
        key: &ProcessKey,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Result<()> {
        if self.shared_processes.contains_key(key) {
            return Ok(());
        }
        self.ensure_capacity(Resource::Processes, 1, account, score, spared)
    }

    /// Kills processes until `amount` is free for a process of `account` with `score`. If not
    /// enough can be freed, it kills none and refuses.
    pub(super) fn ensure_capacity(
        &mut self,
        resource: Resource,
        amount: u64,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Result<()> {
        let shortfall = self.shortfall(resource, amount);
        if shortfall == 0 {
            return Ok(());
        }
        self.sort_processes();
        let (unit, key) = match resource {
            Resource::Processes => ("processes", "limits.processes"),
            Resource::Memory => ("bytes of memory", "limits.total-memory"),
        };
        let Some(victims) = self.choose_victims(resource, shortfall, account, score, spared) else {
            let why =
                match self.capacity.majority_holders[resource as usize].as_ref() == Some(account) {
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
        shortfall: u64,
        account: &Arc<str>,
        score: u16,
        spared: Option<ProcessId>,
    ) -> Option<Vec<ProcessId>> {
        let index = resource as usize;
        let frees = |rank: &KillRank| self.processes[rank.process].usage.used[index];
        let is_useful = |rank: &&KillRank| frees(rank) > 0 && Some(rank.process) != spared;
        let (mut victims, mut freed) = (Vec::new(), 0);
        let mut pool = &self.capacity.all;
        if let Some(holder) = &self.capacity.majority_holders[index] {
            let held = &self.accounts.by_name.get(holder)?.usage;
            if holder == account {
                pool = held;
            } else {
                let excess = held.used[index] - self.limit(resource) / 2;
                for rank in held.kill_order.iter().filter(is_useful) {
                    if freed >= shortfall.min(excess) {
                        break;
                    }
                    victims.push(rank.process);
                    freed += frees(rank);
                }
            }
        }
        let taken: FxHashSet<ProcessId> = victims.iter().copied().collect();
        let less_important = pool
            .kill_order
            .iter()
            .take_while(|rank| rank.score.0 > score);
        let mut less_important = less_important
            .filter(is_useful)
            .filter(|rank| !taken.contains(&rank.process));
        while freed < shortfall {
            let rank = less_important.next()?;
            victims.push(rank.process);
            freed += frees(rank);
        }
        Some(victims)
    }

    fn shortfall(&self, resource: Resource, amount: u64) -> u64 {
        amount.saturating_sub(self.limit(resource) - self.capacity.all.used[resource as usize])
    }

    fn limit(&self, resource: Resource) -> u64 {
        match resource {
            Resource::Processes => self.policy.processes as u64,
            Resource::Memory => self.policy.total_memory,
        }
    }
}
