//! Every limit: its key, its default, its allowed range, and what it applies to.

use std::ops::RangeInclusive;

use bindery_manager::PackageLimits;

use crate::package::toml::reader::{Shape, Value};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;
const TIB: u64 = 1 << 40;

/// A limit's unit, and the values that it may take.
pub(crate) enum LimitRange {
    Bytes(RangeInclusive<u64>),
    Count(RangeInclusive<u32>),
}
use LimitRange::{Bytes, Count};

/// From one page of WebAssembly memory, to a size whose sums cannot overflow.
const MEMORY: LimitRange = Bytes(64 * KIB..=64 * TIB);
/// Lengths inside a message are 32 bits wide.
const BUFFER: LimitRange = Bytes(64..=GIB);
/// The component model numbers a guest's handles in 28 bits.
const MAX_COUNT: u32 = 100_000_000;

/// Declares each limit once, so that its field, key, default and range cannot drift apart.
macro_rules! limits {
    ($($(#[$doc:meta])* $field:ident: $key:literal = $default:expr, $allowed:expr;)*) => {
        /// Sizes are in bytes. A limit applies to each process, unless its comment says otherwise.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) struct Limits {
            $($(#[$doc])* pub $field: usize,)*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($field: saturate($default),)* }
            }
        }

        pub(super) const LIMITS: Shape = Shape::new("[limits]", &[$($key),*]);

        impl Limits {
            pub(crate) fn fields(&mut self) -> Vec<(&'static str, LimitRange, &mut usize)> {
                vec![$(($key, $allowed, &mut self.$field)),*]
            }
        }
    };
}

limits! {
    memory: "memory" = 256 * MIB, MEMORY;
    /// Applies to the whole host.
    total_memory: "total-memory" = 8 * GIB, MEMORY;
    /// Fits in a `u32`, as do `intent`, `one_way_bytes` and every count.
    message: "message" = 16 * MIB, BUFFER;
    /// Each nested call needs its own stack, so the range is narrow.
    call_depth: "call-depth" = 32, Count(1..=256);
    /// The calls that an async process has started and not yet answered.
    concurrent_calls: "concurrent-calls" = 1024, Count(1..=MAX_COUNT);
    /// The streams and futures that a process has received and not yet dropped. It is well below
    /// `handles`, since each may hold a task of its writer.
    streams: "streams" = 2048, Count(1..=MAX_COUNT);
    /// Each callback and call has a stack of its own. The size is the same for the whole host.
    stack: "stack" = 4 * MIB, Bytes(64 * KIB..=GIB);
    connections: "connections" = 3000, Count(1..=MAX_COUNT);
    /// Applies to the whole host.
    processes: "processes" = 6000, Count(1..=MAX_COUNT);
    /// Applies to the whole host.
    cached_processes: "cached-processes" = 32, Count(0..=MAX_COUNT);
    /// References to binders and resources. See also [`Limits::wasi_handles`].
    handles: "handles" = 10_000, Count(1..=MAX_COUNT);
    objects: "objects" = 10_000, Count(1..=MAX_COUNT);
    death_links: "death-links" = 10_000, Count(1..=MAX_COUNT);
    timers: "timers" = 10_000, Count(1..=MAX_COUNT);
    /// Files, folders, listings and sockets.
    open_files: "open-files" = 256, Count(1..=MAX_COUNT);
    /// Web requests whose responses have not yet arrived whole.
    http_requests: "http-requests" = 128, Count(1..=MAX_COUNT);
    /// Applies to each listener.
    http_connections: "http-connections" = 4096, Count(1..=MAX_COUNT);
    /// Requests that wait for a worker. Applies to each pair of listener and service.
    http_queue: "http-queue" = 1024, Count(0..=MAX_COUNT);
    /// Applies to each pair of package and user.
    data: "data" = GIB, MEMORY;
    /// Applies to each pair of sender and receiver.
    one_way_calls: "one-way-calls" = 1024, Count(1..=MAX_COUNT);
    /// Applies to each pair of sender and receiver.
    one_way_bytes: "one-way-bytes" = 16 * MIB, BUFFER;
    /// The same for the whole host.
    intent: "intent" = 64 * KIB, BUFFER;
    /// Applies to each package.
    bindings: "bindings" = 10_000, Count(1..=MAX_COUNT);
    /// Applies to each package.
    pending_starts: "pending-starts" = 1000, Count(1..=MAX_COUNT);
}

const HOST_WIDE: [&str; 6] = [
    "http-connections",
    "total-memory",
    "processes",
    "cached-processes",
    "intent",
    "stack",
];

#[derive(PartialEq)]
pub(super) enum Scope {
    Host,
    Package,
}

impl Limits {
    /// At least 1 MiB, so that WASI and `bindery:os` work even if `limits.message` is very low.
    pub(crate) fn bytes_per_host_call(&self) -> usize {
        self.message.max(1 << 20)
    }

    /// How many handles a process may hold to WASI's resources and the embedding program's.
    pub(crate) fn wasi_handles(&self) -> usize {
        /// A socket, its two streams, and a pollable for each of the three.
        const PER_OPEN_FILE: usize = 6;
        self.handles + PER_OPEN_FILE * self.open_files
    }

    /// How many entries wasmtime may keep for an async process's tasks, calls, streams and futures.
    pub(crate) fn task_handles(&self) -> usize {
        /// None of those takes more.
        const ENTRIES_EACH: usize = 5;
        ENTRIES_EACH * (self.handles + self.concurrent_calls + self.streams)
    }

    pub(crate) fn for_manager(&self) -> PackageLimits {
        PackageLimits {
            connections: self.connections,
            timers: self.timers,
            bindings: self.bindings,
            pending_starts: self.pending_starts,
        }
    }

    /// Replaces the limits that `table` states.
    pub(super) fn overlay(&mut self, table: Option<Value<'_>>, scope: Scope) {
        let Some(table) = table.and_then(|table| table.table(&LIMITS)) else {
            return;
        };
        for (key, allowed, field) in self.fields() {
            let Some(value) = table.get(key) else {
                continue;
            };
            if scope == Scope::Package && HOST_WIDE.contains(&key) {
                value.refuse_key(
                    format!("`{key}` limits the whole host, so one package cannot have its own"),
                    "move it to [limits]",
                );
                continue;
            }
            let stated = match allowed {
                Bytes(range) => value.size(range),
                Count(range) => value.count(range).map(u64::from),
            };
            *field = stated.map_or(*field, saturate);
        }
    }
}

fn saturate(value: u64) -> usize {
    usize::try_from(value).unwrap_or(usize::MAX)
}
