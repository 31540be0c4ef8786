//! `wasi:sockets`, restricted by a package's grants. It replaces name look-up, and each function
//! that opens a socket, so that sockets are counted.

pub(crate) mod grants;
mod p3;
mod policy;

use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::WasiCtx;
use wasmtime_wasi::p2::bindings::sockets::ip_name_lookup::{Host as _, ResolveAddressStream};
use wasmtime_wasi::p2::bindings::sockets::network::{self, ErrorCode, IpAddressFamily};
use wasmtime_wasi::p2::bindings::sockets::tcp::HostTcpSocket;
use wasmtime_wasi::p2::bindings::sockets::tcp_create_socket::Host as _;
use wasmtime_wasi::p2::bindings::sockets::udp::HostUdpSocket;
use wasmtime_wasi::p2::bindings::sockets::udp_create_socket::Host as _;
use wasmtime_wasi::p2::{
    DynInputStream, DynOutputStream, SocketError, SocketResult, TcpSocket, UdpSocket,
};
use wasmtime_wasi::sockets::{WasiSocketsCtxView, WasiSocketsView as _};

use self::grants::NetworkGrant;
use self::policy::SocketPolicy;
use super::refusals::Refusals;
use super::standards;
use super::wasi::{VERSION, to_wit};
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, GuestStore};
use crate::package::config::Section;

pub(super) struct Network;

impl Capability for Network {
    fn provides(&self, interface: &InterfaceName) -> bool {
        standards::SOCKETS.has(interface)
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&grants::SECTION)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        replace_in(linker)
    }

    fn link_async(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        replace_in(linker)?;
        p3::replace_in(linker)
    }

    fn describe(&self, package: &LoadedPackage) -> Vec<String> {
        let Some(NetworkGrant { addresses, dns }) = package.settings.grants.get() else {
            return Vec::new();
        };
        let addresses = addresses.describe().map(|it| format!("network {it}"));
        addresses.chain(dns.then(|| "dns".into())).collect()
    }
}

#[derive(Default)]
struct Sockets {
    /// Keyed by each socket's `rep`. Each value counts as an open descriptor until it is dropped.
    open: FxHashMap<u32, Arc<()>>,
    refusals: Arc<Refusals>,
}

fn sockets(guest: &mut Guest) -> &mut Sockets {
    guest.capabilities.get()
}

fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let name = |interface| format!("wasi:sockets/{interface}@{VERSION}");
    linker
        .instance(&name("tcp-create-socket"))?
        .func_wrap("create-tcp-socket", |mut store: GuestStore, (family,)| {
            to_wit(create_tcp(store.data_mut(), family))
        })?;
    linker
        .instance(&name("udp-create-socket"))?
        .func_wrap_async("create-udp-socket", |mut store: GuestStore, (family,)| {
            Box::new(async move { to_wit(create_udp(store.data_mut(), family).await) })
        })?;
    linker.instance(&name("ip-name-lookup"))?.func_wrap(
        "resolve-addresses",
        |mut store: GuestStore, (network, name)| to_wit(resolve(store.data_mut(), network, name)),
    )?;

    let mut tcp = linker.instance(&name("tcp"))?;
    tcp.func_wrap(
        "[method]tcp-socket.accept",
        |mut store: GuestStore, (listener,)| to_wit(accept(store.data_mut(), listener)),
    )?;
    let ty = ResourceType::host::<TcpSocket>();
    tcp.resource("tcp-socket", ty, |mut store, rep| {
        sockets(store.data_mut()).open.remove(&rep);
        HostTcpSocket::drop(&mut store.data_mut().sockets(), Resource::new_own(rep))
    })?;
    let ty = ResourceType::host::<UdpSocket>();
    let mut udp = linker.instance(&name("udp"))?;
    udp.resource("udp-socket", ty, |mut store, rep| {
        sockets(store.data_mut()).open.remove(&rep);
        HostUdpSocket::drop(&mut store.data_mut().sockets(), Resource::new_own(rep))
    })
}

fn create_tcp(guest: &mut Guest, family: IpAddressFamily) -> SocketResult<Resource<TcpSocket>> {
    let mut context = context_for_new_socket(guest, None)?;
    let socket = view(&mut context, guest).create_tcp_socket(family)?;
    count(guest, &socket)?;
    Ok(socket)
}

async fn create_udp(
    guest: &mut Guest,
    family: IpAddressFamily,
) -> SocketResult<Resource<UdpSocket>> {
    let mut context = context_for_new_socket(guest, None)?;
    let socket = view(&mut context, guest).create_udp_socket(family).await?;
    count(guest, &socket)?;
    Ok(socket)
}

type Accepted = (
    Resource<TcpSocket>,
    Resource<DynInputStream>,
    Resource<DynOutputStream>,
);

fn accept(guest: &mut Guest, listener: Resource<TcpSocket>) -> SocketResult<Accepted> {
    check_share(guest)?;
    let accepted = guest.sockets().accept(listener)?;
    count(guest, &accepted.0)?;
    Ok(accepted)
}

/// C libraries resolve even `127.0.0.1`. A literal address needs no DNS query, and so no grant.
fn may_look_up(guest: &mut Guest, name: &str) -> bool {
    let granted = (guest.process.grant()).is_some_and(|it: &NetworkGrant| it.dns);
    let allowed = granted || name.parse::<IpAddr>().is_ok();
    if !allowed {
        let refusals = sockets(guest).refusals.clone();
        refusals.report(&guest.process, "look up names", "dns = true");
    }
    allowed
}

fn resolve(
    guest: &mut Guest,
    network: Resource<network::Network>,
    name: String,
) -> SocketResult<Resource<ResolveAddressStream>> {
    let allowed = may_look_up(guest, &name);
    let mut context = WasiCtx::builder().allow_ip_name_lookup(allowed).build();
    view(&mut context, guest).resolve_addresses(network, name)
}

/// wasmtime-wasi's address check is not told which socket is asking. So each socket is created from
/// its own context, whose check applies that socket's policy.
///
/// `kept` lives as long as the socket, or its stream of connections, can ask.
fn context_for_new_socket(guest: &mut Guest, kept: Option<Arc<()>>) -> SocketResult<WasiCtx> {
    let (refusals, process) = (sockets(guest).refusals.clone(), &guest.process);
    if (process.grant()).is_none_or(|it: &NetworkGrant| it.addresses.is_empty()) {
        refusals.report(process, "use the network", r#"network = ["ADDRESS:PORT"]"#);
        return Err(ErrorCode::AccessDenied.into());
    }
    check_share(guest)?;
    let policy = SocketPolicy::new(process.clone(), refusals);
    Ok(WasiCtx::builder()
        .allow_tcp(true)
        .allow_udp(true)
        .socket_addr_check(move |address, purpose| {
            let _kept = &kept;
            Box::pin(std::future::ready(policy.allows(address, purpose)))
        })
        .build())
}

fn view<'a>(context: &'a mut WasiCtx, guest: &'a mut Guest) -> WasiSocketsCtxView<'a> {
    WasiSocketsCtxView {
        ctx: context.sockets(),
        table: &mut guest.table,
    }
}

fn check_share(guest: &Guest) -> SocketResult<()> {
    let share = guest.process.check_descriptor_share();
    share.map_err(|_| ErrorCode::NewSocketLimit.into())
}

fn count<T: 'static>(guest: &mut Guest, socket: &Resource<T>) -> SocketResult<()> {
    let holder = Arc::new(());
    guest.count_descriptor(&holder).map_err(SocketError::trap)?;
    sockets(guest).open.insert(socket.rep(), holder);
    Ok(())
}
