//! Random settings, packages and requests, drawn from few enough values that they often collide.

use std::time::Duration;

use fastrand::Rng;

use crate::*;

pub const PACKAGES: [&str; 3] = ["a", "b", "c"];
pub const SERVICES: [&str; 4] = ["s0", "s1", "s2", "s3"];

pub fn pick<T: Clone>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())].clone()
}

pub fn one_in(rng: &mut Rng, chances: u32) -> bool {
    rng.u32(..chances) == 0
}

pub fn policy(rng: &mut Rng) -> Policy {
    Policy {
        users: vec![0, 1],
        deny: vec![DenyRule {
            caller: "c".into(),
            service: "a/s0".into(),
        }],
        total_memory: pick(rng, &[100, 1000]),
        processes: pick(rng, &[2, 5, 8, 100, 100]),
        cached_processes: pick(rng, &[0, 2, 32]),
        restart: RestartPolicy {
            delay: Duration::from_secs(rng.u64(..2)),
            crash_limit: rng.u32(1..5),
            ..RestartPolicy::default()
        },
        ..Policy::default()
    }
}

pub fn package(rng: &mut Rng, name: &str) -> PackageSpec {
    let mut package = PackageSpec::new(name);
    let process = |rng: &mut Rng| format!("{name}{}", pick(rng, &["", ":x", ":y"]));
    for permission in [CROSS_USER, MANAGE_ACTIVITIES, "p"] {
        package
            .permissions
            .extend((!one_in(rng, 4)).then(|| permission.to_owned()));
    }
    if one_in(rng, 3) {
        package.limits = PackageLimits {
            connections: 5,
            timers: 2,
            bindings: 5,
            pending_starts: 3,
        };
    }
    for service in SERVICES {
        let spec = ServiceSpec {
            exported: !one_in(rng, 8),
            permission: one_in(rng, 6).then(|| "p".into()),
            isolated: one_in(rng, 5),
            external: one_in(rng, 4),
            single_user: one_in(rng, 8),
            autostart: one_in(rng, 8),
            workers: one_in(rng, 4).then(|| rng.usize(1..4)),
            ..ServiceSpec::new(service, process(rng), rng.usize(..2))
        };
        package.services.extend((!one_in(rng, 10)).then_some(spec));
    }
    for (name, command) in [("main", false), ("cli", true)] {
        let (name, process) = (name.into(), process(rng).into());
        package.activities.push(ActivitySpec {
            name,
            process,
            component: 0,
            command,
        });
    }
    package
}

pub fn service(rng: &mut Rng) -> ComponentName {
    // One service is picked more often, so that clients share it.
    match one_in(rng, 3) {
        true => ComponentName::new("a", "s1"),
        false => ComponentName::new(pick(rng, &PACKAGES), pick(rng, &SERVICES)),
    }
}

pub fn intent(rng: &mut Rng) -> Intent {
    Intent {
        action: one_in(rng, 3).then(|| "other".into()),
        user: one_in(rng, 15).then(|| rng.u32(..3)),
        ..Intent::to(service(rng))
    }
}

pub fn bind_request(rng: &mut Rng, has_callbacks: bool) -> BindRequest {
    let mut flags: BindFlags = BindFlags::all().iter().filter(|_| one_in(rng, 8)).collect();
    flags.set(BindFlags::AUTO_CREATE, !one_in(rng, 4));
    let delivery = match rng.u8(..8) {
        kind if kind == 0 || !has_callbacks => Delivery::Direct,
        1 => Delivery::FirstDirect { key: rng.u64(..8) },
        _ => Delivery::Callbacks { key: rng.u64(..3) },
    };
    let instance = one_in(rng, 10).then(|| pick(rng, &["i", "j"]).into());
    BindRequest {
        intent: intent(rng),
        options: BindOptions { flags, instance },
        delivery,
        origin: None,
    }
}

pub fn remote_event<B>(rng: &mut Rng, binder: B) -> ConnectionEvent<B> {
    match rng.u8(..8) {
        0 => ConnectionEvent::BindingDied(Cause::Stopped),
        1 => ConnectionEvent::NullBinding,
        2 | 3 => ConnectionEvent::Disconnected(Cause::Unreachable),
        _ => ConnectionEvent::Connected(binder),
    }
}

pub fn pause(rng: &mut Rng) -> Duration {
    Duration::from_secs(pick(rng, &[0, 1, 1, 1, 1, 2, 4, 4, 16, 16, 70, 400, 1900]))
}
