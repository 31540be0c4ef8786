//! Makes calls on behalf of the operator, which is the embedding program.

use std::convert::Infallible;
use std::sync::Arc;

use bindery_parcel::types::Type;
use bindery_parcel::{Parcel, decode_result, encode_args};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::outgoing::OutgoingStream;
use crate::component::{Function, FunctionTable, Style};
use crate::kernel::call;
use crate::kernel::call::{Handle, NodeRef, Outcome, Request};
use crate::kernel::process::Process;
use crate::model::{Error, Result, closest, quoted};

/// A handle that the embedding program holds, with the operator process that makes its calls.
#[derive(Clone)]
pub(super) struct HostHandle {
    pub node: NodeRef,
    pub operator: Arc<Process>,
}

/// A handle that the embedding program sends.
#[derive(Clone)]
pub(super) enum Argument {
    Held(HostHandle),
    Stream(OutgoingStream),
}

impl Argument {
    /// wasmtime checks the types of a guest's handles, but the operator's must be checked here.
    pub fn check_all<'t>(
        values: Parcel<Self>,
        types: impl IntoIterator<Item = &'t Type>,
        operator: &Arc<Process>,
    ) -> Result<Parcel<Handle>, String> {
        let mut types = values.handle_types(types).into_iter();
        values.try_map_handles(|argument| {
            let expected = types.next().ok_or("there are too many handles")?;
            let node = match argument {
                Self::Held(it) if !Arc::ptr_eq(&it.node.owner.system, &operator.system) => {
                    return Err("a handle is from another `Host`".to_owned());
                }
                Self::Held(it) if it.node.is_a(&expected) => it.node,
                Self::Stream(it) if expected.kind().is_stream() => it.start(&expected, operator),
                _ => return Err(format!("a handle is not a {}", expected.handle_name())),
            };
            let own = expected.kind().is_owned();
            Ok(Handle { node, own })
        })
    }
}

impl HostHandle {
    pub fn all_in(parcel: Parcel<Handle>, operator: &Arc<Process>) -> Parcel<Self> {
        let Ok(parcel) = parcel.try_map_handles(|Handle { node, .. }| {
            let operator = operator.clone();
            Ok::<_, Infallible>(Self { node, operator })
        });
        parcel
    }
}

pub(super) struct Invocation<'a> {
    pub operator: &'a Arc<Process>,
    pub target: &'a NodeRef,
    pub function: &'a Function,
}

impl<'a> Invocation<'a> {
    #[inline]
    pub fn find(
        operator: &'a Arc<Process>,
        targets: impl Iterator<Item = &'a NodeRef> + Clone,
        name: &str,
    ) -> Result<Self> {
        let found = targets.clone().find_map(|target| {
            Some(Self {
                operator,
                target,
                function: target.table.named(name)?,
            })
        });
        let found = found.ok_or_else(|| no_such_function(name, targets.map(|it| &*it.table)))?;
        // Another host does not describe its streams, so no argument could be made for one.
        if found.target.remote.is_some() && found.function.has_streams() {
            return Err(call::cannot_cross_hosts(found.function).into());
        }
        Ok(found)
    }

    /// The target binder, which is the first argument of every binder function.
    #[inline]
    pub fn first_argument(&self) -> Option<Argument> {
        (self.function.style != Style::Plain).then(|| {
            Argument::Held(HostHandle {
                node: self.target.clone(),
                operator: self.operator.clone(),
            })
        })
    }

    #[inline]
    pub fn encode(&self, args: &impl Serialize) -> Result<Parcel<Argument>> {
        encode_args(&self.function.signature, self.first_argument(), args)
            .map_err(|error| self.invalid_call(error))
    }

    #[inline]
    pub fn decode<R: DeserializeOwned>(&self, result: Parcel<HostHandle>) -> Result<R> {
        let Function {
            signature, style, ..
        } = self.function;
        decode_result(signature, result, *style == Style::TwoWay)
            .map_err(|error| self.invalid_call(error))
    }

    /// Returns `None` if the callee died before the call began, so that it is safe to send again.
    pub async fn send(&self, args: Parcel<Argument>) -> Result<Option<Parcel<HostHandle>>> {
        let result = self.send_for_handles(args).await?;
        Ok(result.map(|it| HostHandle::all_in(it, self.operator)))
    }

    /// As [`send`](Self::send), with the result's handles as the kernel has them.
    #[inline]
    pub async fn send_for_handles(&self, args: Parcel<Argument>) -> Result<Option<Parcel<Handle>>> {
        let request = Request::new(
            self.operator,
            (self.function.style == Style::Plain).then(|| self.target.clone()),
            self.function,
            self.check_handles(args)?,
        )?;
        if self.function.style == Style::OneWay {
            call::post_with_patience(self.operator, request).await?;
            return Ok(Some(Parcel::default()));
        }
        match call::call_from_operator(self.operator, request).await {
            Outcome::Answered(reply) => Ok(Some(reply?)),
            Outcome::Unsent(_) => Ok(None),
        }
    }

    #[inline]
    fn check_handles(&self, args: Parcel<Argument>) -> Result<Parcel<Handle>> {
        if args.handles.len() == usize::from(self.function.style != Style::Plain) {
            return args.try_map_handles(|_target| {
                Ok(Handle {
                    node: self.target.clone(),
                    own: false,
                })
            });
        }
        Argument::check_all(args, self.function.signature.param_types(), self.operator)
            .map_err(|why| self.invalid_call(why))
    }

    #[cold]
    pub fn invalid_call(&self, why: impl std::fmt::Display) -> Error {
        Error::Invalid(format!(
            "in the call to `{}`, {why}",
            self.function.short_name()
        ))
    }
}

#[cold]
fn no_such_function<'a>(name: &str, tables: impl Iterator<Item = &'a FunctionTable>) -> Error {
    const MAX_LISTED: usize = 20;
    let tables: Vec<_> = tables.collect();
    let functions = || tables.iter().flat_map(|table| table.functions());
    let same: Vec<_> = functions()
        .filter(|it| it.spellings().contains(name))
        .map(|it| shortest_name(it, &tables))
        .collect();
    let names: Vec<_> = functions().map(|it| shortest_name(it, &tables)).collect();
    let help = match closest(name, names.iter().map(String::as_str)) {
        _ if !same.is_empty() => {
            return Error::Invalid(format!("{} could mean {}", quoted(name), same.join(" or ")));
        }
        Some(meant) => format!("did you mean `{meant}`?"),
        None if names.is_empty() => "it has none".into(),
        None => format!("it has {}", names[..names.len().min(MAX_LISTED)].join(", ")),
    };
    Error::NotFound(format!(
        "the service has no function {}; {help}",
        quoted(name)
    ))
}

/// The shortest spelling that [`Invocation::find`] takes to mean this function and no other.
fn shortest_name(function: &Arc<Function>, tables: &[&FunctionTable]) -> String {
    let is_found_by = |name: &String| {
        let found = tables.iter().find_map(|table| table.named(name));
        found.is_some_and(|found| Arc::ptr_eq(found, function))
    };
    let spellings = function.spellings().into_iter().filter(is_found_by);
    (spellings.min_by_key(String::len)).unwrap_or_else(|| function.to_string())
}
