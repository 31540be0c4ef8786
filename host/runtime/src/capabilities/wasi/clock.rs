//! The clocks that guests see when the host's clock is simulated.

use std::time::Duration;

use tokio::time::Instant;
use wasmtime_wasi::{HostMonotonicClock, HostWallClock};

/// Follows tokio's clock, which a test can pause.
#[derive(Clone, Copy)]
pub(super) struct SimulatedClock(pub Instant);

impl HostMonotonicClock for SimulatedClock {
    fn resolution(&self) -> u64 {
        1_000_000
    }

    fn now(&self) -> u64 {
        // Never zero, on which Go's runtime refuses to start.
        (self.0.elapsed().as_nanos() + 1)
            .try_into()
            .unwrap_or(u64::MAX)
    }
}

impl HostWallClock for SimulatedClock {
    fn resolution(&self) -> Duration {
        Duration::from_millis(1)
    }

    fn now(&self) -> Duration {
        /// The start of the year 2000.
        const START: Duration = Duration::from_secs(946_684_800);
        START + self.0.elapsed()
    }
}
