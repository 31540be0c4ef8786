//! Runs processes, and routes calls between them.
//!
//! The crate `bindery-manager` decides what must happen: which process starts, which callback is
//! due, who is killed. It does no I/O. The kernel carries those decisions out, in three parts that
//! are the only modules of the library to import each other.
//!
//! | Part | Holds |
//! | --- | --- |
//! | [`system`] | The manager, behind one lock, and the events that the host reports |
//! | [`process`] | One sandbox: its wasmtime `Store`, its queue of jobs, its deadline and its death |
//! | [`call`] | The way of a call from one process to another, and the objects that calls go to |
//!
//! Higher layers plug in through traits: [`Capability`] for what guests import,
//! [`HostRequest`](process::HostRequest) for HTTP, and [`RemoteHosts`] and [`RemoteProcess`] for other hosts.
//!
//! Three words recur. The *records* are the manager and the live objects that its ids stand for.
//! A *node* is what a call goes to: an object, a service or a resource in some process. A *frame*
//! is one entry into a guest, for a call or a callback.
//!
//! # Who runs a guest
//!
//! A process has no task of its own. Its `Store` lies in its state while it is idle, and whoever
//! takes it out runs the guest. That is the caller's task if a call finds the process idle, and
//! otherwise a task that lasts until the queue is empty. No lock is held while a guest runs.
//! If a guest runs for long, its task waits for turns on a thread of lower priority.
//!
//! An *async* process is the exception: one task holds its `Store` for life, and runs many calls.
//!
//! # Lock order
//!
//! A lock may be taken only while holding locks above it in this list.
//!
//! 1. The *records* ([`System::with_records`]) or the *wait graph* ([`System::lock_wait_graph`]),
//!    but never both.
//! 2. The state of one process ([`Process::lock`]), and never of two local processes at once.
//! 3. The kernel's other locks: in a [`Call`], a pipe, a direct connection, the history, the observers and
//!    the list of recently called processes. Nothing above is locked under these.
//!
//! Dropping a node locks the state of its owner, and so may spawning a task or entering the
//! manager. Do none of those while a process's state is locked. Observers are called under any of
//! these locks, which is why they must not use the host.
//!
//! # The wait graph
//!
//! A process runs one job at a time, so processes that wait for each other in a cycle would wait
//! for ever. The kernel keeps a graph of who waits for whom, and fails with `deadlock` the call
//! that would close a cycle. An edge is a [`Call`] in its caller's `waiting` field. A wait for a
//! service to start, or for space in a one-way queue, uses a `Call` that is never sent.
//!
//! 1. **A process has at most one edge**, that of its innermost frame. Looking for a cycle is
//!    therefore a walk along one chain. It branches only at a pool, whose queued calls wait for any
//!    one of its workers.
//! 2. **An edge counts only until its call is settled**: answered, or given up by its caller.
//! 3. **A call to an idle process needs no edge until something blocks.** The callee runs on the
//!    caller's task, so the end of that chain is running, and no cycle passes through it. Most calls
//!    finish in their first poll and never touch the graph. Before any call is queued, the edges of
//!    the whole chain of calls on its task are published.
//! 4. **Looking for a cycle and acting on the result are one step**, under the graph's lock. So of
//!    two waits that close a cycle together, exactly one fails.
//! 5. **A call back is not a cycle if it descends from the call that its callee's innermost frame
//!    waits for.** It runs as a *nested* call, on top of that frame. It still fails with `deadlock`
//!    if it would enter a component that already has a frame and is not `reentrant`.
//! 6. **The graph ends at this host.** A cycle through another host is not seen, so every call to
//!    another host has a time limit.
//! 7. **A call to an `async` import is no edge**, since its caller serves other calls meanwhile. It
//!    has a time limit too. A call to any other import is an edge even in an async process, which
//!    takes no nested call.
//!
//! [`System::with_records`]: system::System::with_records
//! [`System::lock_wait_graph`]: system::System::lock_wait_graph
//! [`Process::lock`]: process::Process::lock
//! [`Call`]: call::Call

pub(crate) mod call;
mod capability;
mod error;
pub(crate) mod package;
pub(crate) mod process;
mod remote;
pub(crate) mod system;

pub(crate) use capability::{Capability, CapabilityStates};
pub(crate) use error::{Ended, GuestError, GuestResult};
pub(crate) use remote::{Attachment, RemoteHosts, RemoteProcess};
