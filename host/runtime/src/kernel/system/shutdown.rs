//! Stops everything in order, and waits for processes to let go of what they hold.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::{Records, System};
use crate::kernel::process::Process;
use crate::model::EventKind;

/// How often a shutdown looks whether everything has stopped.
const SHUTDOWN_POLL: Duration = Duration::from_millis(1);

impl System {
    /// Waits until the processes that are dead now have let go of everything.
    pub async fn until_dead_are_reaped(&self) {
        let mut dead: Vec<_> = self
            .records()
            .processes
            .values()
            .filter(|it| it.is_dead())
            .map(|it| it.id)
            .collect();
        loop {
            let reaped = self.reaped.notified();
            let records = || self.records();
            dead.retain(|id| records().processes.contains_key(id));
            if dead.is_empty() {
                return;
            }
            reaped.await;
        }
    }

    /// Ends the activities, runs the queued one-way calls, stops the services, and kills the rest.
    pub async fn shut_down(self: &Arc<Self>) {
        let (start, allowed) = (Instant::now(), self.config().timeouts.shutdown);
        // Services keep half of the time, however many calls there are to wait for.
        let services_turn = start + allowed / 2;
        if let Some(remote) = self.remote_hosts() {
            remote.withdraw_offers().await;
        }
        tracing::debug!("shutdown: ending the activities");
        self.manage(|manager, now| manager.shut_down_activities(now));
        if let Some(remote) = self.remote_hosts() {
            remote.unbind_clients(services_turn).await;
        }
        let _ = timeout_at(services_turn, self.finish_queued_calls()).await;
        tracing::debug!("shutdown: stopping the services");
        self.manage(|manager, now| manager.shutdown(now));
        let operators = self.operators();
        let stopping = until(|| is_quiet(&self.records(), &operators));
        if timeout_at(start + allowed, stopping).await.is_err() {
            self.report_unfinished_work();
        }
        tracing::debug!("shutdown: killing what is left");
        self.close();
        self.until_dead_are_reaped().await;
        if let Some(remote) = self.remote_hosts() {
            remote.leave(self).await;
        }
    }

    /// Waits for the one-way calls that are queued once the activities have gone. They may use
    /// services that their process has not bound yet, which the order of stopping cannot know.
    async fn finish_queued_calls(&self) {
        until(|| !self.records().manager.has_activities()).await;
        let posted = |process: Arc<Process>| {
            let posted = process.lock().one_way.posted;
            (process, posted)
        };
        let queues: Vec<_> = self.local_processes().into_iter().map(posted).collect();
        for (process, posted) in queues {
            until(|| process.is_dead() || process.one_way_finished.load(Relaxed) >= posted).await;
        }
    }

    fn report_unfinished_work(&self) {
        let snapshot = self.records().manager.snapshot(self.started.elapsed());
        let pids_with_services: HashSet<_> =
            snapshot.services.iter().filter_map(|it| it.pid).collect();
        for process in self.local_processes() {
            let finished = process.one_way_finished.load(Relaxed);
            let is_in_one_way_call = process.lock().one_way.is_running_one(finished);
            let loss = if is_in_one_way_call {
                "cut a one-way call short"
            } else if !process.is_idle() && !process.is_dead() {
                "cut a call or a callback short"
            } else if pids_with_services.contains(&process.identity.pid) {
                "had no time left to stop its services"
            } else {
                continue;
            };
            process.emit(|| EventKind::Warning {
                message: format!("the shutdown {loss}; see `timeouts.shutdown`"),
            });
        }
    }

    fn local_processes(&self) -> Vec<Arc<Process>> {
        let (operators, records) = (self.operators(), self.records());
        let local = records.processes.values().filter(|it| !it.is_remote());
        local.cloned().chain(operators).collect()
    }

    pub fn add_operator(&self, operator: &Arc<Process>) {
        let mut operators = self.operators.lock();
        operators.retain(|it| it.strong_count() > 0);
        operators.push(Arc::downgrade(operator));
    }

    fn operators(&self) -> Vec<Arc<Process>> {
        let operators = self.operators.lock();
        operators.iter().filter_map(Weak::upgrade).collect()
    }
}

async fn until(is_so: impl Fn() -> bool) {
    while !is_so() {
        tokio::time::sleep(SHUTDOWN_POLL).await;
    }
}

/// Processes are looked at one by one, so a call can pass from one that has not been seen yet to
/// one that has. A second look that finds no new call rules that out.
fn is_quiet(records: &Records, operators: &[Arc<Process>]) -> bool {
    let posted_if_idle = || -> Option<u64> {
        let processes = records.processes.values().chain(operators);
        processes
            .map(|process| {
                let posted = process.lock().one_way.posted;
                process.is_idle().then_some(posted)
            })
            .sum()
    };
    records.manager.is_quiet() && posted_if_idle().is_some_and(|it| posted_if_idle() == Some(it))
}
