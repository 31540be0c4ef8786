//! The references that one process holds.
//!
//! A guest knows a reference by a number, its `rep`, which means nothing in another Store. So a
//! parcel's handles are *exported* to nodes as it leaves a process, and *imported* to new numbers
//! as it enters one.

use std::convert::Infallible;
use std::sync::Arc;

use bindery_parcel::types::{Origin, ResourceInfo, Type};
use bindery_parcel::{GuestHandle, Lifted, Parcel};
use rustc_hash::FxHashMap;
use slab::Slab;
use smallvec::SmallVec;
use wasmtime::component::ResourceAny;

use super::streams::{ReceivedStreams, SentStreams};
use super::{Failure, NodeKind, NodeRef};
use crate::component::Values;
use crate::kernel::process::Process;
use crate::model::RemoteError;

/// A handle in a parcel that has left one Store and not yet entered another.
#[derive(Clone)]
pub(crate) struct Handle {
    pub node: NodeRef,
    pub own: bool,
}

/// Marks where one call's borrows begin in the stacks of borrows. Those above the mark end when the
/// call returns.
pub(super) struct BorrowScope {
    reps_before: usize,
    resources_before: usize,
}

/// The borrows of a call to an async process. Such calls end in any order.
pub(super) struct TaskBorrows {
    reps: SmallVec<[u32; 2]>,
    /// Holding them keeps their destructors from running if the caller leaves and drops them.
    resources: Vec<NodeRef>,
}

type Imported = Result<(Parcel<GuestHandle>, BorrowScope), Failure>;

#[derive(Default)]
pub(crate) struct Handles {
    /// Indexed by the `rep` of a binder or a proxy.
    table: Slab<NodeRef>,
    /// A stack of the entries of `table` that running calls have borrowed.
    borrowed: Vec<u32>,
    /// A stack of this guest's own resources that running calls have borrowed.
    borrowed_resources: Vec<NodeRef>,
    /// How many [`TaskBorrows`] hold each of those, by its id.
    borrowed_by_tasks: FxHashMap<u64, usize>,
    pub(super) sent_streams: SentStreams,
    received_streams: ReceivedStreams,
}

impl Handles {
    #[inline]
    pub fn get(&self, rep: u32) -> wasmtime::Result<&NodeRef> {
        self.table.get(rep as usize).ok_or_else(unknown)
    }

    #[inline]
    pub fn remove(&mut self, rep: u32) -> wasmtime::Result<NodeRef> {
        self.table.try_remove(rep as usize).ok_or_else(unknown)
    }

    pub fn insert(&mut self, node: NodeRef, holder: &Process) -> wasmtime::Result<u32> {
        self.check_capacity(1, holder)
            .map_err(wasmtime::Error::msg)?;
        Ok(self.table.insert(node) as u32)
    }

    fn check_capacity(&self, more: usize, holder: &Process) -> Result<(), String> {
        let limit = holder.limits.handles;
        if self.table.len() + more <= limit {
            return Ok(());
        }
        let name = &holder.identity.process;
        Err(format!(
            "{name} would hold more than {limit} references; drop some, or raise `limits.handles`"
        ))
    }

    /// Turns the handles that a guest sent into nodes, and removes the owned ones from its table.
    /// None if the parcel was too large.
    #[inline(always)]
    pub(super) fn export_handles(
        &mut self,
        lifted: Lifted,
        values: Values,
        sender: &Arc<Process>,
        component: usize,
    ) -> wasmtime::Result<Option<Parcel<Handle>>> {
        match lifted {
            Ok(parcel) if !values.may_have_resources(&parcel) => parcel
                .try_map_handles(|handle| self.export_reference(&handle))
                .map(Some),
            lifted => self.export_with_resources(lifted, values, sender, component),
        }
    }

    #[inline(always)]
    fn export_reference(&mut self, handle: &GuestHandle) -> wasmtime::Result<Handle> {
        let (GuestHandle::Binder { rep, own } | GuestHandle::Proxy { rep, own, .. }) = *handle
        else {
            return Err(unknown());
        };
        let node = if own {
            self.remove(rep)?
        } else {
            self.get(rep)?.clone()
        };
        Ok(Handle { node, own })
    }

    #[inline(never)]
    fn export_with_resources(
        &mut self,
        lifted: Lifted,
        values: Values,
        sender: &Arc<Process>,
        component: usize,
    ) -> wasmtime::Result<Option<Parcel<Handle>>> {
        let types = lifted.as_ref().map(|parcel| values.handle_types(parcel));
        // A parcel that was too large has no types. Its resources become nodes only so that
        // dropping them runs their destructors.
        let mut types = types.unwrap_or_default().into_iter();
        let mut give = |handle| {
            let ty = types.next();
            let node = match handle {
                GuestHandle::Defined(value) => {
                    let info = ty.and_then(|it| it.kind().resource().cloned());
                    let info = info.unwrap_or_else(|| {
                        Arc::new(ResourceInfo {
                            name: String::new(),
                            origin: Origin::Host,
                        })
                    });
                    Some(NodeRef::resource(sender, component, info, *value))
                }
                GuestHandle::Stream(it) => self.sent_streams.add(&it, ty, sender, component)?,
                reference => return self.export_reference(&reference).map(Some),
            };
            Ok(node.map(|node| Handle { node, own: true }))
        };
        match lifted {
            Ok(parcel) => parcel
                .try_map_handles(|handle| give(handle)?.ok_or_else(unknown))
                .map(Some),
            Err(too_large) => {
                let mut handles = too_large.handles.into_iter();
                handles.try_for_each(|handle| give(handle).map(drop))?;
                Ok(None)
            }
        }
    }

    /// Puts a parcel's handles into the receiver's table. A refusal leaves the table as it was.
    #[inline(always)]
    pub(super) fn import_handles(
        &mut self,
        parcel: Parcel<Handle>,
        values: Values,
        receiver: &Arc<Process>,
        component: usize,
    ) -> Imported {
        if values.may_have_resources(&parcel) {
            return self.import_with_resources(parcel, values, receiver, component);
        }
        let borrows = self.begin_borrows(&parcel, 0, receiver)?;
        let Ok(parcel) = parcel.try_map_handles(|Handle { node, own }| {
            let rep = self.import_reference(node, own);
            Ok::<_, Infallible>(GuestHandle::Binder { rep, own })
        });
        Ok((parcel, borrows))
    }

    #[inline(always)]
    fn begin_borrows(
        &self,
        parcel: &Parcel<Handle>,
        not_in_table: usize,
        receiver: &Process,
    ) -> Result<BorrowScope, Failure> {
        // The call's target is not counted, so that a process with a full table can still take
        // calls that pass no references.
        let target = usize::from(parcel.handles.first().is_some_and(|first| !first.own));
        let more = (parcel.handles.len() - not_in_table).saturating_sub(target);
        if more > 0 {
            self.check_capacity(more, receiver)
                .map_err(RemoteError::TooLarge)?;
        }
        Ok(BorrowScope {
            reps_before: self.borrowed.len(),
            resources_before: self.borrowed_resources.len(),
        })
    }

    #[inline(always)]
    fn import_reference(&mut self, node: NodeRef, own: bool) -> u32 {
        let rep = self.table.insert(node) as u32;
        if !own {
            self.borrowed.push(rep);
        }
        rep
    }

    #[inline(never)]
    fn import_with_resources(
        &mut self,
        parcel: Parcel<Handle>,
        values: Values,
        receiver: &Arc<Process>,
        component: usize,
    ) -> Imported {
        // A stream has no origin.
        let origin = |ty: Type| Some(ty.kind().resource()?.origin);
        let origins: Vec<_> = values
            .handle_types(&parcel)
            .into_iter()
            .map(origin)
            .collect();
        let is_borrowed = |node: &NodeRef| {
            self.borrowed_resources.contains(node) || self.borrowed_by_tasks.contains_key(&node.id)
        };
        let returning = check_resources(&parcel, &origins, is_borrowed, receiver, component)?;
        let streams = origins.iter().filter(|it| it.is_none()).count();
        self.received_streams.check_capacity(streams, receiver)?;
        let borrows = self.begin_borrows(&parcel, returning + streams, receiver)?;
        let mut origins = origins.into_iter();
        let parcel = parcel.try_map_handles(|Handle { node, own }| {
            let Some(origin) = origins.next().flatten() else {
                return self.received_streams.add(&node, component);
            };
            if let Origin::Defined(_) = origin {
                let resource = claim(&node, own).ok_or_else(given_back)?;
                self.borrowed_resources.extend((!own).then_some(node));
                return Ok(GuestHandle::Defined(Box::new(resource)));
            }
            let rep = self.import_reference(node, own);
            Ok(match origin {
                Origin::Imported(ty) => GuestHandle::Proxy { rep, ty, own },
                _ => GuestHandle::Binder { rep, own },
            })
        })?;
        Ok((parcel, borrows))
    }

    #[inline]
    pub(super) fn end_borrows(&mut self, borrows: BorrowScope) {
        if self.borrowed_resources.len() > borrows.resources_before {
            self.borrowed_resources.truncate(borrows.resources_before);
        }
        for &rep in self.borrowed.iter().skip(borrows.reps_before) {
            self.table.try_remove(rep as usize);
        }
        self.borrowed.truncate(borrows.reps_before);
    }

    /// Takes the latest call's borrows off the stacks.
    pub(super) fn borrow_for_task(&mut self, scope: BorrowScope) -> TaskBorrows {
        let resources = self.borrowed_resources.split_off(scope.resources_before);
        for node in &resources {
            *self.borrowed_by_tasks.entry(node.id).or_default() += 1;
        }
        let reps = self.borrowed.drain(scope.reps_before..).collect();
        TaskBorrows { reps, resources }
    }

    pub(super) fn end_task_borrows(&mut self, borrows: TaskBorrows) {
        for rep in borrows.reps {
            self.table.try_remove(rep as usize);
        }
        for node in borrows.resources {
            match self.borrowed_by_tasks.get_mut(&node.id) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(self.borrowed_by_tasks.remove(&node.id)),
            }
        }
    }

    /// Drops every reference that the guest holds.
    pub fn clear(&mut self) {
        self.table.clear();
    }
}

/// Checks and counts the resources that are returning to the guest that defined them. wasmtime
/// would trap that guest for a wrong one, though the fault is the sender's.
fn check_resources(
    parcel: &Parcel<Handle>,
    origins: &[Option<Origin>],
    is_borrowed: impl Fn(&NodeRef) -> bool,
    receiver: &Arc<Process>,
    component: usize,
) -> Result<usize, RemoteError> {
    let mut seen = SmallVec::<[(u64, bool); 4]>::new();
    for (Handle { node, own }, origin) in parcel.handles.iter().zip(origins) {
        let Some(origin @ Origin::Defined(_)) = origin else {
            continue;
        };
        if node.owner.is_dead() {
            return Err(RemoteError::DeadObject);
        }
        match &node.kind {
            NodeKind::Resource { info, value }
                if info.origin == *origin && node.lives_in(receiver, component) =>
            {
                value.lock().ok_or_else(given_back)?;
            }
            _ => {
                let owner = &node.owner.identity.process;
                let why = format!(
                    "a resource from {owner} was passed where the callee expects one of its own"
                );
                return Err(RemoteError::WrongInterface(why));
            }
        }
        if *own && is_borrowed(node) {
            return Err(RemoteError::Failed(
                "the resource cannot be given back while it is borrowed".into(),
            ));
        }
        seen.push((node.id, *own));
    }
    seen.sort_unstable();
    if seen
        .windows(2)
        .any(|pair| pair[0].0 == pair[1].0 && pair[1].1)
    {
        return Err(given_back());
    }
    Ok(seen.len())
}

fn claim(node: &NodeRef, own: bool) -> Option<ResourceAny> {
    let NodeKind::Resource { value, .. } = &node.kind else {
        return None;
    };
    let mut value = value.lock();
    if own { value.take() } else { *value }
}

fn given_back() -> RemoteError {
    RemoteError::Failed("the resource was used after it had been given back to its owner".into())
}

#[cold]
fn unknown() -> wasmtime::Error {
    wasmtime::format_err!("used a reference that it does not hold")
}
