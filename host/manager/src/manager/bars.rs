//! Counts crashes, and bars a process that keeps crashing or a package that keeps crashing it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::access::Caller;
use super::death::DeadProcess;
use super::resolve::Resolved;
use super::timers::{Timer, Timers};
use super::{Manager, TimerKey};
use crate::error::{Result, refuse};
use crate::records::{ProcessKey, ProcessStage};
use crate::{Binder, Cause, Identity, IdentityKind, Report, RestartPolicy};

/// The package whose calls were to blame, or none if the process itself was.
pub(super) type Culprit = Option<Arc<str>>;

pub(super) type Bars = HashMap<ProcessKey, BTreeMap<Culprit, CrashCount>>;

/// A count of consecutive early crashes.
pub(super) struct CrashCount {
    count: u32,
    pub barred: bool,
    /// The timer that clears the count and ends the bar.
    pub expiry: TimerKey,
}

/// Removes the entries that `should_clear` selects, and cancels their timers.
fn remove_counts(
    entries: &mut BTreeMap<Culprit, CrashCount>,
    timers: &mut Timers,
    should_clear: impl Fn(&Culprit, &CrashCount) -> bool,
) {
    for (_, crashes) in entries.extract_if(.., |culprit, crashes| should_clear(culprit, crashes)) {
        timers.cancel(crashes.expiry);
    }
}

/// A count must outlast the longest restart delay plus the time in which a crash is early.
fn count_lifetime(policy: RestartPolicy) -> Duration {
    policy.max_delay.saturating_add(policy.reset_after)
}

impl<B: Binder> Manager<B> {
    pub(super) fn check_bars(&self, caller: &Caller, service: &Resolved) -> Result<()> {
        let entries = self
            .bars
            .get(&service.process_key)
            .filter(|_| !caller.is_operator());
        let Some(entries) = entries else {
            return Ok(());
        };
        for culprit in [None, Some(caller.account.clone())] {
            let Some(crashes) = entries.get(&culprit).filter(|crashes| crashes.barred) else {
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

    pub(super) fn count_crash(&mut self, dead: &DeadProcess<B>, blamed: Option<&Identity>) {
        if dead.services.is_empty() {
            return;
        }
        let (key, policy) = (&dead.record.key, self.policy.restart);
        let early = dead.services.iter().any(|&(_, early)| early);
        if self.now - dead.record.created_at >= policy.reset_after
            && dead.record.stage == ProcessStage::Up
        {
            self.clear_crashes(key, |_, crashes| !crashes.barred);
        }
        if !early {
            return;
        }
        self.extend_counts(key);
        if !matches!(dead.cause, Cause::Crashed | Cause::NotResponding) {
            return;
        }
        let is_operator =
            |who: &&Identity| who.kind == IdentityKind::Operator && who.remote_host.is_none();
        let culprit = blamed
            .filter(|who| !is_operator(who))
            .map(Identity::account);
        let culprit = culprit.filter(|account| *account != key.package);

        let entries = self.bars.entry(key.clone()).or_default();
        let before = entries
            .remove(&culprit)
            .inspect(|before| self.timers.cancel(before.expiry));
        let count = before.map_or(0, |before| before.count).saturating_add(1);
        let barred = count >= policy.crash_limit;
        let lasts = if barred {
            policy.max_delay
        } else {
            count_lifetime(policy)
        };
        let timer = Timer::ExpireCrashCount(Box::new((key.clone(), culprit.clone())));
        let expiry = self.timers.set(self.now.saturating_add(lasts), timer);
        entries.insert(
            culprit.clone(),
            CrashCount {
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

    /// Postpones the expiry of a process's crash counts. A kill is not counted as a crash, but the
    /// restart delay that follows it must not reset the count of consecutive crashes.
    fn extend_counts(&mut self, process: &ProcessKey) {
        let until = self.now.saturating_add(count_lifetime(self.policy.restart));
        let entries = self.bars.get_mut(process).into_iter().flatten();
        for (_, crashes) in entries.filter(|(_, crashes)| !crashes.barred) {
            if let Some(timer) = self.timers.pending.remove(&crashes.expiry) {
                crashes.expiry = self.timers.set(until, timer);
            }
        }
    }

    fn enforce_bar(&mut self, dead: &DeadProcess<B>, culprit: &Culprit) {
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

    pub(super) fn clear_bars(&mut self, process: &ProcessKey, on: impl Fn(&Culprit) -> bool) {
        self.clear_crashes(process, |culprit, crashes| crashes.barred && on(culprit));
    }

    pub(super) fn clear_crashes(
        &mut self,
        process: &ProcessKey,
        should_clear: impl Fn(&Culprit, &CrashCount) -> bool,
    ) {
        let Some(entries) = self.bars.get_mut(process) else {
            return;
        };
        remove_counts(entries, &mut self.timers, should_clear);
        if entries.is_empty() {
            self.bars.remove(process);
        }
    }

    /// Clears the crash counts of a package's processes, and those blamed on its calls, so that a
    /// new version is not barred for the old one's crashes.
    pub(super) fn clear_package_crashes(&mut self, package: &Arc<str>) {
        self.bars.retain(|process, entries| {
            remove_counts(entries, &mut self.timers, |culprit, _| {
                process.package == *package || culprit.as_ref() == Some(package)
            });
            !entries.is_empty()
        });
    }
}
