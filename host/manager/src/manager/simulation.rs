//! Drives the manager with random requests, late and failed callbacks, deaths and clock jumps,
//! and checks its records and its output after every step.
//!
//! `BINDERY_SIM_STEPS` sets the length, and `BINDERY_SIM_SEED` the first episode's seed.

mod audit;
mod choices;
mod driver;
mod observer;
mod oracle;

use std::collections::BTreeMap;

use driver::Simulation;

use crate::{Binder, ProcessId};

const EPISODE_STEPS: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Object(ProcessId, u8);

impl Binder for Object {
    fn owner(&self) -> ProcessId {
        self.0
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// Prints the episode's seed on a panic, so that the failure can be replayed.
struct Episode(u64);

impl Drop for Episode {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("replay with BINDERY_SIM_SEED={}", self.0);
        }
    }
}

#[test]
fn random_histories_keep_every_invariant() {
    let episodes = setting("BINDERY_SIM_STEPS", 40_000).div_ceil(EPISODE_STEPS);
    let first = setting("BINDERY_SIM_SEED", 0);
    let mut seen = BTreeMap::<&str, u64>::new();
    for seed in first..first + episodes {
        let _episode = Episode(seed);
        let mut simulation = Simulation::new(seed);
        for _ in 0..EPISODE_STEPS {
            simulation.step();
        }
        simulation.wind_down();
        for (event, count) in simulation.observer.seen {
            *seen.entry(event).or_default() += count;
        }
    }
    println!("{} steps: {seen:#?}", episodes * EPISODE_STEPS);

    // A run that never reaches a corner case proves nothing about it.
    let corners = "rebind retry redelivery replaced null died leak process-barred caller-barred killed updated \
        worker-crashed worker-unused";
    for corner in corners.split(' ').filter(|_| episodes >= 40) {
        assert!(seen.contains_key(corner), "no history had `{corner}`");
    }
}
