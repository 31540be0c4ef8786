//! What is remembered after the records have gone: recent deaths, leaks, and counts of calls.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::kernel::process::Process;
use crate::model::{Cause, Event, EventKind, Identity};

const MAX_EVENTS: usize = 64;
const MAX_PAIRS: usize = 4096;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub calls: u64,
    pub errors: u64,
    pub dropped: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.calls += more.calls;
        self.errors += more.errors;
        self.dropped += more.dropped;
    }
}

/// The calls that one process has been sent, by the sender's package.
#[derive(Clone, Default)]
pub(crate) struct Traffic {
    by_caller: SmallVec<[(Arc<str>, Counts); 1]>,
    /// What [`take_new`](Self::take_new) has given so far.
    taken: Counts,
}

/// By calling package and called process.
pub(crate) type Totals = BTreeMap<(String, String), Counts>;

impl Traffic {
    #[inline]
    pub fn of(&mut self, caller: &Process) -> &mut Counts {
        let account = &caller.package_name;
        if !self
            .by_caller
            .first()
            .is_some_and(|(known, _)| Arc::ptr_eq(known, account))
        {
            self.bring_to_front(account);
        }
        &mut self.by_caller[0].1
    }

    /// The latest caller is the likeliest next.
    #[inline(never)]
    fn bring_to_front(&mut self, account: &Arc<str>) {
        let index = self
            .by_caller
            .iter()
            .position(|(known, _)| known == account);
        let index = index.unwrap_or_else(|| {
            self.by_caller.push((account.clone(), Counts::default()));
            self.by_caller.len() - 1
        });
        self.by_caller.swap(0, index);
    }

    /// What has been counted since the last call, for all callers together.
    pub fn take_new(&mut self) -> Counts {
        let mut total = Counts::default();
        self.by_caller
            .iter()
            .for_each(|(_, counts)| total += *counts);
        let before = std::mem::replace(&mut self.taken, total);
        Counts {
            calls: total.calls - before.calls,
            errors: total.errors - before.errors,
            dropped: total.dropped - before.dropped,
        }
    }

    pub fn add_to(&self, totals: &mut Totals, callee: &Identity) {
        for (caller, counts) in &self.by_caller {
            let pair = (caller.to_string(), callee.process.clone());
            *totals.entry(pair).or_default() += *counts;
        }
    }
}

#[derive(Default)]
pub(crate) struct History(Mutex<Recorded>);

#[derive(Clone, Default)]
pub(crate) struct Recorded {
    pub deaths: VecDeque<Event>,
    pub leaks: VecDeque<Event>,
    pub totals: Totals,
}

impl History {
    pub fn note(&self, event: &Event) {
        let past = &mut *self.0.lock();
        let recent = match event.kind {
            EventKind::ProcessDied { cause, .. } if cause != Cause::Stopped => &mut past.deaths,
            EventKind::Leaked { .. } => &mut past.leaks,
            _ => return,
        };
        if recent.len() == MAX_EVENTS {
            recent.pop_front();
        }
        recent.push_back(event.clone());
    }

    pub fn add_traffic(&self, callee: &Identity, traffic: Traffic) {
        let totals = &mut self.0.lock().totals;
        traffic.add_to(totals, callee);
        // Guests choose the names of their instances' processes, so the number of pairs must be
        // bounded. The less busy half is dropped.
        if totals.len() > MAX_PAIRS {
            let mut calls: Vec<_> = totals.values().map(|counts| counts.calls).collect();
            let median = *calls.select_nth_unstable(MAX_PAIRS / 2).1;
            totals.retain(|_, counts| counts.calls > median);
        }
    }

    /// How a process of this package last crashed or stopped responding.
    pub fn last_crash(&self, package: &str) -> Option<String> {
        self.0.lock().deaths.iter().rev().find_map(|event| {
            let process = event.process.as_ref().filter(|it| it.package == package)?;
            let EventKind::ProcessDied {
                cause: Cause::Crashed | Cause::NotResponding,
                reason,
                ..
            } = &event.kind
            else {
                return None;
            };
            Some(format!("{} last died {reason}", process.process))
        })
    }

    pub fn past(&self) -> Recorded {
        self.0.lock().clone()
    }
}
