//! A guest's imports and exports, as functions of parcels.

use wasmtime::component::{Func, LinkerInstance};
use wasmtime::{AsContextMut, Result, StoreContextMut};

use super::engine::{
    AnyExport, ExportArguments, ExportResult, ImportArguments, any_export, flat_params,
};
use super::{GuestHandle, Lifted, Parcel};
use crate::types::Signature;

/// The future of an import: its result, or an error that traps the caller.
pub type ImportFuture<'a> = Box<dyn Future<Output = Result<Parcel<GuestHandle>>> + Send + 'a>;

type Handler<T> =
    Box<dyn for<'a> Fn(StoreContextMut<'a, T>, Lifted) -> ImportFuture<'a> + Send + Sync>;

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
    macro_rules! for_each_flat {
        ($($flat:literal)*) => { [$(define::<T, $flat>),*] };
    }
    let definers = for_each_flat!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
    let define = definers[flat_params(signature.params_layout().flat)];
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
}
