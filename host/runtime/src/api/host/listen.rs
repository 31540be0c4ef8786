//! Serving HTTP and metrics.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock, OnceLock};

use bindery_manager::ComponentName;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;

use super::Host;
use crate::listener::{Gateway, Metrics, Server, Target};
use crate::model::{Error, EventKind, Result};
use crate::package::manifest::names;

/// A place where the host serves HTTP. Dropping this leaves it open.
#[derive(Clone, Debug)]
pub struct Listener(SocketAddr);

impl Listener {
    /// With the port that was chosen, if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.0
    }
}

/// What [`Host::listen_as_configured`] has opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listening {
    /// One for each `[[listen]]`, in the config's order.
    pub http: Vec<Listener>,
    /// That of `[metrics]`.
    pub metrics: Option<Listener>,
}

#[derive(Default)]
pub(super) struct Listeners {
    servers: Mutex<Vec<Server>>,
    metrics: LazyLock<Arc<Metrics>>,
    /// For [`Host::send_request`].
    direct: OnceLock<Gateway>,
}

impl Host {
    /// Serves HTTP on `address` until the host ends.
    ///
    /// Every request goes to `service`, named `PACKAGE/NAME`, which must offer
    /// `wasi:http/incoming-handler`, or the `handler` of WASI 0.3. Requests get 503 while its
    /// package is not loaded.
    /// Needs the cargo feature `http-server`.
    ///
    /// ```no_run
    /// # async fn example(host: bindery::Host) -> bindery::Result<()> {
    /// host.load("guests/site").await?;
    /// host.listen(([127, 0, 0, 1], 8080).into(), "com.example.site/main").await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn listen(&self, address: SocketAddr, service: &str) -> Result<Listener> {
        let server = self.start_server(address, Target::Service(service_name(service)?))?;
        let address = server.address;
        self.shared.listeners.servers.lock().push(server);
        Ok(Listener(address))
    }

    /// Opens the config's `[[listen]]` and `[metrics]` addresses, or none if one cannot be opened.
    /// Needs the cargo feature `http-server`.
    pub async fn listen_as_configured(&self) -> Result<Listening> {
        let config = self.system().config();
        let listeners = config.listeners.iter().enumerate();
        let http =
            listeners.map(|(index, it)| self.start_server(it.address, Target::Routes(index)));
        let http: Vec<_> = http.collect::<Result<_>>()?;
        let metrics = config
            .metrics
            .map(|it| self.start_server(it, Target::Metrics));
        let metrics = metrics.transpose()?;
        let listening = Listening {
            http: http.iter().map(|it| Listener(it.address)).collect(),
            metrics: metrics.as_ref().map(|it| Listener(it.address)),
        };
        (self.shared.listeners.servers.lock()).extend(http.into_iter().chain(metrics));
        Ok(listening)
    }

    /// The host's figures by package, in Prometheus's text format.
    /// Needs the cargo feature `http-server`.
    pub fn metrics(&self) -> String {
        self.shared.listeners.metrics.text(self.system())
    }

    /// Sends a request as a listener would, with no socket. Gives the response with its body,
    /// and whether that failed. It stops reading once it has more than `max_body_bytes`.
    #[doc(hidden)]
    pub async fn send_request(
        &self,
        service: &str,
        request: http::Request<String>,
        max_body_bytes: usize,
    ) -> Result<http::Response<(Vec<u8>, bool)>> {
        let Listeners {
            direct, metrics, ..
        } = &self.shared.listeners;
        let gateway = match direct.get() {
            Some(gateway) => gateway,
            None => {
                let gateway = Gateway::new(&self.operator, metrics, "listener".into())?;
                direct.get_or_init(|| gateway)
            }
        };
        let request = request.map(|it| {
            Full::new(Bytes::from(it))
                .map_err(|never| match never {})
                .boxed_unsync()
        });
        let (head, mut body) = gateway
            .send(&service_name(service)?, request, ())
            .await
            .into_parts();
        let (mut bytes, mut has_failed) = (Vec::new(), false);
        while !has_failed
            && bytes.len() <= max_body_bytes
            && let Some(frame) = body.frame().await
        {
            bytes.extend(frame.iter().filter_map(|it| it.data_ref()).flatten());
            has_failed = frame.is_err();
        }
        Ok(http::Response::from_parts(head, (bytes, has_failed)))
    }

    fn start_server(&self, address: SocketAddr, target: Target) -> Result<Server> {
        if self.system().records().manager.is_shutting_down() {
            return Err(Error::Unavailable(
                "the host is shutting down, or has shut down".into(),
            ));
        }
        Server::start(
            address,
            target,
            &self.operator,
            &self.shared.listeners.metrics,
        )
    }

    /// Stops listening, and gives the requests under way `timeouts.shutdown` to finish.
    pub(super) async fn finish_requests(&self) {
        let mut servers = std::mem::take(&mut *self.shared.listeners.servers.lock());
        let finished = futures::future::join_all(servers.iter_mut().map(Server::finish));
        let allowed = self.system().config().timeouts.shutdown;
        if tokio::time::timeout(allowed, finished).await.is_err() {
            self.operator.emit(|| EventKind::Warning {
                message: "the shutdown cut an HTTP connection short; see `timeouts.shutdown`"
                    .into(),
            });
        }
    }
}

fn service_name(text: &str) -> Result<ComponentName> {
    let name = names::service(text)
        .map_err(|_| Error::Invalid("name the service as PACKAGE/NAME".into()))?;
    Ok(ComponentName::new(name.package, name.name))
}
