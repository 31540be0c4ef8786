//! A listener's bindings. Each is made at a service's first request, and undone when it is idle.

use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bindery_manager::{BindFlags, BindRequest, ComponentName, ContextId, Delivery, Intent};
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::exchange::{Exchange, Outcome, PATIENCE};
use super::refusal::{Refusal, status_page};
use super::{Metrics, Request, Response};
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{HostRequest, Job, Process};
use crate::kernel::system::{DirectConnection, DirectConnectionState};
use crate::model::{Error, EventKind, Identity};

const MAX_TRACED_PATH_BYTES: usize = 512;

pub(crate) struct Gateway {
    pub(super) operator: Arc<Process>,
    context: ContextId,
    pub(super) metrics: Arc<Metrics>,
    sites: Mutex<HashMap<ComponentName, Arc<Site>>>,
}

/// One service that requests go to.
struct Site {
    service: ComponentName,
    operator: Arc<Process>,
    /// Locked before the records.
    connection: Mutex<Option<Arc<DirectConnection>>>,
    /// The requests that are queued or running.
    open: AtomicUsize,
    was_used: AtomicBool,
    /// Whether the operator has been told that it cannot be bound.
    has_warned: AtomicBool,
}

/// One of a site's open requests, and whatever else must count it until it ends.
struct Charge {
    site: Arc<Site>,
    _other: Box<dyn Any + Send + Sync>,
}

/// A request in a pool's queue. Dropping this takes it out, unless it has begun.
struct Queued(Arc<Process>, Arc<Exchange>);

impl Gateway {
    /// `name` stands for it in the lists of connections.
    pub fn new(
        operator: &Arc<Process>,
        metrics: &Arc<Metrics>,
        name: String,
    ) -> Result<Self, Error> {
        let user = operator.identity.user;
        let context =
            (operator.system).manage(|manager, _| manager.add_operator_context(user, name));
        Ok(Self {
            operator: operator.clone(),
            context: context.map_err(Error::refused)?,
            metrics: metrics.clone(),
            sites: Mutex::default(),
        })
    }

    /// `guard` is dropped when the request is neither queued nor running any more.
    pub async fn send(
        &self,
        service: &ComponentName,
        request: Request,
        guard: impl Any + Send + Sync,
    ) -> Response {
        let (started, method, uri) = (
            Instant::now(),
            request.method().clone(),
            request.uri().clone(),
        );
        let mut worker = None;
        let (response, error) = match self
            .exchange(service, request, Box::new(guard), &mut worker)
            .await
        {
            Ok(response) => (response, None),
            Err(Refusal { status, why }) => (status_page(status), Some(why)),
        };
        let (status, duration) = (response.status(), started.elapsed());
        self.metrics
            .count_request(&service.package_name, status, duration);
        let system = &self.operator.system;
        if system.observers().next_traced_call().is_some() {
            let path = uri.path();
            let kind = EventKind::HttpServed {
                service: service.to_string(),
                method: method.to_string(),
                path: path[..path.floor_char_boundary(MAX_TRACED_PATH_BYTES)].to_owned(),
                status: status.as_u16(),
                error,
                duration,
            };
            system.observers().send(system.event(worker, kind));
        }
        match (method, status) {
            (Method::HEAD, _) | (_, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) => {
                // The handler's writes must still succeed, but they may never end.
                response.map(|mut body| {
                    let drain = async move { while let Some(Ok(_)) = body.frame().await {} };
                    system.spawn(async { drop(tokio::time::timeout(PATIENCE, drain).await) });
                    Default::default()
                })
            }
            _ => response,
        }
    }

    async fn exchange(
        &self,
        service: &ComponentName,
        mut request: Request,
        guard: Box<dyn Any + Send + Sync>,
        worker: &mut Option<Arc<Identity>>,
    ) -> Result<Response, Refusal> {
        let site = self.site(service);
        let package = self
            .operator
            .system
            .records()
            .packages
            .get(&service.package_name)
            .cloned();
        let package = package.ok_or_else(|| site.unusable("its package is not loaded"))?;
        let charge = site.admit(&package, guard)?;
        let mut last_pool = None;
        let exchange = async {
            loop {
                let pool = site.pool(self.context).await?;
                if last_pool.replace(pool.clone()).is_none() {
                    pool.count_call(&self.operator);
                }
                let (exchange, outcome) = Exchange::new(&self.operator, request, charge.clone());
                let queued = Queued(pool, exchange);
                if queued.0.submit(Job::Request(queued.1.clone())).is_some() {
                    queued.1.return_unsent();
                }
                let outcome = outcome.await;
                *worker = queued.1.worker.get().cloned();
                match outcome {
                    Ok(Outcome::Answered(response)) => return Ok(response),
                    Ok(Outcome::Unsent(unsent)) => request = unsent,
                    Ok(Outcome::Refused(refusal)) => return Err(refusal),
                    Err(_) => return Err(Refusal::unavailable("the host has shut down")),
                }
            }
        };
        let answered = tokio::time::timeout(package.settings.timeouts.call, exchange).await;
        let answered = answered.unwrap_or_else(|_| Err(Refusal::timed_out()));
        if let (Err(_), Some(pool)) = (&answered, last_pool) {
            pool.count_error(&self.operator);
        }
        answered
    }

    fn site(&self, service: &ComponentName) -> Arc<Site> {
        let mut sites = self.sites.lock();
        let site = sites.entry(service.clone()).or_insert_with(|| {
            Arc::new(Site {
                service: service.clone(),
                operator: self.operator.clone(),
                connection: Mutex::default(),
                open: AtomicUsize::new(0),
                was_used: AtomicBool::new(false),
                has_warned: AtomicBool::new(false),
            })
        });
        site.clone()
    }
}

impl Site {
    fn admit(
        self: &Arc<Self>,
        package: &LoadedPackage,
        guard: Box<dyn Any + Send + Sync>,
    ) -> Result<Arc<Charge>, Refusal> {
        let workers = self.workers_in(package)?;
        let others = self.open.fetch_add(1, Relaxed);
        let charge = Charge {
            site: self.clone(),
            _other: guard,
        };
        self.was_used.store(true, Relaxed);
        match others < workers + package.settings.limits.http_queue {
            true => Ok(Arc::new(charge)),
            false => Err(Refusal::unavailable(
                "its queue is full; see `workers` and `limits.http-queue`",
            )),
        }
    }

    /// How many workers the service may have, if it handles HTTP.
    fn workers_in(&self, package: &LoadedPackage) -> Result<usize, Refusal> {
        let mut services = package.services.iter().zip(&package.spec.services);
        let found = services.find(|(it, _)| it.name == self.service.name && it.handles_http);
        (found.and_then(|(_, spec)| spec.workers)).ok_or_else(|| {
            self.unusable("it is not a service that offers wasi:http/incoming-handler")
        })
    }

    /// Binds if need be, and waits until the service is up.
    async fn pool(self: &Arc<Self>, context: ContextId) -> Result<Arc<Process>, Refusal> {
        let connection = self.connection(context)?;
        let state = match connection.up_or_dead() {
            Some(state) => state,
            None => connection.until_up_or_dead().await,
        };
        match state {
            DirectConnectionState::Up { service, .. } => {
                // It may have been updated meanwhile.
                self.workers_in(service.owner.package())?;
                self.has_warned.store(false, Relaxed);
                Ok(service.owner.clone())
            }
            DirectConnectionState::Dead(cause) => Err(Refusal::unavailable(
                connection.explain_loss(&self.operator.system, cause),
            )),
        }
    }

    fn connection(self: &Arc<Self>, context: ContextId) -> Result<Arc<DirectConnection>, Refusal> {
        let (system, mut current) = (&self.operator.system, self.connection.lock());
        if let Some(dead) = current.take_if(|it| it.is_dead()) {
            dead.unbind(system);
        }
        if let Some(connection) = &*current {
            return Ok(connection.clone());
        }
        let intent = Intent::to(self.service.clone());
        let request = BindRequest::new(intent, BindFlags::AUTO_CREATE, Delivery::Direct);
        let connection = DirectConnection::bind_here(&self.operator, context, request, None)
            .map_err(|refusal| self.unusable(&refusal.to_string()))?;
        let idle = system.config().timeouts_of(&self.service.package_name).idle;
        system.spawn(unbind_when_idle(
            Arc::downgrade(self),
            Arc::downgrade(&connection),
            idle,
        ));
        Ok(current.insert(connection).clone())
    }

    fn unusable(&self, why: &str) -> Refusal {
        if !self.has_warned.swap(true, Relaxed) {
            self.operator.emit(|| EventKind::Warning {
                message: format!("requests for {} get 503: {why}", self.service),
            });
        }
        Refusal::unavailable(why)
    }
}

async fn unbind_when_idle(site: Weak<Site>, connection: Weak<DirectConnection>, idle: Duration) {
    loop {
        tokio::time::sleep(idle).await;
        let (Some(site), Some(connection)) = (site.upgrade(), connection.upgrade()) else {
            return;
        };
        let mut current = site.connection.lock();
        if !site.was_used.swap(false, Relaxed) && site.open.load(Relaxed) == 0 {
            current.take_if(|it| Arc::ptr_eq(it, &connection));
            return connection.unbind(&site.operator.system);
        }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        // The last request may end where the records are locked.
        if let Some(connection) = self.connection.get_mut().take() {
            let system = self.operator.system.clone();
            (self.operator.system).spawn(async move { connection.unbind(&system) });
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.site.open.fetch_sub(1, Relaxed);
    }
}

impl Drop for Queued {
    fn drop(&mut self) {
        let Self(pool, exchange) = self;
        if !exchange.has_begun() {
            let is_it = |it: &Arc<dyn HostRequest>| std::ptr::addr_eq(&**it, &**exchange);
            pool.unqueue(|job| matches!(job, Job::Request(it) if is_it(it)));
        }
    }
}
