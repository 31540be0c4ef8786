//! The references that one process holds, and their translation as parcels cross in and out.

use std::convert::Infallible;
use std::sync::Arc;

use slab::Slab;
use smallvec::SmallVec;
use wasmtime::component::ResourceAny;

use super::{Failure, NodeKind, NodeRef};
use crate::RemoteError;
use crate::load::Values;
use crate::parcel::{GuestHandle, Lifted, Parcel};
use crate::process::Process;
use crate::types::{Origin, ResourceInfo};

/// A handle between Stores.
#[derive(Clone)]
pub(crate) struct Handle {
    pub node: NodeRef,
    pub own: bool,
}

/// Where a call's borrowed arguments begin, among those of all running calls. They end with it.
pub(super) struct Loans {
    reps_before: usize,
    lent_before: usize,
}

type Taken = Result<(Parcel<GuestHandle>, Loans), Failure>;

#[derive(Default)]
pub(crate) struct Handles {
    /// Indexed by the `rep` of a binder or a proxy.
    table: Slab<NodeRef>,
    /// The entries that its running calls have borrowed.
    borrowed: Vec<u32>,
    /// The guest's own resources that its running calls have borrowed.
    lent: Vec<u64>,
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
        self.check_room(1, holder).map_err(wasmtime::Error::msg)?;
        Ok(self.table.insert(node) as u32)
    }

    fn check_room(&self, more: usize, holder: &Process) -> Result<(), String> {
        let limit = holder.limits.handles;
        if self.table.len() + more <= limit {
            return Ok(());
        }
        let name = &holder.identity.process;
        Err(format!(
            "{name} would hold more than {limit} references; drop some, or raise `limits.handles`"
        ))
    }

    /// Takes what a guest sent out of its table. None if it was too large.
    #[inline(always)]
    pub(super) fn give_out(
        &mut self,
        lifted: Lifted,
        values: Values,
        sender: &Arc<Process>,
        component: usize,
    ) -> wasmtime::Result<Option<Parcel<Handle>>> {
        match lifted {
            Ok(parcel) if !values.may_have_resources(&parcel) => parcel
                .try_map_handles(|handle| self.give_reference(&handle))
                .map(Some),
            lifted => self.give_any(lifted, values, sender, component),
        }
    }

    #[inline(always)]
    fn give_reference(&mut self, handle: &GuestHandle) -> wasmtime::Result<Handle> {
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
    fn give_any(
        &mut self,
        lifted: Lifted,
        values: Values,
        sender: &Arc<Process>,
        component: usize,
    ) -> wasmtime::Result<Option<Parcel<Handle>>> {
        let resources = lifted.as_ref().map(|parcel| values.resources(parcel));
        let mut resources = resources.unwrap_or_default().into_iter();
        let mut give = |handle| {
            let info = resources.next();
            match handle {
                GuestHandle::Defined(value) => {
                    // Without its type, it is only on its way to being dropped.
                    let info = info.unwrap_or_else(|| {
                        Arc::new(ResourceInfo {
                            name: String::new(),
                            origin: Origin::Host,
                        })
                    });
                    Ok(Handle {
                        node: NodeRef::resource(sender, component, info, *value),
                        own: true,
                    })
                }
                reference => self.give_reference(&reference),
            }
        };
        match lifted {
            Ok(parcel) => parcel.try_map_handles(give).map(Some),
            Err(too_large) => {
                let mut handles = too_large.handles.into_iter();
                handles.try_for_each(|handle| give(handle).map(drop))?;
                Ok(None)
            }
        }
    }

    /// Puts a parcel's handles into the receiver's table. A refusal leaves the table as it was.
    #[inline(always)]
    pub(super) fn take_in(
        &mut self,
        parcel: Parcel<Handle>,
        values: Values,
        receiver: &Arc<Process>,
        component: usize,
    ) -> Taken {
        if values.may_have_resources(&parcel) {
            return self.take_any(parcel, values, receiver, component);
        }
        let loans = self.make_room(&parcel, 0, receiver)?;
        let Ok(parcel) = parcel.try_map_handles(|Handle { node, own }| {
            let rep = self.take_reference(node, own);
            Ok::<_, Infallible>(GuestHandle::Binder { rep, own })
        });
        Ok((parcel, loans))
    }

    #[inline(always)]
    fn make_room(
        &self,
        parcel: &Parcel<Handle>,
        coming_home: usize,
        receiver: &Process,
    ) -> Result<Loans, Failure> {
        // The target is left out, so that a full table never stops a call that passes nothing.
        let target = usize::from(parcel.handles.first().is_some_and(|first| !first.own));
        let more = (parcel.handles.len() - coming_home).saturating_sub(target);
        if more > 0 {
            self.check_room(more, receiver)
                .map_err(RemoteError::TooLarge)?;
        }
        Ok(Loans {
            reps_before: self.borrowed.len(),
            lent_before: self.lent.len(),
        })
    }

    #[inline(always)]
    fn take_reference(&mut self, node: NodeRef, own: bool) -> u32 {
        let rep = self.table.insert(node) as u32;
        if !own {
            self.borrowed.push(rep);
        }
        rep
    }

    #[inline(never)]
    fn take_any(
        &mut self,
        parcel: Parcel<Handle>,
        values: Values,
        receiver: &Arc<Process>,
        component: usize,
    ) -> Taken {
        let origins: Vec<_> = values
            .resources(&parcel)
            .iter()
            .map(|it| it.origin)
            .collect();
        let coming_home = check_resources(&parcel, &origins, &self.lent, receiver, component)?;
        let loans = self.make_room(&parcel, coming_home, receiver)?;
        let mut origins = origins.into_iter();
        let parcel = parcel.try_map_handles(|Handle { node, own }| {
            let origin = origins.next();
            if let Some(Origin::Defined(_)) = origin {
                self.lent.extend((!own).then_some(node.id));
                let resource = claim(&node, own).ok_or_else(given_back)?;
                return Ok::<_, Failure>(GuestHandle::Defined(Box::new(resource)));
            }
            let rep = self.take_reference(node, own);
            Ok(match origin {
                Some(Origin::Imported(ty)) => GuestHandle::Proxy { rep, ty, own },
                _ => GuestHandle::Binder { rep, own },
            })
        })?;
        Ok((parcel, loans))
    }

    #[inline]
    pub(super) fn end_loans(&mut self, loans: Loans) {
        self.lent.truncate(loans.lent_before);
        for &rep in self.borrowed.iter().skip(loans.reps_before) {
            self.table.try_remove(rep as usize);
        }
        self.borrowed.truncate(loans.reps_before);
    }
}

/// Checks each resource that returns to the guest that defined it, and counts them.
/// wasmtime would trap that guest for a wrong one, though the fault is the sender's.
fn check_resources(
    parcel: &Parcel<Handle>,
    origins: &[Origin],
    lent: &[u64],
    receiver: &Arc<Process>,
    component: usize,
) -> Result<usize, RemoteError> {
    let mut seen = SmallVec::<[(u64, bool); 4]>::new();
    for (Handle { node, own }, origin) in parcel.handles.iter().zip(origins) {
        let Origin::Defined(_) = origin else { continue };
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
        if *own && lent.contains(&node.id) {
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
