//! A call that has been checked against its target, and is ready to be queued or run.

use bindery_parcel::Parcel;
use bytesize::ByteSize;

use super::{Failure, Handle, NodeRef};
use crate::component::{Function, Style};
use crate::kernel::process::Process;
use crate::model::RemoteError;

pub(crate) struct Request {
    /// None if the target is the first argument.
    target: Option<NodeRef>,
    /// An index into the exports of the target's component.
    pub function: usize,
    pub args: Parcel<Handle>,
}

impl Request {
    /// `wanted` is the function as the sender knows it.
    /// `target` may be left out for a function of a binder interface.
    #[inline(always)]
    pub fn new(
        sender: &Process,
        target: Option<NodeRef>,
        wanted: &Function,
        args: Parcel<Handle>,
    ) -> Result<Self, Failure> {
        let mut request = Self {
            target,
            function: 0,
            args,
        };
        match request.check(sender, wanted) {
            Ok(function) => request.function = function,
            Err(error) => return Err(request.refused(sender, wanted, error)),
        }
        Ok(request)
    }

    /// Gives the index of the export to call.
    #[inline(always)]
    fn check(&self, sender: &Process, wanted: &Function) -> Result<usize, Failure> {
        let node = self.target();
        if node.owner.is_dead() {
            return Err(RemoteError::DeadObject.into());
        }
        if node.remote.is_some() && wanted.has_streams() {
            return Err(cannot_cross_hosts(wanted));
        }
        let function = node
            .table
            .find(wanted)
            .map_err(RemoteError::WrongInterface)?;
        let limit = sender.limits.message.min(node.owner.limits.message);
        check_size("arguments", &self.args, limit)?;
        Ok(function)
    }

    /// A call that is never sent is counted like one that fails. One-way calls count as dropped.
    #[cold]
    fn refused(self, sender: &Process, wanted: &Function, error: Failure) -> Failure {
        if wanted.style != Style::OneWay {
            self.target().owner.count_refused_call(sender);
        }
        error
    }

    #[inline(always)]
    pub fn target(&self) -> &NodeRef {
        let first_argument = || &self.args.handles[0].node;
        self.target.as_ref().unwrap_or_else(first_argument)
    }

    #[inline(always)]
    pub fn into_args(self) -> Parcel<Handle> {
        self.args
    }
}

#[inline]
pub(super) fn check_size(what: &str, parcel: &Parcel<Handle>, limit: usize) -> Result<(), Failure> {
    if parcel.size() > limit {
        Err(too_large(what, limit))
    } else {
        Ok(())
    }
}

#[cold]
pub(crate) fn too_large(what: &str, limit: usize) -> Failure {
    let limit = ByteSize(limit as u64);
    RemoteError::TooLarge(format!(
        "the {what} passed {limit}; send less, or raise `limits.message`"
    ))
    .into()
}

#[cold]
pub(crate) fn cannot_cross_hosts(function: &Function) -> Failure {
    RemoteError::WrongInterface(format!(
        "`{function}` passes a stream or a future, and those do not cross hosts; \
         run both packages on one host, or pass lists"
    ))
    .into()
}
