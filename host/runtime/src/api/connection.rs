//! The embedding program's binding to a service.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use bindery_manager::{self as manager, BindRequest, Delivery};
use bindery_parcel::{display_wave, encode_wave, parse_call};
use futures::Stream;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::broadcast;

use super::Host;
use super::binder::Binder;
use super::invoke::{Held, Invocation};
use crate::api::info::function_info;
use crate::component::Style;
use crate::kernel::call::NodeRef;
use crate::kernel::system::{HostConnection, HostConnectionState, describe_connection_event};
use crate::model::{BindOptions, Cause, Error, FunctionInfo, Intent, RemoteError, Result};

/// How many events wait for a slow reader before the oldest are lost.
const BACKLOG: usize = 16;
/// How often a call is sent, if each time its service dies before the call has begun.
const MAX_ATTEMPTS: usize = 5;

/// A binding to a service, which follows it through restarts and updates. Dropping it unbinds.
pub struct Connection {
    host: Host,
    connection: Arc<HostConnection>,
    service: String,
    events: broadcast::WeakSender<ConnectionEvent>,
    /// Has every event since the bind, for the first reader.
    first_reader: Mutex<Option<broadcast::Receiver<ConnectionEvent>>>,
    /// What `handle(N)` stands for in WAVE, and the last N given out.
    named: Mutex<(BTreeMap<u32, Held>, u32)>,
    resends_after_any_death: bool,
}

/// What happens to a [`Connection`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionEvent {
    /// The service is up, for the first time or again.
    Connected,
    /// The service is gone, and may come back.
    Disconnected(Cause),
    /// The service is up, but gave no binder.
    NullBinding,
    /// It will never connect again.
    Died(Cause),
}

/// The nodes of a service that is up: its binder, and the way to its plain interfaces.
struct Targets(Option<NodeRef>, NodeRef);

impl Targets {
    fn iter(&self) -> impl Iterator<Item = &NodeRef> + Clone {
        self.0.iter().chain([&self.1])
    }
}

impl Connection {
    pub(super) async fn bind(host: &Host, intent: Intent, options: BindOptions) -> Result<Self> {
        let (sender, first_reader) = broadcast::channel(BACKLOG);
        let (events, operator) = (sender.downgrade(), host.operator.clone());
        let listener = Box::new(move |connection: &HostConnection, event: &_| {
            operator.emit(|| describe_connection_event(&connection.service, None, event));
            let _ = sender.send(match event {
                manager::ConnectionEvent::Connected(_) => ConnectionEvent::Connected,
                manager::ConnectionEvent::NullBinding => ConnectionEvent::NullBinding,
                manager::ConnectionEvent::Disconnected(cause) => {
                    ConnectionEvent::Disconnected(*cause)
                }
                manager::ConnectionEvent::BindingDied(cause) => ConnectionEvent::Died(*cause),
            });
        });
        let request = BindRequest {
            intent: intent.0,
            options: options.0,
            delivery: Delivery::Direct,
            origin: None,
        };
        let connection =
            HostConnection::bind(&host.operator, host.context, request, Some(listener))
                .await
                .map_err(Error::refused)?;
        Ok(Self {
            host: host.clone(),
            service: connection.service.to_string(),
            connection,
            events,
            first_reader: Mutex::new(Some(first_reader)),
            named: Mutex::default(),
            resends_after_any_death: false,
        })
    }

    /// The service, as `PACKAGE/NAME`.
    pub fn service(&self) -> &str {
        &self.service
    }

    /// Waits until the service is up, for at most `timeouts.call`.
    pub async fn ready(&self) -> Result<()> {
        self.targets().await.map(drop)
    }

    /// The binder that the service gave, if it is up and gave one.
    pub fn binder(&self) -> Option<Binder> {
        let HostConnectionState::Up { binder, .. } = self.connection.settled_now()? else {
            return None;
        };
        Some(Binder(Held {
            node: binder?,
            operator: self.host.operator.clone(),
        }))
    }

    /// The connection's events. The first stream starts at the bind, and later ones now.
    /// Each ends when the connection is dropped. A reader that falls far behind loses the oldest.
    pub fn events(&self) -> impl Stream<Item = ConnectionEvent> + Send + Unpin + use<> {
        let later = || {
            self.events
                .upgrade()
                .map_or_else(|| broadcast::channel(1).1, |sender| sender.subscribe())
        };
        super::stream::from_broadcast(
            self.first_reader.lock().take().unwrap_or_else(later),
            |_| None,
        )
    }

    /// What can be called: the functions of the service's binder, and of its plain interfaces.
    pub async fn functions(&self) -> Result<Vec<FunctionInfo>> {
        let targets = self.targets().await?;
        Ok(targets
            .iter()
            .flat_map(|node| node.table.functions())
            .map(|it| function_info(it))
            .collect())
    }

    /// Calls a function with Rust values, after waiting for the service if it is not up.
    ///
    /// `function` is a name such as `add`, `bucket.get` for a method or `bucket` for a constructor,
    /// with its interface in front if that is needed: `kv.open`. `args` is a tuple. For a binder
    /// interface, leave out the target, and `R` is the `T` of `result<T, remote-error>`.
    ///
    /// | WIT | Rust, through serde |
    /// | --- | --- |
    /// | record, variant, enum | a struct or an enum, with names in Rust's own case |
    /// | `list<u8>` | `Vec<u8>`, or `bytes::Bytes` or `serde_bytes::ByteBuf` to copy it in one go |
    /// | flags | a list of names |
    /// | binder, other resources | [`Binder`], [`Resource`](crate::Resource) |
    /// | anything without handles | `serde_json::Value` |
    ///
    /// If the service is idle, it runs on the calling task. Dropping the future harms nobody:
    /// a call that has begun runs to its end. One that is still queued when the service is killed
    /// as not responding is sent again after the restart.
    pub async fn call<R: DeserializeOwned>(
        &self,
        function: &str,
        args: impl Serialize,
    ) -> Result<R> {
        for _ in 0..MAX_ATTEMPTS {
            let targets = self.targets().await?;
            let call = Invocation::find(&self.host.operator, targets.iter(), function)?;
            let args = call.encode(&args)?;
            if let Some(result) = call.send(args).await? {
                return call.decode(result);
            }
            self.check_resend(&call)?;
        }
        Err(RemoteError::DeadObject.into())
    }

    /// Makes a call written in WAVE, such as `add(1, 1)`, and gives its result in WAVE.
    ///
    /// A binder or a resource in a result appears as `handle(1)`, and the connection keeps it.
    /// It can be an argument of a later call, or a binder can be called: `handle(1).next()`.
    pub async fn call_wave(&self, call: &str) -> Result<String> {
        let (object, call) = self.split_off_object(call)?;
        let (name, arguments) = parse_call(call)?;
        for _ in 0..MAX_ATTEMPTS {
            let targets = match object.clone() {
                Some(node) => Targets(None, node),
                None => self.targets().await?,
            };
            if let Some(result) = self.send_wave(&targets, name, arguments).await? {
                return Ok(result);
            }
        }
        Err(RemoteError::DeadObject.into())
    }

    async fn send_wave(
        &self,
        targets: &Targets,
        name: &str,
        arguments: &str,
    ) -> Result<Option<String>> {
        let invocation = Invocation::find(&self.host.operator, targets.iter(), name)?;
        let signature = &invocation.function.signature;
        let mut handle = |number| self.named.lock().0.get(&number).cloned();
        let args = encode_wave(
            signature,
            invocation.first_argument(),
            arguments,
            &mut handle,
        );
        let args = args.map_err(|error| invocation.misfit(error))?;
        let Some(result) = invocation.send(args).await? else {
            return self.check_resend(&invocation).map(|()| None);
        };
        let text = display_wave(signature.result.as_ref(), &result, &mut |held| {
            self.name(held)
        });
        Ok(Some(match invocation.function.style {
            Style::TwoWay => text
                .strip_prefix("ok(")
                .and_then(|it| it.strip_suffix(')'))
                .unwrap_or("()")
                .to_owned(),
            _ => text,
        }))
    }

    /// Has a queued call sent again whatever its service died of.
    #[doc(hidden)]
    pub fn resend_after_any_death(&mut self) {
        self.resends_after_any_death = true;
    }

    /// Fails a call that never began, unless it is to be sent again.
    #[cold]
    fn check_resend(&self, call: &Invocation) -> Result<()> {
        let cause = call.target.owner.death().map(|death| death.cause);
        if self.resends_after_any_death || cause == Some(Cause::NotResponding) {
            return Ok(());
        }
        Err(RemoteError::DeadObject.into())
    }

    fn split_off_object<'a>(&self, call: &'a str) -> Result<(Option<NodeRef>, &'a str)> {
        let parts = call
            .trim_start()
            .strip_prefix("handle(")
            .and_then(|rest| rest.split_once(")."));
        let Some((Ok(number), call)) = parts.map(|(number, call)| (number.parse::<u32>(), call))
        else {
            return Ok((None, call));
        };
        match self.named.lock().0.get(&number) {
            Some(held) => Ok((Some(held.node.clone()), call)),
            None => Err(Error::Invalid(format!(
                "no earlier result held handle({number})"
            ))),
        }
    }

    fn name(&self, held: &Held) -> u32 {
        let (named, last) = &mut *self.named.lock();
        *last = last.wrapping_add(1);
        named.insert(*last, held.clone());
        // A service could return handles without end.
        if named.len() > self.host.operator.limits.handles {
            named.pop_first();
        }
        *last
    }

    #[inline]
    async fn targets(&self) -> Result<Targets> {
        let state = match self.connection.settled_now() {
            Some(state) => state,
            None => Box::pin(self.wait()).await?,
        };
        match state {
            HostConnectionState::Up { binder, service } => Ok(Targets(binder, service)),
            HostConnectionState::Dead(cause) => Err(Error::Unavailable(
                self.connection.explain_loss(self.host.system(), cause),
            )),
        }
    }

    async fn wait(&self) -> Result<HostConnectionState> {
        let system = self.host.system();
        let of_service = system
            .config()
            .timeouts_of(&self.connection.service.package_name);
        let timeout = self.host.operator.timeouts.call.max(of_service.call);
        tokio::time::timeout(timeout, self.connection.settled())
            .await
            .map_err(|_| {
                let (timeout, death) = (
                    humantime::format_duration(timeout),
                    self.connection.last_death(system),
                );
                Error::Unavailable(format!(
                    "{} did not come up within {timeout} (`timeouts.call`){death}",
                    self.service
                ))
            })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // The service hears of the handles first, as it would from a guest.
        self.named.get_mut().0.clear();
        self.connection.unbind(self.host.system());
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Connection").field(&self.service).finish()
    }
}
