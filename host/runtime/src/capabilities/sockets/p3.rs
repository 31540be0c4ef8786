//! `wasi:sockets` 0.3, under the same grants and limits as 0.2.
//!
//! Here a socket's streams keep it open after the socket itself is dropped, so they count too.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::{Semaphore, oneshot};
use wasmtime::component::{
    Access, Accessor, FutureConsumer, FutureReader, Linker, Resource, ResourceType, Source,
    StreamReader,
};
use wasmtime::{AsContextMut, Result};
use wasmtime_wasi::WasiCtx;
use wasmtime_wasi::p2::bindings::sockets::network::ErrorCode as OldErrorCode;
use wasmtime_wasi::p3::bindings::sockets::ip_name_lookup::{self, HostWithStore as _};
use wasmtime_wasi::p3::bindings::sockets::types::{
    ErrorCode, HostTcpSocket, HostTcpSocketWithStore as _, HostUdpSocket, IpAddress, TcpSocket,
};
use wasmtime_wasi::sockets::{WasiSockets, WasiSocketsCtxView, WasiSocketsView};

use super::{context_for_new_socket, may_look_up, sockets, view};
use crate::capabilities::wasi::{ASYNC_VERSION, to_wit, with_permit};
use crate::kernel::process::{Guest, GuestStore, StoreAccess};

/// Each takes one of the threads that the whole host has for blocking work.
const MAX_LOOKUPS_AT_ONCE: usize = 8;
const MAX_NAME_BYTES: usize = 1024;

type Socket = Resource<TcpSocket>;
type Outcome = FutureReader<Result<(), ErrorCode>>;

struct State {
    /// Counts the sockets that have been accepted and not yet used. wasmtime-wasi does not say
    /// which `rep` it gives each.
    accepted: Vec<Arc<()>>,
    /// Allows look-ups. Use it only once the grant has been checked.
    resolver: WasiCtx,
    lookups: Arc<Semaphore>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            accepted: Vec::new(),
            resolver: WasiCtx::builder().allow_ip_name_lookup(true).build(),
            lookups: Arc::new(Semaphore::new(MAX_LOOKUPS_AT_ONCE)),
        }
    }
}

pub(super) fn replace_in(linker: &mut Linker<Guest>) -> Result<()> {
    linker
        .instance(&format!("wasi:sockets/ip-name-lookup@{ASYNC_VERSION}"))?
        .func_wrap_concurrent("resolve-addresses", |accessor, (name,)| {
            Box::pin(async move { Ok((resolve(accessor, name).await?,)) })
        })?;

    let mut types = linker.instance(&format!("wasi:sockets/types@{ASYNC_VERSION}"))?;
    types.func_wrap(
        "[static]tcp-socket.create",
        |mut store: GuestStore, (family,)| {
            let guest = store.data_mut();
            let (mut context, holder) = match admit(guest)? {
                Ok(admitted) => admitted,
                Err(code) => return Ok((Err(code),)),
            };
            let created = HostTcpSocket::create(&mut view(&mut context, guest), family);
            if let Ok(socket) = &created {
                sockets(guest).open.insert(socket.rep(), holder);
            }
            to_wit(created)
        },
    )?;
    types.func_wrap_async(
        "[static]udp-socket.create",
        |mut store: GuestStore, (family,)| {
            Box::new(async move {
                let guest = store.data_mut();
                match admit(guest)? {
                    Ok((mut context, _)) => {
                        to_wit(HostUdpSocket::create(&mut view(&mut context, guest), family).await)
                    }
                    Err(code) => Ok((Err(code),)),
                }
            })
        },
    )?;
    types.func_wrap_async(
        "[method]tcp-socket.listen",
        |mut store: GuestStore, (socket,)| {
            Box::new(async move {
                let waiting = store.data_mut().capabilities.get::<State>().accepted.len();
                let access = Access::<_, WasiSockets>::new(store.as_context_mut(), count_accepted);
                let connections = WasiSockets::listen(access, socket).await;
                (store.data_mut().capabilities.get::<State>().accepted).truncate(waiting);
                to_wit(connections)
            })
        },
    )?;
    types.func_wrap(
        "[method]tcp-socket.send",
        |mut store, (socket, data): (Socket, StreamReader<u8>)| {
            let holder = holder_of(store.data_mut(), socket.rep());
            let access =
                Access::<_, WasiSockets>::new(store.as_context_mut(), WasiSocketsView::sockets);
            let outcome = WasiSockets::send(access, socket, data)?;
            Ok((hold_until(outcome, holder, store)?,))
        },
    )?;
    types.func_wrap(
        "[method]tcp-socket.receive",
        |mut store, (socket,): (Socket,)| {
            let holder = holder_of(store.data_mut(), socket.rep());
            let access =
                Access::<_, WasiSockets>::new(store.as_context_mut(), WasiSocketsView::sockets);
            let (data, outcome) = WasiSockets::receive(access, socket)?;
            Ok(((data, hold_until(outcome, holder, store)?),))
        },
    )?;
    types.resource(
        "tcp-socket",
        ResourceType::host::<TcpSocket>(),
        |mut store, rep| {
            let guest = store.data_mut();
            holder_of(guest, rep);
            sockets(guest).open.remove(&rep);
            HostTcpSocket::drop(&mut guest.sockets(), Resource::new_own(rep))
        },
    )
}

/// The context to create a socket in, and what counts it as open.
fn admit(guest: &mut Guest) -> Result<Result<(WasiCtx, Arc<()>), ErrorCode>> {
    let holder = Arc::new(());
    Ok(
        match to_wit(context_for_new_socket(guest, Some(holder.clone())))?.0 {
            Ok(context) => {
                guest.count_descriptor(&holder)?;
                Ok((context, holder))
            }
            Err(OldErrorCode::AccessDenied) => Err(ErrorCode::AccessDenied),
            Err(_) => Err(ErrorCode::OutOfMemory),
        },
    )
}

/// wasmtime-wasi calls this for each connection that it accepts, and gives no way to refuse one.
fn count_accepted(guest: &mut Guest) -> WasiSocketsCtxView<'_> {
    let holder = Arc::new(());
    let share = guest.process.check_descriptor_share().map_err(Into::into);
    if let Err(error) = share.and_then(|()| guest.count_descriptor(&holder)) {
        guest.process.fail(&error);
    }
    guest.capabilities.get::<State>().accepted.push(holder);
    guest.sockets()
}

fn holder_of(guest: &mut Guest, rep: u32) -> Arc<()> {
    if let Some(holder) = sockets(guest).open.get(&rep) {
        return holder.clone();
    }
    let holder = (guest.capabilities.get::<State>().accepted.pop()).unwrap_or_default();
    sockets(guest).open.insert(rep, holder.clone());
    holder
}

/// Keeps `holder` until `outcome` has its value, which is when its stream has let go of the socket.
fn hold_until(outcome: Outcome, holder: Arc<()>, mut store: GuestStore) -> Result<Outcome> {
    let (sender, passed_on) = oneshot::channel();
    outcome.pipe(&mut store, Holding(Some((sender, holder))))?;
    FutureReader::new(store, passed_on)
}

type Held = (oneshot::Sender<Result<(), ErrorCode>>, Arc<()>);

struct Holding(Option<Held>);

impl FutureConsumer<Guest> for Holding {
    type Item = Result<(), ErrorCode>;

    fn poll_consume(
        mut self: Pin<&mut Self>,
        _: &mut Context,
        store: GuestStore,
        mut source: Source<Self::Item>,
        _: bool,
    ) -> Poll<Result<()>> {
        let mut outcome = None;
        source.read(store, &mut outcome)?;
        if let Some(((sender, _), outcome)) = self.0.take().zip(outcome) {
            let _ = sender.send(outcome);
        }
        Poll::Ready(Ok(()))
    }
}

async fn resolve(
    accessor: &Accessor<Guest>,
    name: String,
) -> Result<Result<Vec<IpAddress>, ip_name_lookup::ErrorCode>> {
    if name.len() > MAX_NAME_BYTES {
        return Ok(Err(ip_name_lookup::ErrorCode::InvalidArgument));
    }
    let lookups = StoreAccess::Shared(accessor).with(|guest| {
        may_look_up(guest, &name).then(|| guest.capabilities.get::<State>().lookups.clone())
    });
    let Some(lookups) = lookups else {
        return Ok(Err(ip_name_lookup::ErrorCode::AccessDenied));
    };
    with_permit(accessor, lookups, |accessor| {
        Box::pin(async move {
            let resolver = accessor.with_getter::<WasiSockets>(|guest| WasiSocketsCtxView {
                ctx: guest.capabilities.get::<State>().resolver.sockets(),
                table: &mut guest.table,
            });
            WasiSockets::resolve_addresses(&resolver, name).await
        })
    })
    .await
}
