//! A call that has been checked against its target, and is ready to be queued or run.

use bytesize::ByteSize;

use super::{Handle, NodeRef};
use crate::RemoteError;
use crate::load::Function;
use crate::parcel::Parcel;
use crate::process::Process;

pub(crate) struct Request {
    pub target: NodeRef,
    /// An index into the exports of the target's component.
    pub function: usize,
    pub args: Parcel<Handle>,
}

impl Request {
    /// `wanted` is the function as the sender knows it.
    #[inline]
    pub fn new(
        sender: &Process,
        target: NodeRef,
        wanted: &Function,
        args: Parcel<Handle>,
    ) -> Result<Self, RemoteError> {
        if target.owner.is_dead() {
            return Err(RemoteError::DeadObject);
        }
        let function = target
            .offer
            .find(wanted)
            .map_err(RemoteError::WrongInterface)?;
        check_size("arguments", &args, sender, &target.owner)?;
        Ok(Self {
            target,
            function,
            args,
        })
    }

    /// For a function of a binder interface, whose first argument is its target.
    #[inline]
    pub fn to_binder(
        sender: &Process,
        wanted: &Function,
        args: Parcel<Handle>,
    ) -> Result<Self, RemoteError> {
        Self::new(sender, args.handles[0].node.clone(), wanted, args)
    }
}

#[inline]
pub(super) fn check_size(
    what: &str,
    parcel: &Parcel<Handle>,
    sender: &Process,
    receiver: &Process,
) -> Result<(), RemoteError> {
    let limit = sender.limits.message.min(receiver.limits.message);
    if parcel.size() > limit {
        Err(too_large(what, limit))
    } else {
        Ok(())
    }
}

pub(crate) fn too_large(what: &str, limit: usize) -> RemoteError {
    let limit = ByteSize(limit as u64);
    RemoteError::TooLarge(format!(
        "the {what} passed {limit}; send less, or raise `limits.message`"
    ))
}
