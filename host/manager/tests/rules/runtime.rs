//! Carries out the manager's actions with scripted guests, and logs what each guest sees.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bindery_manager::*;

/// Prints as `o1`, `o2` and so on, in the order made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Object(pub ProcessId, pub u32);

impl Binder for Object {
    fn owner(&self) -> ProcessId {
        self.0
    }
}

/// What every service answers.
pub struct Script {
    pub null_binding: bool,
    /// Given by `on-bind` in place of a new object.
    pub binder: Option<Object>,
    pub rebind: bool,
    pub start_mode: StartMode,
}

pub struct Runtime {
    pub manager: Manager<Object>,
    pub now: Duration,
    pub script: Script,
    pub log: Vec<String>,
    pub reports: Vec<Report>,
    /// The newest context of each activity and service.
    pub contexts: BTreeMap<String, ContextId>,
    /// For each line of the log, the timeout of the latest callback that logged it.
    pub times: BTreeMap<String, Option<Duration>>,
    /// The newest intent that any callback got.
    pub last_intent: Option<Arc<Intent>>,
    pub identities: Vec<(ProcessId, Arc<Identity>)>,
    /// Processes that do nothing, by name.
    pub frozen: BTreeSet<String>,
    /// Callbacks that never return, as prefixes of their log lines.
    pub hanging: Vec<String>,
    work: VecDeque<(ProcessId, Work)>,
    running: BTreeMap<ProcessId, (String, Callback<Object>)>,
    objects: u32,
}

#[derive(Clone, Copy)]
enum Work {
    ComeUp,
    Callback(u64),
}

impl Runtime {
    pub fn new(policy: Policy) -> Self {
        Self {
            manager: Manager::new(policy),
            now: Duration::ZERO,
            script: Script {
                null_binding: false,
                binder: None,
                rebind: false,
                start_mode: StartMode::Sticky,
            },
            log: Vec::new(),
            reports: Vec::new(),
            contexts: BTreeMap::new(),
            times: BTreeMap::new(),
            last_intent: None,
            identities: Vec::new(),
            frozen: BTreeSet::new(),
            hanging: Vec::new(),
            work: VecDeque::new(),
            running: BTreeMap::new(),
            objects: 0,
        }
    }

    /// Runs until nothing more can happen without the clock.
    pub fn run(&mut self) {
        loop {
            while let Some(action) = self.manager.poll_action() {
                self.carry_out(action);
            }
            if !self.finish_a_callback() && !self.begin_work() {
                return;
            }
        }
    }

    fn name_of(&self, process: ProcessId) -> String {
        let known = self.identities.iter().find(|(id, _)| *id == process);
        known.map_or("peer".into(), |(_, identity)| identity.process.to_string())
    }

    fn carry_out(&mut self, action: Action<Object>) {
        let line = match action {
            Action::StartProcess {
                process, identity, ..
            } => {
                self.identities.push((process, identity));
                self.work.push_back((process, Work::ComeUp));
                format!("start {}", self.name_of(process))
            }
            Action::Kill { process, cause, .. } => {
                format!("kill {} {cause}", self.name_of(process))
            }
            Action::CallbackReady { process, ticket } => {
                return self.work.push_back((process, Work::Callback(ticket)));
            }
            Action::Connection { event, .. } => format!("direct {}", describe(&event)),
            Action::WorkerUnused(worker) => format!("unused {}", self.name_of(worker)),
            Action::RemoteUnbound(_) => "remote unbound".into(),
            Action::ActivityEnded {
                outcome: ActivityOutcome::Exited(code),
                ..
            } => format!("ended {code}"),
            Action::ActivityEnded {
                outcome: ActivityOutcome::Died(cause),
                ..
            } => format!("ended {cause}"),
            Action::Report(report) => return self.reports.push(report),
        };
        self.log.push(line);
    }

    fn begin_work(&mut self) -> bool {
        let is_free = |(process, _): &(ProcessId, Work)| {
            !self.running.contains_key(process) && !self.frozen.contains(&self.name_of(*process))
        };
        let Some(index) = self.work.iter().position(is_free) else {
            return false;
        };
        match self.work.remove(index).unwrap() {
            (process, Work::ComeUp) => self.manager.process_started(process, self.now),
            (process, Work::Callback(ticket)) => {
                if let Some(callback) = self.manager.begin_callback(process, ticket, self.now) {
                    let line = self.observe(process, &callback.kind);
                    self.times.insert(line.clone(), callback.time_allowed);
                    self.log.push(line.clone());
                    self.running.insert(process, (line, callback));
                }
            }
        }
        true
    }

    fn observe(&mut self, process: ProcessId, kind: &CallbackKind<Object>) -> String {
        let words = match kind {
            CallbackKind::Service {
                name,
                context,
                call,
            } => {
                self.contexts.insert(name.to_string(), *context);
                format!("{name} {}", self.observe_service(call))
            }
            CallbackKind::Connection { key, name, event } => {
                format!(
                    "{} #{key} {name} {}",
                    self.name_of(process),
                    describe(event)
                )
            }
            CallbackKind::ActivityCreate {
                name,
                context,
                args,
            } => {
                self.contexts.insert(name.to_string(), *context);
                format!("{name} create {}", args.join(" "))
            }
            CallbackKind::ActivityDestroy { name } => format!("{name} destroy"),
            CallbackKind::RunCommand { name, args } => format!("{name} run {}", args.join(" ")),
            CallbackKind::Timer { token } => format!("{} timer {token}", self.name_of(process)),
        };
        words.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn observe_service(&mut self, call: &ServiceCall) -> String {
        let mut action = |intent: &Arc<Intent>| {
            self.last_intent = Some(intent.clone());
            intent.action.clone().unwrap_or_default()
        };
        match call {
            ServiceCall::Create => "create".into(),
            ServiceCall::Bind(intent) => format!("bind {}", action(intent)),
            ServiceCall::Unbind(intent) => format!("unbind {}", action(intent)),
            ServiceCall::Rebind(intent) => format!("rebind {}", action(intent)),
            ServiceCall::StartCommand {
                intent,
                flags,
                start_id,
            } => format!(
                "start {start_id} {} {} {}",
                intent.as_ref().map_or("no-intent".into(), action),
                if flags.redelivery { "redelivery" } else { "" },
                if flags.retry { "retry" } else { "" },
            ),
            ServiceCall::Destroy => "destroy".into(),
        }
    }

    fn finish_a_callback(&mut self) -> bool {
        let returns = |line: &str| !self.hanging.iter().any(|start| line.starts_with(start));
        let Some((&process, _)) = self.running.iter().find(|(_, (line, _))| returns(line)) else {
            return false;
        };
        let answer = match self.running.remove(&process).unwrap().1.kind {
            CallbackKind::Service {
                call: ServiceCall::Bind(_),
                ..
            } => {
                self.objects += 1;
                let binder = self.script.binder.unwrap_or(Object(process, self.objects));
                CallbackResult::Binder((!self.script.null_binding).then_some(binder))
            }
            CallbackKind::Service {
                call: ServiceCall::Unbind(_),
                ..
            } => CallbackResult::Rebind(self.script.rebind),
            CallbackKind::Service {
                call: ServiceCall::StartCommand { .. },
                ..
            } => CallbackResult::Start(self.script.start_mode),
            CallbackKind::RunCommand { .. } => CallbackResult::Exit(7),
            _ => CallbackResult::Done,
        };
        self.manager.finish_callback(process, answer, self.now);
        true
    }
}

fn describe(event: &ConnectionEvent<Object>) -> String {
    match event {
        ConnectionEvent::Connected(Object(_, number)) => format!("connected o{number}"),
        ConnectionEvent::Disconnected(cause) => format!("disconnected {cause}"),
        ConnectionEvent::NullBinding => "null".into(),
        ConnectionEvent::BindingDied(cause) => format!("died {cause}"),
    }
}
