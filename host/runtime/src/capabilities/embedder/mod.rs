//! An interface that the embedding program provides.

use parking_lot::Mutex;
use wasmtime::component::Linker;
use wasmtime::{CallHook, Store, WasmBacktrace};

use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, follow_task};
use crate::model::Problem;

pub(crate) type AddToLinker = Box<dyn FnOnce(&mut Linker<Guest>) -> wasmtime::Result<()> + Send>;

pub(crate) struct EmbedderInterface {
    pub name: String,
    /// The permission that a package needs in order to import it.
    pub permission: Option<String>,
    /// Whether it is for async packages. Each kind has its own linker, and `add` fills only one.
    pub is_async: bool,
    /// None once it has been linked.
    pub add: Mutex<Option<AddToLinker>>,
}

impl Capability for EmbedderInterface {
    fn provides(&self, interface: &InterfaceName) -> bool {
        interface.matches(&self.name)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        let add = self.add.lock().take_if(|_| !self.is_async);
        add.map_or(Ok(()), |add| add(linker))
    }

    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        let add = self.add.lock().take_if(|_| self.is_async);
        add.map_or(Ok(()), |add| add(linker))
    }

    fn refusal(&self, is_async: bool) -> Option<&'static str> {
        (is_async != self.is_async).then_some(match is_async {
            true => "the program that runs this host must add it with `async_interface` too",
            false => "the program that runs this host must add it with `interface` too",
        })
    }

    fn check(&self, package: &LoadedPackage) -> Vec<Problem> {
        let is_for_it = package.is_async() == self.is_async;
        let Some(permission) = self.permission.as_ref().filter(|_| is_for_it) else {
            return Vec::new();
        };
        let components = package
            .components
            .iter()
            .zip(package.on_disk.manifest.components());
        let problems = components
            .enumerate()
            .filter_map(|(index, (component, path))| {
                let interface = component.host_imports.iter().find(|it| self.provides(it))?;
                let mut services = package.spec.services.iter();
                let help = if services.any(|it| it.isolated && it.component == index) {
                    "an isolated service holds no permissions; drop the import, or `isolated`"
                        .into()
                } else if !package.permissions.contains(permission) {
                    let name = &package.name;
                    format!(
                        "list it in `uses-permissions`, and have the operator grant it to {name}"
                    )
                } else {
                    return None;
                };
                let message =
                    format!("it imports {interface}, which needs the permission {permission}");
                Some(
                    package
                        .on_disk
                        .locate(path, Problem::new(message).with_help(help)),
                )
            });
        problems.collect()
    }

    /// The host cannot wrap these functions, so a call hook takes the backtrace of a process killed
    /// in one. The hook slows every host call a little, so only importers of the interface get it.
    fn prepare(&self, store: &mut Store<Guest>) -> wasmtime::Result<()> {
        store.call_hook(|mut store, crossing| {
            // A Store has only one hook, so this takes the place of the kernel's.
            if store.data().process.is_async() {
                follow_task(&mut store, crossing)?;
            }
            let process = &store.data().process;
            if matches!(crossing, CallHook::ReturningFromHost) && process.is_dead() {
                process.note_backtrace(&WasmBacktrace::capture(&store));
            }
            Ok(())
        });
        Ok(())
    }
}
