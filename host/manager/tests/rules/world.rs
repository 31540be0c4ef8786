//! The packages that the tests share, and helpers for requests and assertions.

use std::time::Duration;

pub use bindery_manager::*;

pub use crate::runtime::{Object, Runtime as World};

pub const AUTO: BindFlags = BindFlags::AUTO_CREATE;
pub const PASSIVE: BindFlags = BindFlags::empty();

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn name(text: &str) -> ComponentName {
    let (package, name) = text.split_once('/').unwrap();
    ComponentName::new(package, name)
}

/// `PACKAGE/NAME`, and after a space the action, if any.
pub fn intent(text: &str) -> Intent {
    let (service, action) = text
        .split_once(' ')
        .map_or((text, None), |(a, b)| (a, Some(b.into())));
    Intent {
        action,
        ..Intent::to(name(service))
    }
}

/// Every package has the same entries, and its services are exported.
///
/// | Entry | Process |
/// | --- | --- |
/// | activity `main`, services `a` and `b` | `NAME` |
/// | command `cli` | one of its own, also called `NAME` |
/// | services `c` and `d` | `NAME:c` and `NAME:d` |
/// | `iso`, and `ext`, which is external | isolated |
pub fn package(name: &str) -> PackageSpec {
    let service = |service: &str, suffix: &str| ServiceSpec {
        exported: true,
        isolated: matches!(service, "iso" | "ext"),
        external: service == "ext",
        ..ServiceSpec::new(service, format!("{name}{suffix}"), 0)
    };
    let activity = |activity: &str| ActivitySpec {
        name: activity.into(),
        process: name.into(),
        component: 0,
        command: activity == "cli",
    };
    let services = [
        ("a", ""),
        ("b", ""),
        ("c", ":c"),
        ("d", ":d"),
        ("iso", ""),
        ("ext", ""),
    ];
    PackageSpec {
        services: services.map(|(name, suffix)| service(name, suffix)).into(),
        activities: vec![activity("main"), activity("cli")],
        ..PackageSpec::new(name)
    }
}

/// A host with the packages `app`, `other` and `svc`, and the activity `app/main` running.
pub fn world() -> (World, ContextId) {
    world_with(Policy::default(), |_| {})
}

/// The same, with `change` applied to each package.
pub fn world_with(policy: Policy, change: impl Fn(&mut PackageSpec)) -> (World, ContextId) {
    let mut world = World::new(policy);
    for name in ["app", "other", "svc"] {
        let mut package = package(name);
        change(&mut package);
        world.install(package);
    }
    let app = world.launch("app/main");
    (world, app)
}

/// A world in which `app/main` is connected to `svc/a` with key 1, and holds `o1`.
pub fn connected() -> (World, ContextId) {
    let (mut world, app) = world();
    world.bind(app, 1, "svc/a", AUTO);
    world.settle();
    (world, app)
}

/// Asserts a refusal of the given kind whose message has all of the given words.
#[macro_export]
macro_rules! refused {
    ($result:expr, $kind:ident $(, $words:expr)*) => {
        match $result {
            Err(ManagerError::$kind(_message)) => { $(assert!(_message.contains($words), "{_message}");)* }
            other => panic!("expected {}, got {other:?}", stringify!($kind)),
        }
    };
}
pub use refused;

impl World {
    /// Runs the guests, and asserts what was logged since the last check.
    #[track_caller]
    pub fn expect(&mut self, lines: &[&str]) {
        self.run();
        assert_eq!(std::mem::take(&mut self.log), lines);
    }

    /// The same, for only the lines that contain `word`.
    #[track_caller]
    pub fn expect_only(&mut self, word: &str, lines: &[&str]) {
        self.run();
        self.log.retain(|line| line.contains(word));
        self.expect(lines);
    }

    /// Runs the guests, and forgets the log.
    pub fn settle(&mut self) {
        self.run();
        self.log.clear();
    }

    pub fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        self.run();
        while let Some(deadline) = self
            .manager
            .next_deadline()
            .filter(|deadline| *deadline <= end)
        {
            self.now = self.now.max(deadline);
            self.manager.handle_timeout(self.now);
            self.run();
        }
        self.now = end;
    }

    pub fn hang(&mut self, callback: &str) {
        self.hanging.push(callback.into());
    }

    pub fn freeze(&mut self, process: &str) {
        self.frozen.insert(process.into());
    }

    /// Lets all frozen processes and hanging callbacks go on.
    pub fn release(&mut self) {
        self.frozen.clear();
        self.hanging.clear();
    }

    pub fn install(&mut self, package: PackageSpec) {
        self.manager.install(package, self.now).unwrap();
    }

    pub fn try_launch(&mut self, activity: &str) -> Result<ActivityId, ManagerError> {
        self.manager
            .launch(&name(activity), 0, Vec::new(), self.now)
    }

    pub fn launch(&mut self, activity: &str) -> ContextId {
        self.try_launch(activity).unwrap();
        self.settle();
        self.contexts[activity]
    }

    pub fn operator(&self) -> ContextId {
        self.manager.operator_context(0).unwrap()
    }

    pub fn application(&mut self, process: &str) -> ContextId {
        let process = self.process(process);
        self.manager.application_context(process, 0).unwrap()
    }

    /// The newest process with this name.
    pub fn process(&self, name: &str) -> ProcessId {
        self.identities
            .iter()
            .rfind(|(_, it)| *it.process == *name)
            .unwrap()
            .0
    }

    pub fn score(&mut self, process: &str) -> u16 {
        self.run();
        self.manager.score(self.process(process)).unwrap()
    }

    pub fn snapshot(&mut self) -> Snapshot {
        self.run();
        self.manager.snapshot(self.now)
    }

    pub fn request(
        &mut self,
        context: ContextId,
        request: BindRequest,
    ) -> Result<ConnectionId, ManagerError> {
        self.manager.bind(context, request, self.now)
    }

    pub fn bind_intent(
        &mut self,
        context: ContextId,
        key: u64,
        intent: Intent,
        flags: BindFlags,
    ) -> Result<ConnectionId, ManagerError> {
        self.request(
            context,
            BindRequest::new(intent, flags, Delivery::Callbacks { key }),
        )
    }

    pub fn try_bind(&mut self, context: ContextId, to: &str) -> Result<ConnectionId, ManagerError> {
        self.bind_intent(context, 99, intent(to), AUTO)
    }

    #[track_caller]
    pub fn bind(
        &mut self,
        context: ContextId,
        key: u64,
        to: &str,
        flags: BindFlags,
    ) -> ConnectionId {
        self.bind_intent(context, key, intent(to), flags).unwrap()
    }

    pub fn bind_directly(
        &mut self,
        context: ContextId,
        to: &str,
    ) -> Result<ConnectionId, ManagerError> {
        self.request(
            context,
            BindRequest::new(intent(to), AUTO, Delivery::Direct),
        )
    }

    pub fn bind_instance(
        &mut self,
        context: ContextId,
        key: u64,
        intent: Intent,
        instance: &str,
    ) -> Result<ConnectionId, ManagerError> {
        let mut request = BindRequest::new(intent, AUTO, Delivery::Callbacks { key });
        request.options.instance = Some(instance.into());
        self.request(context, request)
    }

    pub fn try_unbind(&mut self, context: ContextId, key: u64) -> Result<(), ManagerError> {
        self.manager.unbind(context, key, None, self.now)
    }

    #[track_caller]
    pub fn unbind(&mut self, context: ContextId, key: u64) {
        self.try_unbind(context, key).unwrap();
    }

    pub fn try_start(
        &mut self,
        context: ContextId,
        service: &str,
    ) -> Result<ComponentName, ManagerError> {
        self.manager.start(context, intent(service), self.now)
    }

    #[track_caller]
    pub fn start(&mut self, context: ContextId, service: &str) {
        self.try_start(context, service).unwrap();
    }

    pub fn stop(&mut self, context: ContextId, service: &str) -> Result<bool, ManagerError> {
        self.manager.stop(context, &intent(service), self.now)
    }

    pub fn stop_self(&mut self, service: &str, start_id: Option<u32>) -> bool {
        self.manager
            .stop_self(self.contexts[service], start_id, self.now)
    }

    pub fn finish(&mut self, context: ContextId, code: u8) {
        self.manager.finish(context, code, self.now).unwrap();
    }

    pub fn die(&mut self, process: &str, cause: Cause, blamed: Option<&str>) {
        self.run();
        let blamed = blamed
            .and_then(|name| self.manager.identity(self.process(name)))
            .cloned();
        self.manager
            .process_died(self.process(process), cause, blamed.as_deref(), self.now);
    }

    pub fn crash(&mut self, process: &str) {
        self.die(process, Cause::Crashed, None);
    }

    pub fn kill(&mut self, process: &str) {
        self.run();
        self.manager.kill(self.process(process), self.now).unwrap();
    }

    /// Advances to the next restart, and returns how many seconds that took.
    #[track_caller]
    pub fn await_restart(&mut self) -> u64 {
        let waits =
            self.snapshot()
                .services
                .into_iter()
                .filter_map(|service| match service.state {
                    ServiceState::Restarting { due_in } => Some(due_in),
                    _ => None,
                });
        let wait = waits.min().expect("no restart is pending");
        self.advance(wait);
        wait.as_secs()
    }

    pub fn grow(&mut self, process: &str, bytes: u64) -> Result<(), ManagerError> {
        self.run();
        self.manager
            .request_memory(self.process(process), bytes, self.now)
    }

    pub fn post(&mut self, process: &str, token: u64, seconds: u64) -> Result<(), ManagerError> {
        self.manager
            .post_delayed(self.process(process), 0, token, secs(seconds), self.now)
    }

    /// Leaves the service's process running, with nothing in it.
    pub fn cache(&mut self, service: &str) {
        self.start(self.operator(), service);
        self.run();
        self.stop(self.operator(), service).unwrap();
        self.run();
    }
}
