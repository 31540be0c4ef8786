//! Recomputes every score from scratch, as an oracle for the incremental algorithm.

use slotmap::SecondaryMap;

use super::Object;
use crate::records::{Boost, ContextKind, Role, ServiceStage, Target};
use crate::{BindFlags, Manager, ProcessId};

impl Manager<Object> {
    pub(super) fn compare_scores(&self) {
        let mut scores: SecondaryMap<_, _> = self
            .processes
            .keys()
            .map(|process| (process, self.own_score_from_scratch(process)))
            .collect();
        while self.lower_scores_once(&mut scores) {}

        let mut cached = 0;
        for (process, &score) in &scores {
            let mut own = self.connections.values().filter(|it| it.process == process);
            let expected = match own.any(|it| it.info.flags.contains(BindFlags::ABOVE_CLIENT)) {
                false => score,
                true if score < 100 => 100,
                true if score < 200 => 200,
                true if score < 250 => 250,
                true => 900,
            };
            assert_eq!(self.score(process), Some(expected));
            cached += usize::from(score == 900);
        }
        assert_eq!(self.capacity.cached, cached);
        assert!(cached <= self.policy.cached_processes);
    }

    fn own_score_from_scratch(&self, process: ProcessId) -> u16 {
        let record = &self.processes[process];
        let mut services = self
            .services
            .values()
            .filter(|it| it.stage.process() == Some(process));
        if !record.role.runs_here()
            || self
                .activities
                .values()
                .any(|activity| activity.process == process)
            || record
                .queue
                .purposes()
                .any(|(_, purpose)| purpose.is_lifecycle())
            || services
                .clone()
                .any(|service| service.stage == ServiceStage::AwaitingProcess(process))
        {
            0
        } else if services.any(|service| service.starts.started) {
            500
        } else {
            900
        }
    }

    fn lower_scores_once(&self, scores: &mut SecondaryMap<ProcessId, u16>) -> bool {
        let mut changed = false;
        for (worker, record) in &self.processes {
            if let Role::Worker { pool } = record.role
                && scores[pool] < scores[worker]
            {
                (scores[worker], changed) = (scores[pool], true);
            }
        }
        for connection in self.connections.values() {
            let Target::Local { service, .. } = connection.target else {
                continue;
            };
            let service = &self.services[service];
            let Some(server) = service
                .stage
                .process()
                .filter(|&it| it != connection.process)
            else {
                continue;
            };
            assert!(self.is_bound_to(connection.process, server));
            let has = |flags| connection.info.flags.intersects(flags);
            let by_activity = matches!(
                self.contexts[connection.context].kind,
                ContextKind::Activity(_)
            ) || self.processes[connection.process].role == Role::Command;
            let client = scores[connection.process];
            let boost = if has(BindFlags::ADJUST_WITH_ACTIVITY) && by_activity {
                0
            } else if has(BindFlags::WAIVE_PRIORITY)
                || (has(BindFlags::ALLOW_OOM_MANAGEMENT) && service.oom_boost == Boost::Expired)
            {
                continue;
            } else if has(BindFlags::IMPORTANT | BindFlags::ABOVE_CLIENT) {
                client
            } else if has(BindFlags::NOT_PERCEPTIBLE) {
                client.max(250)
            } else {
                client.max(100)
            };
            if boost < scores[server] {
                scores[server] = boost;
                changed = true;
            }
        }
        changed
    }
}
