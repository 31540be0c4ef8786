//! Plays the runtime, the guests and the operator.

use std::time::Duration;

use fastrand::Rng;

use super::Object;
use super::choices::{self, PACKAGES, one_in, pick};
use super::observer::Observer;
use crate::records::Role;
use crate::*;

pub struct Simulation {
    manager: Manager<Object>,
    rng: Rng,
    now: Duration,
    pub observer: Observer,
    /// Ids are kept after their records are removed, so that stale ids are tested too.
    contexts: Vec<ContextId>,
    connections: Vec<ConnectionId>,
    processes: Vec<ProcessId>,
    /// One in this many callbacks crashes.
    reliability: u32,
}

/// Picks an id. A stale one is usually discarded, but sometimes returned.
fn pick_id<T: Copy + Default>(rng: &mut Rng, ids: &mut Vec<T>, is_live: impl Fn(T) -> bool) -> T {
    while !ids.is_empty() {
        let index = rng.usize(..ids.len());
        if is_live(ids[index]) || one_in(rng, 8) {
            return ids[index];
        }
        ids.swap_remove(index);
    }
    T::default()
}

impl Simulation {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut manager = Manager::new(choices::policy(&mut rng));
        for name in PACKAGES {
            manager
                .install(choices::package(&mut rng, name), Duration::ZERO)
                .unwrap();
        }
        Self {
            contexts: manager.operator_contexts.values().copied().collect(),
            connections: Vec::new(),
            processes: Vec::new(),
            reliability: pick(&mut rng, &[10, 100, 1000]),
            observer: Observer::default(),
            now: Duration::ZERO,
            manager,
            rng,
        }
    }

    pub fn step(&mut self) {
        match self.rng.u8(..100) {
            0..52 => _ = self.run_a_process(),
            52..55 => self.ask_for_worker(),
            55..85 => self.client_request(),
            85..91 => self.process_request(),
            91..95 => self.operator_request(),
            _ => {
                self.now += choices::pause(&mut self.rng);
                if !one_in(&mut self.rng, 4) {
                    self.manager.handle_timeout(self.now);
                }
            }
        }
        self.check();
    }

    fn check(&mut self) {
        while let Some(action) = self.manager.poll_action() {
            match action {
                Action::StartProcess { process, .. } => self.processes.push(process),
                Action::WorkerUnused(worker) if self.rng.bool() => {
                    self.manager.stop_worker(worker, "idle", self.now);
                }
                _ => {}
            }
            self.observer.action(action);
        }
        self.manager.audit();
        self.manager.compare_scores();
        self.observer.compare_with(&self.manager);
    }

    fn process(&mut self) -> ProcessId {
        pick_id(&mut self.rng, &mut self.processes, |id| {
            self.manager.identity(id).is_some()
        })
    }

    fn connection(&mut self) -> ConnectionId {
        pick_id(&mut self.rng, &mut self.connections, |id| {
            self.manager.service_name(id).is_some()
        })
    }

    fn ask_for_worker(&mut self) {
        let pools = self.manager.processes.iter();
        let pools = pools.filter(|(_, it)| it.role == Role::Pool).map(|it| it.0);
        let choices: Vec<_> = pools.collect();
        let pool = match choices.is_empty() || one_in(&mut self.rng, 8) {
            true => self.process(),
            false => pick(&mut self.rng, &choices),
        };
        drop(self.manager.add_worker(pool, self.now));
    }

    /// Advances one busy process by a step. Returns whether there was one.
    fn run_a_process(&mut self) -> bool {
        let busy = self
            .observer
            .guests
            .iter()
            .filter(|(_, guest)| guest.has_work());
        let busy: Vec<_> = busy.map(|(&process, _)| process).collect();
        if busy.is_empty() {
            return false;
        }
        let process = pick(&mut self.rng, &busy);
        if one_in(&mut self.rng, self.reliability) {
            self.crash(process);
            return true;
        }
        let guest = self.observer.guests.get_mut(&process).unwrap();
        if !std::mem::replace(&mut guest.is_up, true) {
            self.manager.process_started(process, self.now);
            self.contexts.extend(
                self.manager
                    .application_context(process, self.rng.usize(..2)),
            );
        } else if let Some(callback) = guest.running.take() {
            let answer = self.answer(process, &callback);
            self.observer.answered(&callback, &answer);
            self.manager.finish_callback(process, answer, self.now);
        } else if let Some(ticket) = guest.tickets.pop_front()
            && let Some(callback) = self.manager.begin_callback(process, ticket, self.now)
        {
            if let CallbackKind::ActivityCreate { context, .. }
            | CallbackKind::Service {
                context,
                call: ServiceCall::Create,
                ..
            } = callback.kind
            {
                self.contexts.push(context);
            }
            self.observer.callback(process, callback);
        }
        true
    }

    fn answer(
        &mut self,
        process: ProcessId,
        callback: &Callback<Object>,
    ) -> CallbackResult<Object> {
        let modes = [
            StartMode::NotSticky,
            StartMode::Sticky,
            StartMode::RedeliverIntent,
        ];
        match &callback.kind {
            CallbackKind::Service {
                call: ServiceCall::Bind(_),
                ..
            } => {
                let owner = if one_in(&mut self.rng, 6) {
                    self.process()
                } else {
                    process
                };
                let binder = Object(owner, self.rng.u8(..2));
                CallbackResult::Binder((!one_in(&mut self.rng, 6)).then_some(binder))
            }
            CallbackKind::Service {
                call: ServiceCall::Unbind(_),
                ..
            } => CallbackResult::Rebind(self.rng.bool()),
            CallbackKind::Service {
                call: ServiceCall::StartCommand { .. },
                ..
            } => CallbackResult::Start(pick(&mut self.rng, &modes)),
            CallbackKind::RunCommand { .. } => CallbackResult::Exit(1),
            _ => CallbackResult::Done,
        }
    }

    fn crash(&mut self, process: ProcessId) {
        let cause = pick(
            &mut self.rng,
            &[Cause::Crashed, Cause::Crashed, Cause::NotResponding],
        );
        let caller = self.process();
        let blamed = self
            .manager
            .identity(caller)
            .cloned()
            .filter(|_| one_in(&mut self.rng, 3));
        self.observer.guests.remove(&process);
        let pool = match self.manager.processes.get(process).map(|it| it.role) {
            Some(Role::Worker { pool }) => Some(pool),
            _ => None,
        };
        let has_dependents = (self.manager.processes.get(process))
            .is_some_and(|it| it.connections > 0 || !it.hosted_binders.is_empty());
        self.manager
            .process_died(process, cause, blamed.as_deref(), self.now);
        if pool.is_some() && !has_dependents {
            assert!(
                self.manager.actions.is_empty(),
                "a worker's crash had effects"
            );
            self.observer.saw("worker-crashed");
        }
    }

    /// Refusals are expected, so a result is used only when it holds an id.
    fn client_request(&mut self) {
        let is_live = |id| self.manager.contexts.contains_key(id);
        let context = pick_id(&mut self.rng, &mut self.contexts, is_live);
        let connection = self.connection();
        let Self {
            manager, rng, now, ..
        } = self;
        match rng.u8(..30) {
            0..13 => self.bind(context),
            13..18 => {
                let key = rng.u64(..8).min(rng.u64(..8));
                if manager.unbind(context, key, None, *now).is_ok() {
                    let record = &manager.contexts[context];
                    self.observer
                        .key_unbound((record.process, record.component, key));
                }
            }
            18..21 => {
                self.observer.connection_unbound(connection);
                manager.unbind_connection(connection, *now);
            }
            21..24 => drop(manager.start(context, choices::intent(rng), *now)),
            24..26 => drop(manager.stop(context, &choices::intent(rng), *now)),
            26 => drop(manager.stop_self(context, rng.bool().then(|| rng.u32(..3)), *now)),
            27 => drop(manager.finish(context, 0, *now)),
            _ => {
                let binder = Object(manager.operator, rng.u8(..2));
                manager.remote_event(connection, choices::remote_event(rng, binder), *now);
            }
        }
    }

    fn bind(&mut self, context: ContextId) {
        let has_callbacks = self
            .manager
            .caller(context)
            .is_ok_and(|caller| caller.role.runs_here());
        let request = choices::bind_request(&mut self.rng, has_callbacks);
        let delivery = request.delivery;
        let bound = if one_in(&mut self.rng, 10) {
            let service = ComponentName::new("far", "s");
            self.manager
                .bind_remote(context, &service, request, self.now)
        } else {
            self.manager.bind(context, request, self.now)
        };
        // A cached client can be killed by what follows from its own request.
        if let Some((id, record)) = bound
            .ok()
            .and_then(|id| Some((id, self.manager.connections.get(id)?)))
        {
            self.connections.push(id);
            self.observer.bound(id, record, delivery);
        }
    }

    fn process_request(&mut self) {
        let process = self.process();
        let Self {
            manager, rng, now, ..
        } = self;
        match rng.u8(..8) {
            0..3 => drop(manager.request_memory(process, rng.u64(..60), *now)),
            3 | 4 => {
                drop(manager.post_delayed(process, 0, rng.u64(..3), choices::pause(rng), *now))
            }
            5 => manager.cancel_timer(process, 0, rng.u64(..3)),
            6 => manager.touch(process, *now),
            _ => self.crash(process),
        }
    }

    fn operator_request(&mut self) {
        let process = self.process();
        let Self {
            manager, rng, now, ..
        } = self;
        let package = pick(rng, &PACKAGES);
        match rng.u8(..24) {
            0..12 => {
                let name = ComponentName::new(package, pick(rng, &["main", "main", "cli"]));
                let user = u32::from(one_in(rng, 8));
                match one_in(rng, 4) {
                    true => drop(manager.launch_attached(&name, user, Vec::new(), *now)),
                    false => drop(manager.launch(&name, user, Vec::new(), *now)),
                }
            }
            12..16 => drop(manager.install(choices::package(rng, package), *now)),
            16 => drop(manager.force_stop(package, *now)),
            17 if one_in(rng, 3) => drop(manager.uninstall(package, *now)),
            17 | 18 => drop(manager.autostart(package, *now)),
            19 | 20 => drop(manager.kill(process, *now)),
            21 => drop(manager.snapshot(*now)),
            _ => {
                let remote_host = Some("far".into());
                let identity = Identity {
                    package: package.into(),
                    remote_host,
                    ..Identity::operator(0)
                };
                let (process, context) = manager
                    .attach_remote(identity, vec!["p".into()], *now)
                    .unwrap();
                self.processes.push(process);
                self.contexts.push(context);
            }
        }
    }

    /// Ends the episode, by a shutdown or by releasing everything, and checks that no record
    /// remains.
    pub fn wind_down(&mut self) {
        let is_shutdown = self.rng.bool();
        if is_shutdown {
            self.manager.shutdown(self.now);
            self.check();
            (0..30).for_each(|_| self.step());
        } else {
            self.release_everything();
        }
        while self.run_a_process() {
            self.check();
        }
        assert!(
            self.manager.is_quiet(),
            "there is no work left, yet the host is not quiet"
        );

        for process in self.processes.clone() {
            drop(self.manager.kill(process, self.now));
        }
        for connection in self.connections.clone() {
            self.manager.unbind_connection(connection, self.now);
        }
        self.manager
            .handle_timeout(self.now + Duration::from_secs(360));
        self.check();
        self.manager.assert_empty();
    }

    fn release_everything(&mut self) {
        while self.run_a_process() {
            self.check();
        }
        for connection in self.connections.clone() {
            self.observer.connection_unbound(connection);
            self.manager.unbind_connection(connection, self.now);
            self.check();
        }
        for context in self.contexts.clone() {
            drop(self.manager.finish(context, 0, self.now));
        }
        for service in self.manager.snapshot(self.now).services {
            let operator = self.manager.operator_context(service.info.user).unwrap();
            self.manager
                .stop(operator, &Intent::to(service.info.name.clone()), self.now)
                .unwrap();
        }
        self.check();
    }
}
