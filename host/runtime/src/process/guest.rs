//! The data of a process's Store.

use std::any::Any;
use std::sync::Arc;

use bindery_manager::{ComponentName, ContextId, ManagerError};
use slab::Slab;
use wasmtime::component::ResourceTable;
use wasmtime::{Store, StoreContextMut};
use wasmtime_wasi::WasiCtx;

use super::files::Files;
use super::frame::Work;
use super::links::DeathLinks;
use super::memory::Memory;
use super::meter::Reading;
use super::sockets::Sockets;
use super::{Death, Descriptors, Frame, Instance, Process, waits, wasi, watchdog};
use crate::route::{Handles, Providers};
use crate::{Cause, Identity};

pub(crate) type GuestStore<'a> = StoreContextMut<'a, Guest>;

/// The process that is calling one of your host interfaces.
///
/// Implement the traits that wasmtime's `bindgen!` generates for this type, and add them with
/// [`HostBuilder::interface`](crate::HostBuilder::interface).
pub struct Guest {
    pub(crate) process: Arc<Process>,
    pub(crate) frame: Frame,
    /// The frames below `frame`, each with its count of time.
    pub(super) interrupted: Vec<(Frame, Reading)>,
    /// How many frames there are.
    pub(crate) depth: usize,
    /// One for each component of the package, made when first needed.
    pub(crate) instances: Vec<Instance>,
    pub(crate) handles: Handles,
    pub(crate) contexts: Slab<(ContextId, ComponentName)>,
    pub(crate) providers: Providers,
    pub(crate) death_links: DeathLinks,
    pub(super) memory: Memory,
    pub(super) wasi: WasiCtx,
    pub(super) files: Files,
    pub(super) sockets: Sockets,
    pub(super) descriptors: Descriptors,
    /// An estimate, never too low, of the streams that it has on files.
    pub(super) file_streams: usize,
    pub(super) table: ResourceTable,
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
        self.process
            .system
            .data
            .iter()
            .find_map(|value| value.downcast_ref())
    }

    /// The table for your interfaces' resources. They count towards `limits.handles`, and are
    /// dropped with the process.
    pub fn table(&mut self) -> &mut ResourceTable {
        &mut self.table
    }

    pub(super) fn new_store(process: &Arc<Process>) -> Store<Self> {
        let limits = &process.limits;
        let mut table = ResourceTable::new();
        table.set_max_capacity(limits.wasi_handles());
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
            handles: Handles::default(),
            contexts: Slab::new(),
            providers: Providers::default(),
            death_links: DeathLinks::new(process),
            memory: Memory::default(),
            wasi: WasiCtx::builder().build(),
            files: Files::default(),
            sockets: Sockets::default(),
            descriptors: Descriptors::default(),
            file_streams: 0,
            table,
        };
        let mut store = Store::new(&process.system.engine, guest);
        store.limiter(|guest| guest);
        store.epoch_deadline_callback(watchdog::on_epoch);
        store.set_hostcall_fuel(limits.bytes_per_host_call());
        // Our own limits come first, since their messages name a key.
        let handles = store.max_component_handles() + 2 * limits.handles + limits.wasi_handles();
        store.set_max_component_handles(handles);
        let components = &process.package().components;
        if components.iter().any(|it| it.uses_host_interfaces) {
            waits::capture_backtraces_in_host_calls(&mut store);
        }
        store
    }

    pub(super) async fn boot(mut store: GuestStore<'_>, component: usize) -> wasmtime::Result<()> {
        let guest = store.data_mut();
        guest.files = Files::new(&guest.process)?;
        guest.wasi = wasi::context(&guest.process, None)?;
        Instance::make(&mut store, component).await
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
            Work::Export(_) | Work::Nothing => "`timeouts.call`",
        }
    }
}
