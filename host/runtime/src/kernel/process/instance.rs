//! One component's instance in a process.

use bindery_parcel::Export;
use wasmtime::AsContextMut;

use super::{Caller, Frame, GuestStore, Work};

#[derive(Default)]
pub(crate) struct Instance {
    made: Option<wasmtime::component::Instance>,
    /// Whether it has had `on-application-create`.
    pub(super) application_created: bool,
    /// How many of the process's frames are in it.
    pub frames: usize,
    /// Looked up at their first call.
    exports: Vec<Option<Export>>,
}

impl Instance {
    pub(super) fn is_made(&self) -> bool {
        self.made.is_some()
    }

    /// Does nothing if the instance is there.
    pub(super) async fn make(store: &mut GuestStore<'_>, component: usize) -> wasmtime::Result<()> {
        if store.data().instances[component].made.is_some() {
            return Ok(());
        }
        let process = store.data().process.clone();
        let code = process.linked(component);
        let allowed = process.timeouts.process_start;
        Frame::enter(
            store,
            component,
            Caller::Host,
            Work::Starting,
            Some(allowed),
        );
        let instance = code.pre.instantiate_async(store.as_context_mut()).await?;
        Frame::leave(store)?;
        store.data_mut().instances[component].made = Some(instance);
        Ok(())
    }

    pub(super) fn handle(
        store: &GuestStore,
        component: usize,
    ) -> wasmtime::Result<wasmtime::component::Instance> {
        match &store.data().instances[component].made {
            Some(instance) => Ok(*instance),
            None => wasmtime::bail!("called itself before it had started"),
        }
    }

    #[inline]
    pub fn export(
        store: &mut GuestStore,
        component: usize,
        index: usize,
    ) -> wasmtime::Result<Export> {
        match store.data().instances[component].exports.get(index) {
            Some(Some(export)) => Ok(*export),
            _ => Self::look_up(store, component, index),
        }
    }

    #[cold]
    fn look_up(store: &mut GuestStore, component: usize, index: usize) -> wasmtime::Result<Export> {
        let instance = Self::handle(store, component)?;
        let export_index = store.data().process.linked(component).exports[index].index;
        let func = instance.get_func(store.as_context_mut(), export_index);
        let export = Export::new(func.ok_or_else(|| wasmtime::format_err!("lost an export"))?);
        let exports = &mut store.data_mut().instances[component].exports;
        if exports.len() <= index {
            exports.resize(index + 1, None);
        }
        exports[index] = Some(export);
        Ok(export)
    }
}
