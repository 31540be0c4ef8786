//! One-way calls. Each sender has its own bounded queue at each receiver.
//!
//! When its queue is full, a client of the receiver waits for space, which gives back-pressure. Any
//! other sender, such as a service that calls a listener, waits briefly and then has its calls
//! dropped, so that one slow listener cannot stall it.

use std::fmt::Display;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bindery_parcel::Parcel;
use rustc_hash::FxHashMap;

use super::wait::{Wait, Waiting};
use super::{Failure, Handle, Node, Reply, Request, serve};
use crate::component::Function;
use crate::kernel::GuestError::Returned;
use crate::kernel::process::{Caller, GuestStore, Job, Kind, Process};
use crate::kernel::{Attachment, GuestResult};
use crate::model::{EventKind, RemoteError};

/// How long a sender that is not a client waits for a full queue to become half empty.
const MAX_WAIT_OF_NON_CLIENT: Duration = Duration::from_secs(1);
/// What a queued call costs besides its arguments: about the size of its job and of an empty
/// parcel. It decides which calls a full queue drops, so it must not vary with the build.
const BYTES_PER_QUEUED_CALL: usize = 96;

/// Counts a receiver's pending one-way calls for each sender. The calls themselves are in its queue
/// of jobs.
#[derive(Default)]
pub(crate) struct OneWayQueues {
    by_sender: FxHashMap<u64, SenderQueue>,
    bytes: usize,
    /// How many calls have ever been queued.
    pub posted: u64,
}

struct SenderQueue {
    sender: Arc<Process>,
    calls: usize,
    bytes: usize,
    by_object: FxHashMap<u64, u32>,
    /// While this is set, the sender's calls are dropped. It is cleared once the queue is half
    /// empty.
    shedding: bool,
    wakers: Vec<Waker>,
}

#[derive(Clone, Copy)]
enum FreeSpace {
    ForOneCall,
    Half,
}

impl OneWayQueues {
    fn has_space(
        &self,
        needed: FreeSpace,
        sender: &Process,
        receiver: &Process,
        size: usize,
    ) -> bool {
        let Some(queue) = self.by_sender.get(&sender.serial) else {
            return true;
        };
        let (calls, bytes) = (receiver.limits.one_way_calls, receiver.limits.one_way_bytes);
        match needed {
            FreeSpace::ForOneCall => queue.calls < calls && queue.bytes + size <= bytes,
            FreeSpace::Half => {
                queue.calls <= calls / 2 && queue.bytes <= bytes / 2 && queue.bytes + size <= bytes
            }
        }
    }

    /// How many of `sender`'s calls to this object have yet to run.
    pub fn backlog(&self, sender: &Process, object: &Node) -> u32 {
        let queue = self.by_sender.get(&sender.serial);
        queue
            .and_then(|queue| queue.by_object.get(&object.id).copied())
            .unwrap_or(0)
    }

    /// Whether a call has left the queue, and not yet ended.
    pub fn is_running_one(&self, finished: u64) -> bool {
        let queued: usize = self.by_sender.values().map(|queue| queue.calls).sum();
        self.posted > finished + queued as u64
    }

    /// The receiver has died: refunds the senders' bytes, and wakes those that wait for space.
    pub fn close(self) {
        for queue in self.by_sender.into_values() {
            queue
                .sender
                .package_queued_bytes
                .fetch_sub(queue.bytes, Relaxed);
            queue.wakers.into_iter().for_each(Waker::wake);
        }
    }
}

fn cost(request: &Request) -> usize {
    request.args.size() + BYTES_PER_QUEUED_CALL
}

/// Queues the call, or returns it if the sender's queue is full.
#[inline]
fn try_post(
    sender: &Arc<Process>,
    receiver: &Arc<Process>,
    request: Request,
    receipt: Option<Attachment>,
) -> Result<Option<Request>, Failure> {
    let size = cost(&request);
    let mut state = receiver.lock();
    if receiver.is_dead() || state.is_closing() {
        return Err(RemoteError::DeadObject.into());
    }
    let queues = &mut state.one_way;
    if queues
        .by_sender
        .get(&sender.serial)
        .is_some_and(|queue| queue.shedding)
    {
        if !queues.has_space(FreeSpace::Half, sender, receiver, size) {
            return Err(queue_full());
        }
    } else if !queues.has_space(FreeSpace::ForOneCall, sender, receiver, size) {
        return Ok(Some(request));
    }
    // Each queue is bounded, but many queues together could hold far more memory than any guest
    // may.
    if queues.bytes > receiver.limits.memory
        || sender.package_queued_bytes.load(Relaxed) > sender.limits.memory
    {
        let why = "the one-way calls queued for the receiver, or by the sender's package, passed `limits.memory`";
        return Err(RemoteError::TooLarge(why.into()).into());
    }
    queues.posted += 1;
    queues.bytes += size;
    sender.package_queued_bytes.fetch_add(size, Relaxed);
    let queue = queues
        .by_sender
        .entry(sender.serial)
        .or_insert_with(|| SenderQueue {
            sender: sender.clone(),
            calls: 0,
            bytes: 0,
            by_object: FxHashMap::default(),
            shedding: false,
            wakers: Vec::new(),
        });
    queue.shedding = false;
    queue.calls += 1;
    queue.bytes += size;
    *queue.by_object.entry(request.target().id).or_default() += 1;
    state.traffic.of(sender).calls += 1;
    receiver.submit_locked(
        state,
        Job::OneWay {
            request,
            sender: sender.clone(),
            receipt,
        },
    );
    Ok(None)
}

fn queue_full() -> Failure {
    let why = "the receiver's queue is full; see `limits.one-way-calls` and `limits.one-way-bytes`";
    RemoteError::TooLarge(why.into()).into()
}

fn poll_space(needed: FreeSpace, sender: &Process, request: &Request, cx: &Context) -> Poll<()> {
    let receiver = &request.target().owner;
    let queues = &mut receiver.lock().one_way;
    let has_space = queues.has_space(needed, sender, receiver, cost(request));
    match queues.by_sender.get_mut(&sender.serial) {
        Some(queue) if !has_space => {
            if !queue.wakers.iter().any(|waker| waker.will_wake(cx.waker())) {
                queue.wakers.push(cx.waker().clone());
            }
            Poll::Pending
        }
        _ => Poll::Ready(()),
    }
}

pub(super) async fn post_from_guest(
    sender: &Arc<Process>,
    wait: Wait<'_>,
    function: &Function,
    args: GuestResult<Parcel<Handle>, Failure>,
) -> wasmtime::Result<()> {
    sender.check_alive()?;
    let args = match args {
        Ok(args) => args,
        // The arguments were too large to read, so the receiver is not known.
        Err(error) => {
            report_drop(sender, sender, function, &*error.or_trap()?);
            return Ok(());
        }
    };
    let receiver = &args.handles[0].node.owner.clone();
    let request = Request::new(sender, None, function, args);
    let posted = match request.and_then(|request| try_post(sender, receiver, request, None)) {
        Ok(Some(request)) => {
            Box::pin(post_when_there_is_space(sender, receiver, wait, request)).await
        }
        posted => posted.map(drop).map_err(Returned),
    };
    if let Err(error) = posted {
        report_drop(sender, receiver, function, &*error.or_trap()?);
    }
    Ok(())
}

async fn post_when_there_is_space(
    sender: &Arc<Process>,
    receiver: &Arc<Process>,
    wait: Wait<'_>,
    request: Request,
) -> GuestResult<(), Failure> {
    let system = &sender.system;
    let is_client = match &receiver.kind {
        Kind::Remote(remote) => remote.has_client(sender),
        Kind::Guest(_) | Kind::Pool(_) | Kind::Operator | Kind::System(_) => {
            system.manage(|manager, _| manager.is_bound_to(sender.id, receiver.id))
        }
    };
    let (needed, time_limit) = if is_client {
        (FreeSpace::ForOneCall, sender.call_timeout(receiver))
    } else {
        (FreeSpace::Half, MAX_WAIT_OF_NON_CLIENT)
    };
    let waiting = match wait {
        Wait::Blocking(serving) => match Waiting::unless_cycle(sender, serving, receiver)? {
            None => return Err(Returned(RemoteError::Deadlock.into())),
            waiting => waiting,
        },
        // Another of the sender's tasks may take the space first, so it tries until it succeeds.
        Wait::Concurrent if is_client => {
            return post_with_patience(sender, request).await.map_err(Returned);
        }
        Wait::Concurrent => None,
    };
    let has_space = poll_fn(|cx| poll_space(needed, sender, &request, cx));
    let has_space = tokio::time::timeout(time_limit, has_space);
    let waited = match waiting {
        Some(waiting) => waiting.until(has_space).await?,
        None => has_space.await,
    };
    if waited.is_err() {
        if is_client {
            return Err(Returned(RemoteError::TimedOut.into()));
        }
        if let Some(queue) = receiver.lock().one_way.by_sender.get_mut(&sender.serial) {
            queue.shedding = true;
        }
    }
    match try_post(sender, receiver, request, None).map_err(Returned)? {
        None => Ok(()),
        Some(_) => Err(Returned(queue_full())),
    }
}

/// Waits for space like any client, and gives an error where a guest's call would be dropped.
pub(crate) async fn post_with_patience(
    sender: &Arc<Process>,
    request: Request,
) -> Result<(), Failure> {
    let receiver = &request.target().owner.clone();
    let Some(mut request) = try_post(sender, receiver, request, None)? else {
        return Ok(());
    };
    let posted = async move {
        loop {
            poll_fn(|cx| poll_space(FreeSpace::ForOneCall, sender, &request, cx)).await;
            match try_post(sender, receiver, request, None)? {
                Some(again) => request = again,
                None => return Ok(()),
            }
        }
    };
    let timeout = sender.call_timeout(receiver);
    Box::pin(tokio::time::timeout(timeout, posted))
        .await
        .unwrap_or_else(|_| Err(RemoteError::TimedOut.into()))
}

/// The sender's own host applies the back-pressure, so this never waits.
pub(crate) fn post_from_remote(
    sender: &Arc<Process>,
    target: &Node,
    key: u128,
    request: Result<Request, Failure>,
    receipt: Attachment,
) {
    let error =
        match request.and_then(|request| try_post(sender, &target.owner, request, Some(receipt))) {
            Ok(None) => return,
            Ok(Some(_)) => queue_full(),
            Err(error) => error,
        };
    match target.table.with_key(key) {
        Some(function) => report_drop(sender, &target.owner, function, &error),
        None => report_drop(sender, &target.owner, &"an unknown function", &error),
    }
}

pub(crate) async fn serve_one_way(
    store: &mut GuestStore<'_>,
    receiver: &Arc<Process>,
    request: Request,
    sender: Arc<Process>,
) -> wasmtime::Result<()> {
    let (component, index) = (request.target().component, request.function);
    let reply = serve(store, receiver, request, Caller::OneWay(sender.clone())).await?;
    finish_one_way(&sender, receiver, component, index, reply);
    Ok(())
}

/// `index` is that of the component's export that has run.
#[inline]
pub(super) fn finish_one_way(
    sender: &Process,
    receiver: &Process,
    component: usize,
    index: usize,
    reply: Reply,
) {
    if let Err(error) = reply {
        let export = &receiver.package().components[component].exports[index];
        report_drop(sender, receiver, &export.function, &error);
    }
    receiver.one_way_finished.fetch_add(1, Relaxed);
}

/// A call was still queued when its receiver died. This is reported only during a shutdown; at
/// other times the report of the death explains it.
pub(crate) fn abandon_one_way(sender: &Process, request: &Request) {
    let target = request.target();
    let is_shutting_down = sender.system.records().manager.is_shutting_down();
    if let (true, Some(function)) = (is_shutting_down, target.table.at(request.function)) {
        let why = "the host shut down before its turn came; see `timeouts.shutdown`";
        let error = RemoteError::Unavailable(why.into());
        report_drop(sender, &target.owner, function, &error);
    }
}

/// Drops a queued call that no worker can run.
pub(crate) fn refuse_one_way(sender: &Process, request: &Request, error: &RemoteError) {
    let target = request.target();
    dequeue_one_way(sender, request);
    target.owner.one_way_finished.fetch_add(1, Relaxed);
    if let Some(function) = target.table.at(request.function) {
        report_drop(sender, &target.owner, function, error);
    }
}

/// Frees the call's space in its sender's queue, as the call begins to run.
pub(crate) fn dequeue_one_way(sender: &Process, request: &Request) {
    let (target, size) = (request.target(), cost(request));
    let mut state = target.owner.lock();
    let queues = &mut state.one_way;
    let Some(queue) = queues.by_sender.get_mut(&sender.serial) else {
        return;
    };
    queues.bytes -= size;
    sender.package_queued_bytes.fetch_sub(size, Relaxed);
    queue.calls -= 1;
    queue.bytes -= size;
    match queue.by_object.get_mut(&target.id) {
        Some(calls) if *calls > 1 => *calls -= 1,
        _ => drop(queue.by_object.remove(&target.id)),
    }
    let wakers = std::mem::take(&mut queue.wakers);
    if queue.calls == 0 {
        queues.by_sender.remove(&sender.serial);
    }
    drop(state);
    wakers.into_iter().for_each(Waker::wake);
}

fn report_drop(sender: &Process, receiver: &Process, function: &dyn Display, error: &RemoteError) {
    if *error == RemoteError::DeadObject {
        return;
    }
    receiver.count_drop(sender);
    sender.emit(|| EventKind::CallDropped {
        function: function.to_string(),
        reason: error.to_string(),
    });
}
