//! Runs an async process: one task of the host that stays in wasmtime's event loop for life.
//!
//! The [`Scheduler`] runs inside the loop, and starts the queued jobs. The loop is left only for
//! what needs the whole Store.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker};

use bindery_manager::CallbackResult;
use futures::future::BoxFuture;
use tokio::sync::oneshot;
use wasmtime::component::{Accessor, ResourceAny};
use wasmtime::{AsContextMut, Store};
use wasmtime_wasi::I32Exit;

use super::own_wakes::absorb_own_wakes;
use super::pacer::Pacer;
use super::scheduler::Scheduler;
use super::watchdog::supervise;
use super::{Ended, Guest, HostRequest, Instance, Job, Process, State, notices};
use crate::kernel::call::connect_sent_streams;
use crate::model::{EventKind, RemoteError};

/// An async process's part of its state.
#[derive(Default)]
pub(super) struct LoopState {
    /// The jobs that are not calls. They run one at a time, and neither kind waits for the other.
    pub others: VecDeque<Job>,
    /// Wakes the scheduler.
    pub waker: Option<Waker>,
    pub calls_in_flight: usize,
    /// Whether no job is running.
    pub is_idle: bool,
    has_warned_of_blocking: bool,
    /// The request that a worker is serving.
    pub request: Option<Arc<dyn HostRequest>>,
}

/// Work that needs the whole Store. The guest's tasks wait meanwhile.
pub(super) enum Exit {
    Instantiate(usize),
    Destroy(usize, ResourceAny),
    /// See [`with_whole_store`].
    Host(HostWork),
    /// Gives a worker a fresh instance.
    ReplaceStore,
}

type HostWork = Box<dyn for<'a> FnOnce(&'a mut Guest) -> BoxFuture<'a, ()> + Send>;

impl State {
    /// Ask only an async process.
    pub(super) fn event_loop(&mut self) -> &mut LoopState {
        self.event_loop.get_or_insert_default()
    }
}

impl Process {
    /// Has its event loop turn once more.
    pub fn wake_event_loop(&self) {
        let waker = self.lock().waker.clone();
        waker.into_iter().for_each(Waker::wake);
    }

    /// Call it when a call to it fails with `deadlock`, which a sync process might have served.
    #[cold]
    pub fn warn_if_blocked_while_async(&self) {
        let is_first = || !mem::replace(&mut self.lock().event_loop().has_warned_of_blocking, true);
        if self.is_async() && is_first() {
            self.emit(|| EventKind::Warning {
                message: "was called while it waited for a function that is not `async`, and an \
                          async process cannot be entered then; make that function `async`, or \
                          give its service a `process` of its own"
                    .into(),
            });
        }
    }

    /// How many calls it has started and not yet answered, if it runs many at once.
    pub fn calls_in_flight(&self) -> usize {
        let state = self.lock();
        (state.event_loop.as_ref()).map_or(state.hosting.calls_in_flight(), |it| it.calls_in_flight)
    }
}

/// Has the loop left for `exit`, and waits until it is back.
pub(super) async fn leave_for(accessor: &Accessor<Guest>, exit: Exit) -> Result<(), Ended> {
    let (done, is_done) = oneshot::channel();
    accessor.with(|mut store| {
        let guest = store.data_mut();
        guest.loop_exits.push_back((exit, done));
        guest.process.wake_event_loop();
    });
    is_done.await.map_err(|_| Ended)
}

/// Lets an `async` import do brief `work` as a sync one would, while the guest's tasks wait.
pub(crate) async fn with_whole_store<T: Send + 'static>(
    accessor: &Accessor<Guest>,
    work: impl for<'a> FnOnce(&'a mut Guest) -> BoxFuture<'a, T> + Send + 'static,
) -> Result<T, Ended> {
    let (sender, outcome) = oneshot::channel();
    let work: HostWork = Box::new(|guest| {
        let work = work(guest);
        Box::pin(async move { drop(sender.send(work.await)) })
    });
    leave_for(accessor, Exit::Host(work)).await?;
    outcome.await.map_err(|_| Ended)
}

/// Runs a process that has booted, until it has been reaped.
pub(super) async fn run(process: Arc<Process>, mut store: Store<Guest>) {
    let error = loop {
        let ran = {
            let pacer = Arc::<Pacer>::default();
            let mut serving = pin!(serve(&mut store, pacer.clone()));
            let work = pin!(poll_fn(|cx| {
                let polled = serving.as_mut().poll(cx);
                pacer.note_pause(cx);
                polled
            }));
            absorb_own_wakes(pin!(supervise(&process, work))).await
        };
        if let Err(error) = ran {
            break error;
        }
        let component = store.data().first_component;
        store = process.replace_store(store);
        if let Err(error) = supervise(&process, pin!(Guest::boot(&mut store, component))).await {
            break error;
        }
        process.submit(Job::TakeFromPool);
    };
    let guest = store.data_mut();
    // A command that calls `exit` ends the whole loop, and not only its own task.
    if let (Some(I32Exit(code)), true) = (error.downcast_ref(), guest.is_running_command) {
        guest.handles.clear();
        let exited = CallbackResult::Exit(*code as u8);
        (process.system).manage(|manager, now| manager.finish_callback(process.id, exited, now));
    }
    let (at_fault, others) = (
        guest.frame.caller.call().cloned(),
        guest.tasks().unanswered(),
    );
    let request = process.lock().event_loop().request.take();
    process.reap(store, Some(error));
    at_fault.inspect(|call| call.fail(process.failure_of_running_call()));
    request.inspect(|it| it.fail(process.failure_of_running_call()));
    for call in others {
        call.fail(RemoteError::DeadObject);
    }
}

/// Returns only for an error, or to have the Store replaced.
async fn serve(store: &mut Store<Guest>, pacer: Arc<Pacer>) -> wasmtime::Result<()> {
    store.spawn(Scheduler {
        pacer: pacer.clone(),
    })?;
    loop {
        // wasmtime polls this at each turn of its loop, before it runs the next task.
        let each_turn = async |accessor: &Accessor<Guest>| {
            let turn = poll_fn(|_| {
                accessor.with(|mut store| {
                    if store.data_mut().end_turn()? {
                        pacer.note_guest_has_run();
                    }
                    connect_sent_streams(&mut store.as_context_mut())?;
                    let exit = store.data_mut().loop_exits.pop_front();
                    exit.map_or(Poll::Pending, |it| Poll::Ready(wasmtime::error::Ok(it)))
                })
            });
            turn.await
        };
        let (exit, done) = store.run_concurrent(each_turn).await??;
        let mut store = store.as_context_mut();
        match exit {
            Exit::Instantiate(component) => Instance::make(&mut store, component).await?,
            Exit::Destroy(component, resource) => {
                notices::destroy_resource(store, component, resource).await?
            }
            // The guest has cancelled it, and may have dropped what it was for.
            Exit::Host(_) if done.is_closed() => {}
            Exit::Host(work) => {
                let guest = store.data_mut();
                let process = &guest.process;
                (process.meter).begin(Some(process.timeouts.call), process.system.tick());
                work(guest).await;
            }
            Exit::ReplaceStore => return Ok(()),
        }
        let _ = done.send(());
    }
}
