//! Checks a call or a result from another host, as wasmtime would have checked a guest's.

use bindery_parcel::Parcel;
use bindery_parcel::types::Type;

use crate::component::Style;
use crate::kernel::call;
use crate::kernel::call::{Failure, Handle, NodeRef, Request};
use crate::kernel::process::Process;
use crate::model::RemoteError;

pub(super) fn request(
    sender: &Process,
    target: NodeRef,
    key: u128,
    one_way: bool,
    bytes: &[u8],
    nodes: Vec<NodeRef>,
) -> Result<Request, Failure> {
    let table = target.table.clone();
    let function = table
        .with_key(key)
        .filter(|function| (function.style == Style::OneWay) == one_way);
    let function = function.ok_or_else(|| {
        RemoteError::WrongInterface("the callee has no function of that name and type".into())
    })?;
    if function.has_streams() {
        return Err(call::cannot_cross_hosts(function));
    }
    let args = checked(
        "arguments",
        function.signature.param_types(),
        bytes,
        nodes,
        &target.owner,
    )?;
    if function.style != Style::Plain && args.handles[0].node != target {
        return Err(malformed("arguments", "the first is not the object called"));
    }
    Request::new(sender, Some(target), function, args)
}

pub(super) fn checked<'t>(
    what: &str,
    types: impl IntoIterator<Item = &'t Type>,
    bytes: &[u8],
    nodes: Vec<NodeRef>,
    receiver: &Process,
) -> Result<Parcel<Handle>, Failure> {
    let limit = receiver.limits.message;
    if bytes.len() > limit {
        return Err(call::too_large(what, limit));
    }
    let parcel = Parcel::validate(
        types,
        bytes,
        nodes.len(),
        receiver.limits.bytes_per_host_call(),
    )
    .map_err(|cause| malformed(what, cause))?;
    let mut nodes = nodes.into_iter();
    parcel.try_map_handles(|expected| match nodes.next() {
        Some(node) if node.is_a(&expected) => Ok(Handle {
            node,
            own: expected.kind().is_owned(),
        }),
        _ => Err(malformed(
            what,
            format!("a handle is not a {}", expected.handle_name()),
        )),
    })
}

pub(super) fn malformed(what: &str, cause: impl std::fmt::Display) -> Failure {
    RemoteError::WrongInterface(format!("another host sent malformed {what}: {cause}")).into()
}
