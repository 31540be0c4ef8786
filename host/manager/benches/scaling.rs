//! Shows that a request costs about the same among 50,000 other connections as among 10.
//!
//! Run it with `cargo bench -p bindery-manager`.

use std::time::{Duration, Instant};

use bindery_manager::*;

const FEW: usize = 10;
const MANY: usize = 50_000;
const CONNECTIONS_PER_CLIENT: usize = 10;
const ROUNDS: usize = 40;
const REPEATS: u32 = 1000;
const NOW: Duration = Duration::ZERO;

#[derive(Clone, PartialEq)]
struct Object(ProcessId);

impl Binder for Object {
    fn owner(&self) -> ProcessId {
        self.0
    }
}

struct Host {
    manager: Manager<Object>,
    /// The newest activity, which makes the measured requests.
    client: ContextId,
}

impl Host {
    /// The other connections all go to `svc/busy`: from many processes, or from the client itself.
    fn new(connections: usize, from_client: bool) -> Self {
        let mut host = Self {
            manager: Manager::new(Policy::default()),
            client: ContextId::default(),
        };
        let mut services = PackageSpec::new("svc");
        for name in ["busy", "spare"] {
            let spec = ServiceSpec::new(name, format!("svc:{name}"), 0);
            services.services.push(ServiceSpec {
                exported: true,
                ..spec
            });
        }
        host.manager.install(services, NOW).unwrap();
        host.launch("first");
        for key in 1..=connections {
            host.bind(key as u64, "busy", BindFlags::empty());
            if !from_client && key % CONNECTIONS_PER_CLIENT == 0 {
                host.launch(&format!("client{key}"));
            }
        }
        host
    }

    fn launch(&mut self, name: &str) {
        let mut package = PackageSpec::new(name);
        package.limits.connections = usize::MAX;
        let activity = ActivitySpec {
            name: "main".into(),
            process: name.into(),
            ..Default::default()
        };
        package.activities.push(activity);
        self.manager.install(package, NOW).unwrap();
        self.manager
            .launch(&ComponentName::new(name, "main"), 0, Vec::new(), NOW)
            .unwrap();
        self.run();
    }

    fn bind(&mut self, key: u64, service: &str, flags: BindFlags) -> ConnectionId {
        let intent = Intent::to(ComponentName::new("svc", service));
        let request = BindRequest::new(
            intent,
            flags | BindFlags::AUTO_CREATE,
            Delivery::Callbacks { key },
        );
        let connection = self.manager.bind(self.client, request, NOW).unwrap();
        self.run();
        connection
    }

    fn unbind(&mut self) {
        self.manager.unbind(self.client, 0, None, NOW).unwrap();
        self.run();
    }

    fn bind_and_unbind(&mut self, service: &str, flags: BindFlags) {
        self.bind(0, service, flags);
        self.unbind();
    }

    fn kill_a_bound_service(&mut self) {
        let connection = self.bind(0, "spare", BindFlags::empty());
        let process = self.manager.service_process(connection).unwrap();
        self.manager.kill(process, NOW).unwrap();
        self.run();
        self.unbind();
    }

    fn run(&mut self) {
        while let Some(action) = self.manager.poll_action() {
            match action {
                Action::StartProcess { process, .. } => self.manager.process_started(process, NOW),
                Action::CallbackReady { process, ticket } => {
                    let callback = self.manager.begin_callback(process, ticket, NOW).unwrap();
                    if let CallbackKind::ActivityCreate { context, .. } = callback.kind {
                        self.client = context;
                    }
                    self.manager.finish_callback(
                        process,
                        CallbackResult::Binder(Some(Object(process))),
                        NOW,
                    );
                }
                _ => {}
            }
        }
    }
}

/// The two sizes alternate, and only the fastest round of each counts, to reduce noise.
fn compare(name: &str, from_client: bool, work: impl Fn(&mut Host)) {
    let mut hosts = [FEW, MANY].map(|size| (Host::new(size, from_client), Duration::MAX));
    for _ in 0..ROUNDS {
        for (host, best) in &mut hosts {
            let start = Instant::now();
            (0..REPEATS).for_each(|_| work(host));
            *best = (*best).min(start.elapsed() / REPEATS);
        }
    }
    let [few, many] = hosts.map(|(_, best)| best);
    println!(
        "{name:<58} {few:>9.2?} {many:>9.2?} {:>6.2}",
        many.div_duration_f64(few)
    );
}

fn main() {
    let plain = BindFlags::empty();
    println!(
        "{:<58} {FEW:>9} {MANY:>9} {:>6}",
        "other connections", "ratio"
    );
    compare("bind and unbind, others on the same binding", false, |it| {
        it.bind_and_unbind("busy", plain)
    });
    compare(
        "bind and unbind, others from the same context too",
        true,
        |it| it.bind_and_unbind("busy", plain),
    );
    compare(
        "bind and unbind that change the service's score",
        false,
        |it| {
            it.bind_and_unbind("busy", BindFlags::IMPORTANT);
        },
    );
    compare(
        "bind and unbind that create and destroy a service",
        false,
        |it| it.bind_and_unbind("spare", plain),
    );
    compare(
        "bind, process start, death and unbind",
        false,
        Host::kill_a_bound_service,
    );
}
