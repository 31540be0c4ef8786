//! `bindery:os/ipc`: binders and identity.

use bindery_parcel::BinderHandle;
use wasmtime::component::Resource;
use wasmtime::{Result, format_err};

use crate::component::FunctionTable;
use crate::component::bindings::ipc;
use crate::component::bindings::ipc::{Identity, RemoteError};
use crate::kernel::call::{NodeKind, NodeRef};
use crate::kernel::process::Guest;
use crate::model::quoted;

type Binder = Resource<BinderHandle>;

impl ipc::HostBinder for Guest {
    fn new(&mut self, descriptor: String, cookie: u64) -> Result<Binder> {
        let component = self.frame.component;
        let table = if descriptor.is_empty() {
            FunctionTable::empty()
        } else {
            let code = &self.process.package().components[component];
            code.binder_table(&descriptor).ok_or_else(|| {
                let descriptor = quoted(&descriptor);
                format_err!("made a binder for {descriptor}, which is not a binder interface that it exports")
            })?
        };
        let node = NodeRef::object(&self.process, component, table, cookie)?;
        self.own_binder(node)
    }

    fn descriptor(&mut self, binder: Binder) -> Result<String> {
        Ok(self.handles.get(binder.rep())?.table.descriptor.clone())
    }

    fn cookie(&mut self, binder: Binder) -> Result<Option<u64>> {
        let node = self.handles.get(binder.rep())?;
        let process = &self.process;
        let is_own = node.lives_in(process, self.frame.component) || node.is_served_by(process);
        Ok(match node.kind {
            NodeKind::Object { cookie } if is_own => Some(cookie),
            _ => None,
        })
    }

    fn id(&mut self, binder: Binder) -> Result<u64> {
        Ok(self.handles.get(binder.rep())?.id)
    }

    fn share(&mut self, binder: Binder) -> Result<Binder> {
        let node = self.handles.get(binder.rep())?.clone();
        self.own_binder(node)
    }

    fn is_alive(&mut self, binder: Binder) -> Result<bool> {
        Ok(!self.handles.get(binder.rep())?.owner.is_dead())
    }

    fn backlog(&mut self, binder: Binder) -> Result<u32> {
        let node = self.handles.get(binder.rep())?;
        Ok(node.owner.lock().one_way.backlog(&self.process, node))
    }

    fn link_to_death(&mut self, binder: Binder, token: u64) -> Result<Result<(), RemoteError>> {
        let node = self.handles.get(binder.rep())?;
        Ok(self
            .death_links
            .link(node, self.frame.component, token)
            .map_err(Into::into))
    }

    fn unlink_to_death(&mut self, binder: Binder, token: u64) -> Result<bool> {
        let node = self.handles.get(binder.rep())?;
        Ok(self.death_links.unlink(node, self.frame.component, token))
    }

    fn drop(&mut self, binder: Binder) -> Result<()> {
        self.handles.remove(binder.rep()).map(drop)
    }
}

impl ipc::Host for Guest {
    fn my_identity(&mut self) -> Result<Identity> {
        Ok(self.identity().into())
    }

    fn calling_identity(&mut self) -> Result<Option<Identity>> {
        Ok(self
            .frame
            .caller
            .process()
            .map(|sender| (&*sender.identity).into()))
    }

    fn caller_has_permission(&mut self, permission: String) -> Result<bool> {
        let sender = self.frame.caller.process();
        Ok(sender.is_some_and(|sender| sender.has_permission(&permission)))
    }
}
