//! A guest's imports and exports, as functions of parcels.

use std::pin::Pin;

use wasmtime::component::{Accessor, Func, GuestTaskId, LinkerInstance};
use wasmtime::{AsContextMut, Result, StoreContextMut};

use super::engine::{
    AnyExport, ExportArguments, ExportResult, ImportArguments, TaskArguments, any_export, as_task,
    flat_params,
};
use super::{GuestHandle, Lifted, Parcel};
use crate::types::{Abi, Layout, Signature};

/// The future of an import: its result, or an error that traps the caller.
pub type ImportFuture<'a> = Box<dyn Future<Output = Result<Parcel<GuestHandle>>> + Send + 'a>;

type Handler<T> =
    Box<dyn for<'a> Fn(StoreContextMut<'a, T>, Lifted) -> ImportFuture<'a> + Send + Sync>;

/// A future that only the event loop of its Store may poll.
pub type TaskFuture<'a, R> = Pin<Box<dyn Future<Output = Result<R>> + Send + 'a>>;

type AsyncHandler<T> = Box<
    dyn for<'a> Fn(&'a Accessor<T>, Lifted) -> TaskFuture<'a, Parcel<GuestHandle>> + Send + Sync,
>;

/// An array of a generic function, for each number of core values.
macro_rules! for_each_flat {
    ($function:ident $(, $more:literal)?) => {
        for_each_flat!($function: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 $($more)?)
    };
    ($function:ident: $($flat:literal)*) => { [$($function::<T, $flat>),*] };
}

/// Defines the import `name`. A caller whose arguments are malformed traps before `handler` runs.
///
/// The arguments may take as many bytes as the store's hostcall fuel. For a function with no
/// result, the parcel that `handler` gives is ignored.
pub fn define_import<T: 'static>(
    linker: &mut LinkerInstance<'_, T>,
    name: &str,
    signature: &Signature,
    handler: impl for<'a> Fn(StoreContextMut<'a, T>, Lifted) -> ImportFuture<'a> + Send + Sync + 'static,
) -> Result<()> {
    let define = for_each_flat!(define)[flat_params(signature.params_layout().flat)];
    define(linker, name, signature.result.is_some(), Box::new(handler))
}

fn define<T: 'static, const FLAT: usize>(
    linker: &mut LinkerInstance<'_, T>,
    name: &str,
    has_result: bool,
    handler: Handler<T>,
) -> Result<()> {
    if has_result {
        linker.func_wrap_async(name, move |store, arguments: ImportArguments<FLAT>| {
            handler(store, arguments.0)
        })
    } else {
        linker.func_wrap_async(name, move |store, arguments: ImportArguments<FLAT>| {
            without_result(handler(store, arguments.0))
        })
    }
}

/// Wasmtime reserves no core value for a function that returns nothing. So such a function needs a
/// different future type, which costs a small box.
fn without_result(answer: ImportFuture<'_>) -> Box<dyn Future<Output = Result<()>> + Send + '_> {
    Box::new(async { Box::into_pin(answer).await.map(drop) })
}

/// As [`define_import`], for an `async func`. Other tasks run while its future is pending, and it
/// is dropped if the guest cancels the call.
pub fn define_async_import<T: 'static>(
    linker: &mut LinkerInstance<'_, T>,
    name: &str,
    signature: &Signature,
    handler: impl for<'a> Fn(&'a Accessor<T>, Lifted) -> TaskFuture<'a, Parcel<GuestHandle>>
    + Send
    + Sync
    + 'static,
) -> Result<()> {
    let define = for_each_flat!(define_async)[flat_params(signature.params_layout().flat)];
    define(linker, name, signature.result.is_some(), Box::new(handler))
}

fn define_async<T: 'static, const FLAT: usize>(
    linker: &mut LinkerInstance<'_, T>,
    name: &str,
    has_result: bool,
    handler: AsyncHandler<T>,
) -> Result<()> {
    if has_result {
        linker.func_wrap_concurrent(name, move |accessor, arguments: ImportArguments<FLAT>| {
            handler(accessor, arguments.0)
        })
    } else {
        linker.func_wrap_concurrent(name, move |accessor, arguments: ImportArguments<FLAT>| {
            let answer = handler(accessor, arguments.0);
            Box::pin(async { answer.await.map(drop) })
        })
    }
}

/// An exported function of any signature.
#[derive(Clone, Copy)]
pub struct Export(AnyExport<'static>);

impl Export {
    pub fn new(func: Func) -> Self {
        Self(any_export(func))
    }

    /// Calls the function and runs its `post-return`. An error is a trap of this guest.
    ///
    /// The result may take as many bytes as the store's hostcall fuel.
    #[inline]
    pub fn call<'a>(
        &'a self,
        store: impl AsContextMut<Data: Send> + 'a,
        arguments: &'a Parcel<GuestHandle>,
    ) -> impl Future<Output = Result<ExportResult>> {
        // Not `async`, and not mapped: each layer of future costs more than the parcel's copy.
        let func: &AnyExport<'a> = &self.0;
        func.call_async(store, ExportArguments(arguments))
    }

    pub fn func(&self) -> Func {
        *self.0.func()
    }

    /// Starts the function as a task of the Store's event loop. `signature` must be its own.
    ///
    /// The future gives the task's result. If the task traps, the loop ends instead.
    pub fn start<'a, T: Send + 'static>(
        &self,
        store: StoreContextMut<'_, T>,
        accessor: &'a Accessor<T>,
        signature: &Signature,
        arguments: Parcel<GuestHandle>,
    ) -> Result<(GuestTaskId, TaskFuture<'a, Lifted>)> {
        let flat = signature.result.as_ref().map_or(0, |ty| ty.layout().flat);
        let start = for_each_flat!(start_task, 17)[flat.min(Layout::MAX_FLAT + 1)];
        start(self.func(), store, accessor, arguments)
    }
}

fn start_task<'a, T: Send + 'static, const FLAT: usize>(
    func: Func,
    store: StoreContextMut<'_, T>,
    accessor: &'a Accessor<T>,
    arguments: Parcel<GuestHandle>,
) -> Result<(GuestTaskId, TaskFuture<'a, Lifted>)> {
    let func = as_task::<FLAT>(func);
    let call = func.start_call_concurrent(store, TaskArguments(arguments))?;
    let task = call.task();
    let result = async move { Ok(func.finish_call_concurrent(accessor, call).await?.0) };
    Ok((task, Box::pin(result)))
}
