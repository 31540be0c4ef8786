//! An interface that the embedding program provides.

use parking_lot::Mutex;
use wasmtime::component::Linker;
use wasmtime::{CallHook, Store, WasmBacktrace};

use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::Guest;
use crate::model::Problem;

type AddToLinker = Box<dyn FnOnce(&mut Linker<Guest>) -> wasmtime::Result<()> + Send>;

pub(crate) struct EmbedderInterface {
    pub name: String,
    /// The permission that a package needs in order to import it.
    pub permission: Option<String>,
    /// None once it has been linked.
    pub add: Mutex<Option<AddToLinker>>,
}

impl Capability for EmbedderInterface {
    fn provides(&self, interface: &InterfaceName) -> bool {
        interface.matches(&self.name)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        self.add.lock().take().map_or(Ok(()), |add| add(linker))
    }

    fn check(&self, package: &LoadedPackage) -> Vec<Problem> {
        let Some(permission) = &self.permission else {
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
        store.call_hook(|store, crossing| {
            let process = &store.data().process;
            if matches!(crossing, CallHook::ReturningFromHost) && process.is_dead() {
                process.note_backtrace(&WasmBacktrace::capture(&store));
            }
            Ok(())
        });
        Ok(())
    }
}
