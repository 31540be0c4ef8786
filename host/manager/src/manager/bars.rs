//! Counting crashes, and refusing a process that keeps crashing or a package that keeps causing it.

use super::access::Caller;
use super::death::Dead;
use super::resolve::Resolved;
use super::timers::{Timer, Timers};
use super::{Manager, TimerKey};
use crate::error::{Result, refuse};
use crate::records::{ProcessKey, Stage};
use crate::{Binder, Cause, Identity, IdentityKind, Report, RestartPolicy};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

/// The package whose calls were to blame, or none if the process itself was.
pub(super) type Culprit = Option<Arc<str>>;

pub(super) type Bars = HashMap<ProcessKey, BTreeMap<Culprit, Crashes>>;

/// Early crashes in a row.
pub(super) struct Crashes {
    count: u32,
    pub barred: bool,
    /// When they are forgotten, and the bar ends.
    pub expiry: TimerKey,
}

/// Drops the rows that `forgiven` picks, with their timers.
fn forgive(
    rows: &mut BTreeMap<Culprit, Crashes>,
    timers: &mut Timers,
    forgiven: impl Fn(&Culprit, &Crashes) -> bool,
) {
    for (_, crashes) in rows.extract_if(.., |culprit, crashes| forgiven(culprit, crashes)) {
        timers.cancel(crashes.expiry);
    }
}

/// A count lasts until the slowest restart has had its chance to crash.
fn count_lifetime(policy: RestartPolicy) -> Duration {
    policy.max_delay.saturating_add(policy.reset_after)
}

impl<B: Binder> Manager<B> {
    pub(super) fn check_bars(&self, caller: &Caller, service: &Resolved) -> Result<()> {
        let rows = self
            .bars
            .get(&service.process_key)
            .filter(|_| !caller.is_operator());
        let Some(rows) = rows else { return Ok(()) };
        for culprit in [None, Some(caller.account.clone())] {
            let Some(crashes) = rows.get(&culprit).filter(|crashes| crashes.barred) else {
                continue;
            };
            let seconds = crashes
                .expiry
                .at
                .saturating_sub(self.now)
                .as_secs_f64()
                .ceil();
            let during = if culprit.is_some() {
                " during this package's calls"
            } else {
                ""
            };
            refuse!(
                Unavailable,
                "the process {} crashed {} times in a row{during} (`restart.crash-limit`): try \
                 again in {seconds}s, or have the operator update the package or start {}",
                service.process_key.name,
                crashes.count,
                service.key.name
            );
        }
        Ok(())
    }

    pub(super) fn count_crash(&mut self, dead: &Dead<B>, blamed: Option<&Identity>) {
        if dead.services.is_empty() {
            return;
        }
        let (key, policy) = (&dead.record.key, self.policy.restart);
        let early = dead.services.iter().any(|&(_, early)| early);
        if self.now - dead.record.born >= policy.reset_after && dead.record.stage == Stage::Up {
            self.forgive_crashes(key, |_, crashes| !crashes.barred);
        }
        if !early {
            return;
        }
        self.prolong_counts(key);
        if !matches!(dead.cause, Cause::Crashed | Cause::NotResponding) {
            return;
        }
        let is_operator =
            |who: &&Identity| who.kind == IdentityKind::Operator && who.remote_host.is_none();
        let culprit = blamed
            .filter(|who| !is_operator(who))
            .map(Identity::account);
        let culprit = culprit.filter(|account| *account != key.package);

        let rows = self.bars.entry(key.clone()).or_default();
        let before = rows
            .remove(&culprit)
            .inspect(|before| self.timers.cancel(before.expiry));
        let count = before.map_or(0, |before| before.count).saturating_add(1);
        let barred = count >= policy.crash_limit;
        let lasts = if barred {
            policy.max_delay
        } else {
            count_lifetime(policy)
        };
        let timer = Timer::Forgive(Box::new((key.clone(), culprit.clone())));
        let expiry = self.timers.set(self.now.saturating_add(lasts), timer);
        rows.insert(
            culprit.clone(),
            Crashes {
                count,
                barred,
                expiry,
            },
        );
        if barred {
            self.report(Report::Barred {
                process_name: key.name.clone(),
                caller: culprit.clone(),
                crashes: count,
                duration: lasts,
            });
            self.enforce_bar(dead, &culprit);
        }
    }

    /// A death that is not counted does not break a row either, however long the wait after it.
    fn prolong_counts(&mut self, process: &ProcessKey) {
        let until = self.now.saturating_add(count_lifetime(self.policy.restart));
        let rows = self.bars.get_mut(process).into_iter().flatten();
        for (_, crashes) in rows.filter(|(_, crashes)| !crashes.barred) {
            if let Some(timer) = self.timers.pending.remove(&crashes.expiry) {
                crashes.expiry = self.timers.set(until, timer);
            }
        }
    }

    fn enforce_bar(&mut self, dead: &Dead<B>, culprit: &Culprit) {
        let hosted = dead.services.iter().map(|&(service, _)| service);
        for service in hosted.chain(self.restarts_for(&dead.record.key)) {
            let Some(culprit) = culprit else {
                self.bring_down(service, dead.cause, false);
                continue;
            };
            for connection in self.connections_of_service(service) {
                if self.processes[self.connections[connection].process].account == *culprit {
                    self.kill_connection(connection, Cause::Barred, false);
                }
            }
            self.bring_down_if_unneeded(service, dead.cause, false);
        }
    }

    pub(super) fn lift_bars(&mut self, process: &ProcessKey, on: impl Fn(&Culprit) -> bool) {
        self.forgive_crashes(process, |culprit, crashes| crashes.barred && on(culprit));
    }

    pub(super) fn forgive_crashes(
        &mut self,
        process: &ProcessKey,
        forgiven: impl Fn(&Culprit, &Crashes) -> bool,
    ) {
        let Some(rows) = self.bars.get_mut(process) else {
            return;
        };
        forgive(rows, &mut self.timers, forgiven);
        if rows.is_empty() {
            self.bars.remove(process);
        }
    }

    /// A new version starts with a clean slate, as a service and as a caller.
    pub(super) fn forgive_package(&mut self, package: &Arc<str>) {
        self.bars.retain(|process, rows| {
            forgive(rows, &mut self.timers, |culprit, _| {
                process.package == *package || culprit.as_ref() == Some(package)
            });
            !rows.is_empty()
        });
    }
}
