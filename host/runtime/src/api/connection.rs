//! The embedding program's binding to a service.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{self as manager, BindRequest, Delivery};
use bindery_parcel::{encode_wave, parse_call};
use futures::Stream;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::broadcast;

use super::Host;
use super::binder::Binder;
use super::invoke::{Argument, HostHandle, Invocation};
use super::outgoing::OutgoingStream;
use super::wave::{WaveHandles, WaveLines};
use crate::api::info::function_info;
use crate::component::Style;
use crate::kernel::call::{NodeRef, too_large};
use crate::kernel::process::Process;
use crate::kernel::system::{DirectConnection, DirectConnectionState, describe_connection_event};
use crate::model::{BindOptions, Cause, Error, FunctionInfo, Intent, RemoteError, Result};

/// How many events wait for a slow reader before the oldest are lost.
const MAX_QUEUED_EVENTS: usize = 16;
/// How many times a call is sent, if its service keeps dying before the call begins.
pub(super) const MAX_ATTEMPTS: usize = 5;

/// A binding to a service, which follows it through restarts and updates. Dropping it unbinds.
pub struct Connection {
    host: Host,
    connection: Arc<DirectConnection>,
    service: String,
    events: broadcast::WeakSender<ConnectionEvent>,
    /// Subscribed at the bind, so that the first reader misses no event.
    first_reader: Mutex<Option<broadcast::Receiver<ConnectionEvent>>>,
    wave_handles: WaveHandles,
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

/// The nodes of a running service: one for its binder, and one for its plain interfaces.
struct Targets(Option<NodeRef>, NodeRef);

impl Targets {
    fn iter(&self) -> impl Iterator<Item = &NodeRef> + Clone {
        self.0.iter().chain([&self.1])
    }
}

impl Connection {
    pub(super) async fn bind(host: &Host, intent: Intent, options: BindOptions) -> Result<Self> {
        let host = host.with_latest_limits();
        let (sender, first_reader) = broadcast::channel(MAX_QUEUED_EVENTS);
        let (events, operator) = (sender.downgrade(), host.operator.clone());
        let listener = Box::new(move |connection: &DirectConnection, event: &_| {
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
            DirectConnection::bind(&host.operator, host.context, request, Some(listener))
                .await
                .map_err(Error::refused)?;
        Ok(Self {
            host,
            service: connection.service.to_string(),
            connection,
            events,
            first_reader: Mutex::new(Some(first_reader)),
            wave_handles: WaveHandles::default(),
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
        let DirectConnectionState::Up { binder, .. } = self.connection.up_or_dead()? else {
            return None;
        };
        Some(Binder(HostHandle {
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
    /// | stream, future | [`ValueStream`](crate::ValueStream), [`ValueFuture`](crate::ValueFuture) |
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
    ///
    /// If the result holds streams or futures, this gives all the [lines](Self::call_wave_lines),
    /// which must come within `timeouts.call` and fit in `limits.message`.
    pub async fn call_wave(&self, call: &str) -> Result<String> {
        let (mut lines, mut text) = (self.send_wave(call).await?, String::new());
        if let Some(result) = lines.take_if_whole() {
            return Ok(result);
        }
        let limit = self.host.operator.limits.message;
        let gathered = async {
            while let Some(line) = futures::StreamExt::next(&mut lines).await {
                text.extend([if text.is_empty() { "" } else { "\n" }, &line?]);
                if text.len() > limit {
                    return Err(too_large("items", limit).into());
                }
            }
            Ok(text)
        };
        let gathered = tokio::time::timeout(self.call_timeout(), gathered).await;
        gathered.unwrap_or_else(|_| Err(RemoteError::TimedOut.into()))
    }

    /// As [`call_wave`](Self::call_wave), with a line for each item of a stream as it comes.
    ///
    /// The first line is the result, with `stream(1)` or `future(2)` in place of those. Each further
    /// line is an item, such as `stream(1): "text"`, or a list of bytes. A result that is only a
    /// stream or a future gives just its items. As an argument, a stream is written as the list of
    /// its items, and a future as its value.
    pub async fn call_wave_lines(
        &self,
        call: &str,
    ) -> Result<impl Stream<Item = Result<String>> + Send + Unpin + use<'_>> {
        self.send_wave(call).await
    }

    async fn send_wave(&self, call: &str) -> Result<WaveLines<'_>> {
        let (object, call) = self.split_off_object(call)?;
        let (name, arguments) = parse_call(call)?;
        for _ in 0..MAX_ATTEMPTS {
            let targets = match object.clone() {
                Some(node) => Targets(None, node),
                None => self.targets().await?,
            };
            let call = Invocation::find(&self.host.operator, targets.iter(), name)?;
            let signature = &call.function.signature;
            let args = encode_wave(
                signature,
                call.first_argument(),
                arguments,
                &mut |number| self.wave_handles.get(number).map(Argument::Held),
                &mut |_, items| Argument::Stream(OutgoingStream::of_encoded(items)),
            );
            let args = args.map_err(|error| call.invalid_call(error))?;
            let Some(result) = call.send(args).await? else {
                self.check_resend(&call)?;
                continue;
            };
            let (ty, unwrap_ok) = (
                signature.result.as_ref(),
                call.function.style == Style::TwoWay,
            );
            return Ok(WaveLines::new(&self.wave_handles, ty, &result, unwrap_ok));
        }
        Err(RemoteError::DeadObject.into())
    }

    /// Resends a queued call after its service dies, whatever the cause of death.
    #[doc(hidden)]
    pub fn resend_after_any_death(&mut self) {
        self.resends_after_any_death = true;
    }

    /// Decides whether a call that never began is sent again. If not, returns its error.
    #[cold]
    pub(super) fn check_resend(&self, call: &Invocation) -> Result<()> {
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
        match self.wave_handles.get(number) {
            Some(handle) => Ok((Some(handle.node), call)),
            None => Err(Error::Invalid(format!(
                "no earlier result held handle({number})"
            ))),
        }
    }

    fn call_timeout(&self) -> Duration {
        let config = self.host.system().config();
        let of_service = config.timeouts_of(&self.connection.service.package_name);
        self.host.operator.timeouts.call.max(of_service.call)
    }

    #[inline]
    pub(super) fn operator(&self) -> &Arc<Process> {
        &self.host.operator
    }

    /// The node for a binder interface, or that for the plain ones.
    #[inline]
    pub(super) async fn target(&self, is_binder: bool) -> Result<NodeRef> {
        match self.targets().await? {
            Targets(_, service) if !is_binder => Ok(service),
            Targets(Some(binder), _) => Ok(binder),
            Targets(None, _) => Err(Error::Unavailable(format!(
                "{} gave no binder",
                self.service
            ))),
        }
    }

    #[inline]
    async fn targets(&self) -> Result<Targets> {
        let state = match self.connection.up_or_dead() {
            Some(state) => state,
            None => Box::pin(self.wait()).await?,
        };
        match state {
            DirectConnectionState::Up { binder, service } => Ok(Targets(binder, service)),
            DirectConnectionState::Dead(cause) => Err(Error::Unavailable(
                self.connection.explain_loss(self.host.system(), cause),
            )),
        }
    }

    async fn wait(&self) -> Result<DirectConnectionState> {
        let (system, timeout) = (self.host.system(), self.call_timeout());
        tokio::time::timeout(timeout, self.connection.until_up_or_dead())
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
        // Release the handles before unbinding, in the same order as a guest does.
        self.wave_handles.clear();
        self.connection.unbind(self.host.system());
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Connection").field(&self.service).finish()
    }
}
