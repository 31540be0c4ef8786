//! An interface as the embedding program was compiled with it.

use std::sync::Arc;

use bindery_parcel::types::{Kind, Origin, ResourceInfo, Signature, Type};

use crate::component::{Function, FunctionTable, InterfaceName, Style};
use crate::model::RemoteError;

/// A function's name, whether it is `async`, its parameters and its result.
type Declared = (&'static str, bool, Vec<(String, Type)>, Option<Type>);

pub struct Interface {
    pub(super) name: InterfaceName,
    pub(super) is_binder: bool,
    pub(super) functions: Vec<Arc<Function>>,
    /// The same functions, for an object that implements them.
    pub(super) table: Arc<FunctionTable>,
}

impl Interface {
    pub fn new(name: &str, declared: Vec<Declared>) -> Self {
        let name = InterfaceName::new(name);
        let signature = |(_, _, params, result): &Declared| {
            Signature::new(params.clone(), result.clone())
                .unwrap_or_else(|why| panic!("in {name}, {why}"))
        };
        let is_binder =
            !name.is_world() && declared.iter().all(|it| signature(it).takes_binder_first());
        let functions = declared.iter().map(|it| {
            let style = match (is_binder, &it.3) {
                (false, _) => Style::Plain,
                (true, None) => Style::OneWay,
                (true, Some(_)) => Style::TwoWay,
            };
            let mut function = Function::new(name.clone(), it.0.into(), signature(it), style);
            function.is_async = it.1;
            Arc::new(function)
        });
        let functions: Vec<_> = functions.collect();
        let descriptor = if is_binder { name.unversioned() } else { "" };
        let table = FunctionTable::new(descriptor, functions.iter().cloned().enumerate().collect());
        Self {
            name,
            is_binder,
            functions,
            table,
        }
    }

    /// A callee with an older version may lack some functions, and then only calls to those fail.
    pub(super) fn check_against(&self, callee: &FunctionTable) -> Result<(), RemoteError> {
        let is_there = |wanted: &Function| {
            (callee.functions())
                .any(|it| it.name == wanted.name && wanted.may_call_in(&it.interface))
        };
        let has_any = self.functions.iter().any(|it| is_there(it));
        let mut compared = self.functions.iter().filter(|it| !has_any || is_there(it));
        compared.try_for_each(|it| {
            callee
                .find(it)
                .map(drop)
                .map_err(RemoteError::WrongInterface)
        })
    }
}

pub fn ty(kind: Kind) -> Type {
    Type::new(kind).unwrap_or_else(|why| panic!("in the WIT that `generate!` was given, {why}"))
}

pub fn resource(name: &str) -> Arc<ResourceInfo> {
    let origin = match name {
        "bindery:os/ipc.binder" => Origin::Binder,
        _ => Origin::Imported(0),
    };
    Arc::new(ResourceInfo {
        name: name.into(),
        origin,
    })
}
