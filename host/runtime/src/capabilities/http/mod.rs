//! Outgoing `wasi:http`. wasmtime-wasi-http supplies the types, and this decides where a request may
//! go and sends it.
//!
//! `handle` admits a request by the `rules`. `exchange` then sends it through the package's `pool`,
//! which connects only where `addresses` allows.

mod addresses;
mod body;
mod exchange;
mod failure;
mod grants;
mod handle;
mod memory;
mod p3;
mod pool;
mod replaced;
mod report;
mod rules;

use wasmtime::component::Linker;
use wasmtime_wasi_http::p2::bindings::http::types;
use wasmtime_wasi_http::{WasiHttp, WasiHttpCtx, WasiHttpCtxView};

pub(crate) use self::grants::HttpGrant;
use self::handle::Sender;
pub(crate) use self::replaced::is_finish_mark;
use super::standards::HTTP;
use super::wasi::VERSION;
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, GuestStore};
use crate::package::config::Section;

const MAX_HEADER_BYTES: usize = 64 * 1024;

pub(super) struct Http;

impl Capability for Http {
    fn provides(&self, interface: &InterfaceName) -> bool {
        HTTP.has(interface)
    }

    fn replaceable_package(&self) -> Option<&'static str> {
        Some(HTTP.package)
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&grants::SECTION)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        types::add_to_linker::<_, WasiHttp>(linker, &Default::default(), view)?;
        replaced::define_in(&mut linker.instance(&format!("wasi:http/types@{VERSION}"))?)?;
        let mut handler = linker.instance(&format!("wasi:http/outgoing-handler@{VERSION}"))?;
        handler.func_wrap_async("handle", |mut store: GuestStore, (request, options)| {
            Box::new(async move {
                Ok((
                    match handle::handle(store.data_mut(), request, options).await {
                        Ok(response) => Ok(response),
                        Err(error) => Err(error.downcast()?),
                    },
                ))
            })
        })
    }

    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        self.link(linker)?;
        p3::add_to_linker(linker)
    }

    fn describe(&self, package: &LoadedPackage) -> Vec<String> {
        let grant = package.settings.grants.get::<HttpGrant>();
        let rules = grant.into_iter().flat_map(|it| &it.rules.0);
        rules.map(|rule| format!("requests to {rule}")).collect()
    }
}

/// One process's state.
struct State {
    context: WasiHttpCtx,
    sender: Sender,
    calls: usize,
}

impl Default for State {
    fn default() -> Self {
        let mut context = WasiHttpCtx::new();
        context.set_field_size_limit(MAX_HEADER_BYTES);
        Self {
            context,
            sender: Sender::default(),
            calls: 0,
        }
    }
}

/// Every function of `wasi:http` begins here.
pub(crate) fn view(guest: &mut Guest) -> WasiHttpCtxView<'_> {
    let state: &mut State = guest.capabilities.get();
    state.calls = state.calls.wrapping_add(1);
    if state.calls.is_multiple_of(memory::CALLS_BETWEEN_CHECKS) {
        memory::check(
            &guest.process,
            &mut guest.table,
            state.sender.unread.bytes(),
        );
    }
    WasiHttpCtxView {
        hooks: &mut state.sender,
        table: &mut guest.table,
        ctx: &mut state.context,
    }
}
