//! One-way calls, which queue up to a bound for each sender and receiver.

use std::fmt::Display;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::wait::Waiting;
use super::{Failure, Handle, Node, Request, serve};
use crate::load::Function;
use crate::parcel::Parcel;
use crate::process::{Caller, Ended, GuestStore, Job, Process};
use crate::remote::Receipt;
use crate::{EventKind, RemoteError};

/// How long a sender that is not a client waits for a full queue to half empty.
const PATIENCE: Duration = Duration::from_secs(1);
/// What a queued call costs besides its arguments.
const OVERHEAD: usize = size_of::<Job>() + Parcel::<Handle>::EMPTY_SIZE;

/// A receiver's account of the one-way calls that it has yet to run.
#[derive(Default)]
pub(crate) struct Lanes {
    by_sender: FxHashMap<u64, Lane>,
    bytes: usize,
    /// How many calls have ever been queued, and how many of those have run to their end.
    pub posted: u64,
    pub finished: u64,
}

struct Lane {
    sender: Arc<Process>,
    calls: usize,
    bytes: usize,
    by_object: FxHashMap<u64, u32>,
    /// The sender's calls are dropped until the lane has half emptied.
    shedding: bool,
    wakers: Vec<Waker>,
}

#[derive(Clone, Copy)]
enum Room {
    Any,
    Half,
}

impl Lanes {
    fn has_room(&self, room: Room, sender: &Process, receiver: &Process, size: usize) -> bool {
        let Some(lane) = self.by_sender.get(&sender.serial) else {
            return true;
        };
        let (calls, bytes) = (receiver.limits.one_way_calls, receiver.limits.one_way_bytes);
        match room {
            Room::Any => lane.calls < calls && lane.bytes + size <= bytes,
            Room::Half => {
                lane.calls <= calls / 2 && lane.bytes <= bytes / 2 && lane.bytes + size <= bytes
            }
        }
    }

    /// Whether a call has left the queue, and not yet ended.
    pub fn is_running_one(&self) -> bool {
        let queued: usize = self.by_sender.values().map(|lane| lane.calls).sum();
        self.posted > self.finished + queued as u64
    }

    /// Gives the senders back their share, and lets those who wait see that the receiver is dead.
    pub fn close(self) {
        for lane in self.by_sender.into_values() {
            lane.sender.bytes_sent.fetch_sub(lane.bytes, Relaxed);
            lane.wakers.into_iter().for_each(Waker::wake);
        }
    }
}

impl Node {
    /// How many one-way calls from `sender` this object has yet to run.
    pub fn backlog(&self, sender: &Process) -> u32 {
        let state = self.owner.lock();
        let lane = state.lanes.by_sender.get(&sender.serial);
        lane.and_then(|lane| lane.by_object.get(&self.id).copied())
            .unwrap_or(0)
    }
}

fn cost(request: &Request) -> usize {
    request.args.size() + OVERHEAD
}

/// Queues the call, or gives it back if its lane is full.
#[inline]
fn try_post(
    sender: &Arc<Process>,
    receiver: &Arc<Process>,
    request: Request,
    receipt: Option<Box<Receipt>>,
) -> Result<Option<Request>, Failure> {
    let size = cost(&request);
    let mut state = receiver.lock();
    if receiver.is_dead() {
        return Err(RemoteError::DeadObject.into());
    }
    let lanes = &mut state.lanes;
    if lanes
        .by_sender
        .get(&sender.serial)
        .is_some_and(|lane| lane.shedding)
    {
        if !lanes.has_room(Room::Half, sender, receiver, size) {
            return Err(queue_full());
        }
    } else if !lanes.has_room(Room::Any, sender, receiver, size) {
        return Ok(Some(request));
    }
    // Without these, many lanes together could hold far more than any guest may.
    if lanes.bytes > receiver.limits.memory
        || sender.bytes_sent.load(Relaxed) > sender.limits.memory
    {
        let why = "the one-way calls queued for the receiver, or by the sender's package, passed `limits.memory`";
        return Err(RemoteError::TooLarge(why.into()).into());
    }
    lanes.posted += 1;
    lanes.bytes += size;
    sender.bytes_sent.fetch_add(size, Relaxed);
    let lane = lanes
        .by_sender
        .entry(sender.serial)
        .or_insert_with(|| Lane {
            sender: sender.clone(),
            calls: 0,
            bytes: 0,
            by_object: FxHashMap::default(),
            shedding: false,
            wakers: Vec::new(),
        });
    lane.shedding = false;
    lane.calls += 1;
    lane.bytes += size;
    *lane.by_object.entry(request.target().id).or_default() += 1;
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

fn poll_room(room: Room, sender: &Process, request: &Request, cx: &Context) -> Poll<()> {
    let receiver = &request.target().owner;
    let lanes = &mut receiver.lock().lanes;
    let has_room = lanes.has_room(room, sender, receiver, cost(request));
    match lanes.by_sender.get_mut(&sender.serial) {
        Some(lane) if !has_room => {
            if !lane.wakers.iter().any(|waker| waker.will_wake(cx.waker())) {
                lane.wakers.push(cx.waker().clone());
            }
            Poll::Pending
        }
        _ => Poll::Ready(()),
    }
}

pub(super) async fn post_from_guest(
    sender: &Arc<Process>,
    serving: &Caller,
    function: &Function,
    args: Result<Parcel<Handle>, Failure>,
) -> Result<(), Ended> {
    sender.check_alive()?;
    let args = match args {
        Ok(args) => args,
        // Arguments that were too large to read name no receiver.
        Err(error) => {
            report_drop(sender, sender, function, &error);
            return Ok(());
        }
    };
    let receiver = &args.handles[0].node.owner.clone();
    let request = Request::new(sender, None, function, args);
    let posted = match request.and_then(|request| try_post(sender, receiver, request, None)) {
        Ok(Some(request)) => {
            Box::pin(post_when_there_is_room(sender, receiver, serving, request)).await?
        }
        posted => posted.map(drop),
    };
    if let Err(error) = posted {
        report_drop(sender, receiver, function, &error);
    }
    Ok(())
}

async fn post_when_there_is_room(
    sender: &Arc<Process>,
    receiver: &Arc<Process>,
    serving: &Caller,
    request: Request,
) -> Result<Result<(), Failure>, Ended> {
    let system = &sender.system;
    let is_client = match &receiver.peer {
        Some(peer) => peer.has_client(sender),
        None => system.manage(|manager, _| manager.is_bound_to(sender.id, receiver.id)),
    };
    let (room, patience) = if is_client {
        (Room::Any, sender.call_timeout(receiver))
    } else {
        (Room::Half, PATIENCE)
    };
    let Some(waiting) = Waiting::unless_ring(sender, serving.call(), receiver)? else {
        return Ok(Err(RemoteError::Deadlock.into()));
    };
    let has_room = poll_fn(|cx| poll_room(room, sender, &request, cx));
    if waiting
        .until(tokio::time::timeout(patience, has_room))
        .await?
        .is_err()
    {
        if is_client {
            return Ok(Err(RemoteError::TimedOut.into()));
        }
        if let Some(lane) = receiver.lock().lanes.by_sender.get_mut(&sender.serial) {
            lane.shedding = true;
        }
    }
    Ok(try_post(sender, receiver, request, None)
        .and_then(|left| left.map_or(Ok(()), |_| Err(queue_full()))))
}

/// The operator waits for room like any client, but hears of a failure.
pub(crate) async fn post_from_operator(
    operator: &Arc<Process>,
    request: Request,
) -> Result<(), Failure> {
    let receiver = &request.target().owner.clone();
    let Some(mut request) = try_post(operator, receiver, request, None)? else {
        return Ok(());
    };
    let posted = async move {
        loop {
            poll_fn(|cx| poll_room(Room::Any, operator, &request, cx)).await;
            match try_post(operator, receiver, request, None)? {
                Some(again) => request = again,
                None => return Ok(()),
            }
        }
    };
    let timeout = operator.call_timeout(receiver);
    Box::pin(tokio::time::timeout(timeout, posted))
        .await
        .unwrap_or_else(|_| Err(RemoteError::TimedOut.into()))
}

/// The sender's own host keeps it within its bound, so there is no waiting here.
pub(crate) fn post_from_peer(
    sender: &Arc<Process>,
    target: &Node,
    key: u128,
    request: Result<Request, Failure>,
    receipt: Box<Receipt>,
) {
    let error =
        match request.and_then(|request| try_post(sender, &target.owner, request, Some(receipt))) {
            Ok(None) => return,
            Ok(Some(_)) => queue_full(),
            Err(error) => error,
        };
    match target.offer.with_key(key) {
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
    if let Err(error) = serve(store, receiver, request, Caller::OneWay(sender.clone())).await? {
        let export = &receiver.package().components[component].exports[index];
        report_drop(&sender, receiver, &export.function, &error);
    }
    receiver.lock().lanes.finished += 1;
    Ok(())
}

/// For a call that was still queued when its receiver died. That is reported only in a shutdown,
/// when the death itself is not news.
pub(crate) fn abandon_one_way(sender: &Process, request: &Request) {
    let target = request.target();
    let is_shutting_down = sender.system.records().manager.is_shutting_down();
    if let (true, Some(function)) = (is_shutting_down, target.offer.at(request.function)) {
        let why = "the host shut down before its turn came; see `timeouts.shutdown`";
        let error = RemoteError::Unavailable(why.into());
        report_drop(sender, &target.owner, function, &error);
    }
}

/// Makes room for the next call, as this one begins.
pub(crate) fn leave_lane(sender: &Process, request: &Request) {
    let (target, size) = (request.target(), cost(request));
    let mut state = target.owner.lock();
    let lanes = &mut state.lanes;
    let Some(lane) = lanes.by_sender.get_mut(&sender.serial) else {
        return;
    };
    lanes.bytes -= size;
    sender.bytes_sent.fetch_sub(size, Relaxed);
    lane.calls -= 1;
    lane.bytes -= size;
    match lane.by_object.get_mut(&target.id) {
        Some(calls) if *calls > 1 => *calls -= 1,
        _ => drop(lane.by_object.remove(&target.id)),
    }
    let wakers = std::mem::take(&mut lane.wakers);
    if lane.calls == 0 {
        lanes.by_sender.remove(&sender.serial);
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
