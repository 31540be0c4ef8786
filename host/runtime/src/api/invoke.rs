//! Makes calls on behalf of the operator, which is the embedding program.

use std::sync::Arc;

use bindery_parcel::{Parcel, decode_result, encode_args};
use serde::Serialize;
use serde::de::DeserializeOwned;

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
        found.ok_or_else(|| no_such_function(name, targets.map(|target| &*target.table)))
    }

    /// The target binder, which is the first argument of every binder function.
    #[inline]
    pub fn first_argument(&self) -> Option<HostHandle> {
        (self.function.style != Style::Plain).then(|| HostHandle {
            node: self.target.clone(),
            operator: self.operator.clone(),
        })
    }

    #[inline]
    pub fn encode(&self, args: &impl Serialize) -> Result<Parcel<HostHandle>> {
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
    pub async fn send(&self, args: Parcel<HostHandle>) -> Result<Option<Parcel<HostHandle>>> {
        let request = Request::new(
            self.operator,
            (self.function.style == Style::Plain).then(|| self.target.clone()),
            self.function,
            self.check_handles(args)?,
        )?;
        if self.function.style == Style::OneWay {
            call::post_from_operator(self.operator, request).await?;
            return Ok(Some(Parcel::default()));
        }
        let result = match call::call_from_operator(self.operator, request).await {
            Outcome::Answered(reply) => reply?,
            Outcome::Unsent(_) => return Ok(None),
        };
        result
            .try_map_handles(|handle| {
                Ok(HostHandle {
                    node: handle.node,
                    operator: self.operator.clone(),
                })
            })
            .map(Some)
    }

    /// wasmtime checks the types of a guest's handles, but the operator's must be checked here.
    #[inline]
    fn check_handles(&self, args: Parcel<HostHandle>) -> Result<Parcel<Handle>> {
        if args.handles.len() == usize::from(self.function.style != Style::Plain) {
            return args.try_map_handles(|target| {
                Ok(Handle {
                    node: target.node,
                    own: false,
                })
            });
        }
        let mut types = args
            .handle_types(self.function.signature.param_types())
            .into_iter();
        args.try_map_handles(|HostHandle { node, .. }| match types.next() {
            _ if !Arc::ptr_eq(&node.owner.system, &self.operator.system) => {
                Err(self.invalid_call("a handle is from another `Host`"))
            }
            Some((own, expected)) if node.is_a(&expected) => Ok(Handle { node, own }),
            Some((_, expected)) => {
                Err(self.invalid_call(format!("a handle is not a {}", expected.name)))
            }
            None => Err(self.invalid_call("there are too many handles")),
        })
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
