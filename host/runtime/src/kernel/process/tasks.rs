//! The tasks of an async process: one for each call or callback, from its start until its last work.
//!
//! Whenever wasmtime enters the guest, the running task's frame and deadline are swapped in. So the
//! rest of the host asks [`Guest::frame`] who is calling, just as in a sync process.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tokio::sync::Notify;
use wasmtime::CallHook;
use wasmtime::component::GuestTaskId;

use super::watchdog::DeadlineWarning;
use super::{Caller, Ended, Frame, Guest, GuestStore, Work};
use crate::kernel::call::Call;

const MAX_COMPOSED_DEPTH: usize = 64;

/// wasmtime reuses its ids, so this adds a number that is never reused.
#[derive(Clone, Copy)]
pub(crate) struct TaskId(GuestTaskId, u64);

#[derive(Default)]
pub(crate) struct Tasks {
    /// Nothing tells when a task has done its last work, so each stays until its id is reused.
    records: FxHashMap<GuestTaskId, Record>,
    /// Those whose ids were reused before their results were handled.
    displaced: Vec<Record>,
    /// The task whose frame is swapped in. The inner `None` is work that belongs to no known task.
    running: Option<Option<GuestTaskId>>,
    started: u64,
}

struct Record {
    number: u64,
    frame: Frame,
    allowed: Option<Duration>,
    /// How long it has run. None once it has returned: from then on only each turn is limited,
    /// since it may be writing an endless stream.
    spent: Option<Duration>,
    /// See [`Guest::task_deadline_warning`].
    warning: Option<Arc<Notify>>,
}

impl Tasks {
    pub fn add(
        &mut self,
        task: GuestTaskId,
        component: usize,
        caller: Caller,
        work: Work,
        allowed: Option<Duration>,
    ) -> TaskId {
        self.started += 1;
        let record = Record {
            number: self.started,
            frame: Frame {
                component,
                caller,
                work,
                ..Frame::default()
            },
            allowed,
            spent: Some(Duration::ZERO),
            warning: None,
        };
        // The earlier task has ended, but its result may not have been handled yet.
        if let Some(earlier) = self.records.insert(task, record)
            && earlier.spent.is_some()
        {
            self.displaced.push(earlier);
        }
        TaskId(task, self.started)
    }

    /// Notes that a task has returned, and gives its caller. Its later work has none.
    pub fn finish(&mut self, TaskId(task, number): TaskId) -> Caller {
        if let Some(record) = self.records.get_mut(&task).filter(|it| it.number == number) {
            (record.spent, record.frame.spare_call) = (None, None);
            return mem::take(&mut record.frame.caller);
        }
        let index = self.displaced.iter().position(|it| it.number == number);
        index.map_or(Caller::Host, |it| {
            self.displaced.swap_remove(it).frame.caller
        })
    }

    /// Tells the work that a task awaits that the task has little time left.
    pub(super) fn warn(&self, TaskId(task, _): TaskId) {
        let warning = self.records.get(&task).and_then(|it| it.warning.as_ref());
        warning.inspect(|it| it.notify_waiters());
    }

    /// How many have ever started.
    pub fn started(&self) -> u64 {
        self.started
    }

    /// Whether one of the first `count` tasks is a call to `component` that is still wanted.
    pub fn has_wanted_call(&self, component: usize, count: u64) -> bool {
        self.records.values().any(|Record { number, frame, .. }| {
            let is_wanted = match &frame.caller {
                Caller::Waiting(call) => !call.is_settled(),
                caller => caller.process().is_some(),
            };
            is_wanted && frame.component == component && *number <= count
        })
    }

    /// A call from the package that has the most in flight.
    pub fn of_busiest_caller(&self) -> Option<TaskId> {
        let mut counts = BTreeMap::new();
        for (task, record) in &self.records {
            if let Some(caller) = record.frame.caller.process() {
                let task = TaskId(*task, record.number);
                counts
                    .entry(&caller.identity.package)
                    .or_insert((0, task))
                    .0 += 1;
            }
        }
        counts.into_values().max_by_key(|it| it.0).map(|it| it.1)
    }

    /// The calls that have yet to be answered, oldest first, apart from the running task's.
    pub fn unanswered(&self) -> Vec<Arc<Call>> {
        let mut records: Vec<_> = self.records.values().chain(&self.displaced).collect();
        records.sort_by_key(|it| it.number);
        let calls = records.iter().filter_map(|it| it.frame.caller.call());
        calls.cloned().collect()
    }
}

impl Guest {
    /// Ask only an async process.
    pub(crate) fn tasks(&mut self) -> &mut Tasks {
        self.tasks.get_or_insert_default()
    }

    /// As [`deadline_warning`](Self::deadline_warning), for an `async` import. It comes only to a
    /// task whose awaiting counts towards its deadline.
    pub(crate) fn task_deadline_warning(&mut self) -> DeadlineWarning {
        let tasks = self.tasks();
        match tasks
            .running
            .flatten()
            .and_then(|it| tasks.records.get_mut(&it))
        {
            Some(it) => Box::pin(it.warning.get_or_insert_default().clone().notified_owned()),
            None => Box::pin(std::future::pending()),
        }
    }

    /// Makes a task's frame the current one, so that a death is reported as its fault.
    pub(super) fn blame(&mut self, TaskId(task, _): TaskId) {
        self.swap_in(Some(task));
    }

    fn swap_in(&mut self, task: Option<GuestTaskId>) {
        self.swap_out();
        let tasks = self.tasks.get_or_insert_default();
        tasks.running = Some(task);
        let (meter, tick) = (&self.process.meter, self.process.system.tick());
        match task.and_then(|it| tasks.records.get_mut(&it)) {
            Some(record) => {
                self.frame = mem::take(&mut record.frame);
                meter.begin(record.allowed, tick);
                record.spent.inspect(|it| meter.spend(*it));
            }
            None => meter.begin(Some(self.process.timeouts.call), tick),
        }
    }

    fn swap_out(&mut self) {
        let tasks = self.tasks.get_or_insert_default();
        let Some(task) = tasks.running.take() else {
            return;
        };
        let (frame, meter) = (mem::take(&mut self.frame), &self.process.meter);
        if let Some(record) = task.and_then(|it| tasks.records.get_mut(&it)) {
            record.frame = frame;
            record.spent = record.spent.map(|_| meter.reading().spent());
        }
    }

    /// Stops the clock of the task that has just run. If it is overdue, its frame stays.
    /// Returns whether any has run.
    pub(super) fn end_turn(&mut self) -> Result<bool, Ended> {
        let has_run = self.tasks().running.is_some();
        if has_run {
            self.process.meter.ran_until(self.process.system.tick());
            self.process.end_if_overdue();
            self.process.check_alive()?;
            self.swap_out();
        }
        self.process.meter.begin(None, self.process.system.tick());
        Ok(has_run)
    }
}

/// The call hook of an async process.
pub(crate) fn follow_task(store: &mut GuestStore, crossing: CallHook) -> wasmtime::Result<()> {
    // Work outside the event loop has an ordinary frame.
    if !crossing.exiting_host() || store.data().depth > 0 {
        return Ok(());
    }
    // The last is the one that the host started. The others are calls between composed components.
    // wasmtime keeps the id of a caller that has ended, and reuses it, so the stack may be a cycle.
    let stack = store
        .async_call_stack()?
        .enumerate()
        .take(MAX_COMPOSED_DEPTH + 1);
    let task = stack
        .last()
        .filter(|it| it.0 < MAX_COMPOSED_DEPTH)
        .map(|it| it.1);
    let guest = store.data_mut();
    // Within one turn only one task runs, though wasmtime may briefly have none.
    let is_another = match guest.tasks().running {
        Some(running) => task.is_some() && task != running,
        None => true,
    };
    if is_another {
        guest.swap_in(task);
    }
    Ok(())
}
