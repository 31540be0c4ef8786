//! The data of a process's Store.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;

use bindery_manager::{ComponentName, ContextId, ManagerError};
use bindery_parcel::BinderHandle;
use slab::Slab;
use tokio::sync::oneshot;
use wasmtime::component::{Resource, ResourceTable};
use wasmtime::{AsContextMut, Store, StoreContextMut};

use super::callback_runner::CallbackRunner;
use super::death_links::DeathLinks;
use super::event_loop::Exit;
use super::frame::Work;
use super::memory::Memory;
use super::meter::Reading;
use super::tasks::{Tasks, follow_task};
use super::{Death, Descriptors, Frame, Instance, Process, StoreAccess, Terminal, watchdog};
use crate::component::bindings::ContextHandle;
use crate::kernel::CapabilityStates;
use crate::kernel::call::{Handles, NodeRef, Providers};
use crate::model::{Cause, Identity};

pub(crate) type GuestStore<'a> = StoreContextMut<'a, Guest>;

/// The process that is calling one of your host interfaces.
///
/// Implement the traits that wasmtime's `bindgen!` generates for this type, and add them with
/// [`HostBuilder::interface`](crate::HostBuilder::interface).
pub struct Guest {
    pub(crate) process: Arc<Process>,
    pub(crate) frame: Frame,
    /// The frames below `frame`, each with the saved state of the meter.
    pub(super) interrupted: Vec<(Frame, Reading)>,
    /// How many frames there are.
    pub(crate) depth: usize,
    /// One for each component of the package, made when first needed.
    pub(crate) instances: Vec<Instance>,
    /// The component that it was started for. A worker runs no other.
    pub(crate) first_component: usize,
    pub(crate) handles: Handles,
    pub(crate) contexts: Slab<(ContextId, ComponentName)>,
    pub(crate) providers: Providers,
    pub(crate) death_links: DeathLinks,
    pub(super) memory: Memory,
    pub(crate) capabilities: CapabilityStates,
    pub(crate) descriptors: Descriptors,
    /// Whether it has the operator's terminal. Its callbacks then have no deadline, since they may
    /// be waiting for a person.
    pub(super) is_attached: bool,
    /// Holds the resources of all capabilities.
    pub(crate) table: ResourceTable,
    pub(super) is_running_command: bool,
    /// Set in an async process.
    pub(super) tasks: Option<Box<Tasks>>,
    /// What its event loop is to be left for, and who waits for that.
    pub(super) loop_exits: VecDeque<(Exit, oneshot::Sender<()>)>,
}

impl Guest {
    /// Who is calling. A guest cannot forge it.
    pub fn identity(&self) -> &Identity {
        &self.process.identity
    }

    /// Whether the caller's manifest asks for this permission and the operator has granted it.
    pub fn has_permission(&self, permission: &str) -> bool {
        self.process.has_permission(permission)
    }

    /// The value of this type that was given to [`HostBuilder::data`](crate::HostBuilder::data).
    pub fn data<T: Any>(&self) -> Option<&T> {
        self.process.system.data()
    }

    /// The table for your interfaces' resources. They count towards `limits.handles`, and are
    /// dropped with the process.
    pub fn table(&mut self) -> &mut ResourceTable {
        &mut self.table
    }

    pub(super) fn new_store(process: &Arc<Process>, terminal: Option<Terminal>) -> Store<Self> {
        let limits = &process.limits;
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.wasi_handles());
        let (is_attached, mut capabilities) = (terminal.is_some(), CapabilityStates::default());
        if is_attached {
            *capabilities.get() = terminal;
        }
        let guest = Self {
            process: process.clone(),
            frame: Frame::default(),
            interrupted: Vec::new(),
            depth: 0,
            instances: process
                .package()
                .components
                .iter()
                .map(|_| Instance::default())
                .collect(),
            first_component: 0,
            handles: Handles::default(),
            contexts: Slab::new(),
            providers: Providers::default(),
            death_links: DeathLinks::new(process),
            memory: Memory::default(),
            capabilities,
            is_attached,
            descriptors: Descriptors::default(),
            table,
            is_running_command: false,
            tasks: None,
            loop_exits: VecDeque::new(),
        };
        let mut store = Store::new(process.engine(), guest);
        store.limiter(|guest| guest);
        store.epoch_deadline_callback(watchdog::on_epoch);
        store.set_hostcall_fuel(limits.bytes_per_host_call());
        // Keep wasmtime's limit above ours, so that a guest meets ours first. Our errors name the
        // config key.
        let handles = store.max_component_handles() + 2 * limits.handles + limits.wasi_handles();
        store.set_max_component_handles(handles);
        if let Some(table) = store.concurrent_resource_table() {
            table.set_max_capacity(limits.task_handles());
            store.call_hook(|mut store, crossing| follow_task(&mut store, crossing));
        }
        store
    }

    /// Prepares each capability, then makes the first instance.
    pub(super) async fn boot(store: &mut Store<Self>, component: usize) -> wasmtime::Result<()> {
        let process = store.data().process.clone();
        process.check_alive()?;
        store.data_mut().first_component = component;
        for capability in &process.package().capabilities {
            capability.prepare(store)?;
        }
        let mut store = store.as_context_mut();
        if process.pool.is_none() || process.is_async() {
            return Instance::make(&mut store, component).await;
        }
        // No callback comes to a worker to cause its `on-application-create`.
        let opened = CallbackRunner::open(StoreAccess::Exclusive(store), component, None);
        opened.await.map(drop)
    }

    /// Gives the guest a reference to a node, as a `binder` that it owns.
    pub(crate) fn own_binder(&mut self, node: NodeRef) -> wasmtime::Result<Resource<BinderHandle>> {
        let rep = self.handles.insert(node, &self.process)?;
        Ok(Resource::new_own(rep))
    }

    /// Gives the guest a `context`, through which it makes requests as `name`.
    pub(crate) fn own_context(
        &mut self,
        context: ContextId,
        name: ComponentName,
    ) -> wasmtime::Result<Resource<ContextHandle>> {
        let limit = self.process.limits.handles;
        wasmtime::ensure!(
            self.contexts.len() < limit,
            "holds {limit} contexts; drop some, or raise `limits.handles`"
        );
        let rep = self.contexts.insert((context, name));
        Ok(Resource::new_own(rep as u32))
    }

    pub(crate) fn application_context(&self, component: usize) -> Result<ContextId, ManagerError> {
        let process = &self.process;
        process
            .system
            .manage(|manager, _| manager.application_context(process.id, component))
    }

    /// Adds what only the Store knows to the reason for a death.
    pub(super) fn explain(&self, death: &mut Death) {
        let work = match self.frame.work {
            Work::Nothing => return,
            Work::Starting => "while starting".to_owned(),
            Work::Callback(name) => format!("in {name}"),
            Work::Request => "in an HTTP request".to_owned(),
            Work::Export(index) => {
                let component = &self.process.package().components[self.frame.component];
                format!("in {}", component.exports[index].function)
            }
        };
        let reason = &death.reason;
        death.reason = match (death.cause, &self.memory.refusal) {
            (Cause::Crashed, Some(refusal)) => {
                format!("{work}: {reason}, after memory was refused: {refusal}")
            }
            (Cause::Crashed, None) => format!("{work}: {reason}"),
            (Cause::NotResponding, _) => format!("{work}: {reason}; see {}", self.deadline_key()),
            _ => return,
        };
    }

    fn deadline_key(&self) -> &'static str {
        let (allowed, timeouts) = (self.process.meter.allowed(), &self.process.timeouts);
        match self.frame.work {
            Work::Starting => "`timeouts.process-start`",
            Work::Callback(_) if allowed == timeouts.foreground => "`timeouts.foreground`",
            Work::Callback(_) => "`timeouts.background`",
            Work::Export(_) | Work::Request | Work::Nothing => "`timeouts.call`",
        }
    }
}
