//! Sends one request that has been admitted, and times each of its steps.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderValue, Method, Request};
use http_body::Frame;
use http_body_util::{BodyExt, Collected, Limited};
use hyper::body::Incoming;
use hyper_util::client::legacy::connect::capture_connection;
use tokio::time::timeout;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::body::{Download, Slot, Unread, Upload, UploadControl};
use super::failure::Failure;
use super::pool::{self, Connector, Pool};
use super::report::Report;
use crate::kernel::process::{DeadlineWarning, Process};

/// A response, and the work that runs for as long as the guest holds its body.
pub(super) type Response = (
    http::Response<WasiBody>,
    Box<dyn Future<Output = Result<(), Error>> + Send>,
);

pub(super) struct Exchange {
    report: Report,
    slot: Slot,
    unread: Unread,
    deadline_warning: DeadlineWarning,
}

#[derive(Clone, Copy)]
struct Times {
    connect: Duration,
    first_byte: Duration,
    between_bytes: Duration,
}

impl Exchange {
    pub fn new(
        report: Report,
        slot: Slot,
        unread: Unread,
        deadline_warning: DeadlineWarning,
    ) -> Self {
        Self {
            deadline_warning,
            report,
            slot,
            unread,
        }
    }

    pub async fn run(
        self,
        request: Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<Response, Failure> {
        let (mut warning, process) = (self.deadline_warning, self.report.process.clone());
        let or_default = |time: Option<Duration>| time.unwrap_or(process.timeouts.call);
        let times = Times {
            connect: or_default(options.connect_timeout),
            first_byte: or_default(options.first_byte_timeout),
            between_bytes: or_default(options.between_bytes_timeout),
        };
        let (download, writer) = Download::new(self.unread);
        let (slot, download) = (self.slot, download.boxed_unsync());
        if process.system.is_simulated() {
            let whole = run_on_real_clock(&process, request, slot, times);
            let outcome = unless_warned(&mut warning, Failure::ResponseTimeout, whole).await;
            self.report.finish(outcome.as_ref().map(|it| it.status()));
            let (head, body) = outcome?.into_parts();
            let trailers = body.trailers().cloned().map(Frame::trailers);
            for frame in [Frame::data(body.to_bytes())].into_iter().chain(trailers) {
                writer.write(frame).await?;
            }
            writer.finish(Ok(()));
            return Ok((
                http::Response::from_parts(head, download),
                Box::new(async { Ok(()) }),
            ));
        }

        let (request, control) = Upload::new(request, slot.clone(), &process);
        let pool = pool::shared_by(process.package());
        let sent = send(pool, request, &control, times);
        let outcome = unless_warned(&mut warning, Failure::ResponseTimeout, sent).await;
        self.report.finish(outcome.as_ref().map(|it| it.status()));
        let (head, body) = outcome?.into_parts();
        let work = async move {
            let copy = writer.copy_from(body, times.between_bytes);
            let outcome = unless_warned(&mut warning, Failure::ReadTimeout, copy).await;
            let is_whole = outcome.is_ok();
            drop(slot);
            writer.finish(outcome);
            // A server may answer in full before it has the whole request. That goes on being sent,
            // for as long as the server reads it.
            if is_whole {
                tokio::select! {
                    () = warning => {}
                    () = control.stalled_for(times.between_bytes) => {}
                }
            }
            drop(control);
            Ok(())
        };
        Ok((http::Response::from_parts(head, download), Box::new(work)))
    }
}

async fn unless_warned<T>(
    warning: &mut DeadlineWarning,
    timed_out: Failure,
    work: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    tokio::select! {
        biased;
        () = warning => Err(timed_out),
        outcome = work => outcome,
    }
}

/// Gives the head of the response.
async fn send(
    pool: Pool,
    mut request: Request<Upload>,
    upload: &UploadControl,
    times: Times,
) -> Result<http::Response<Incoming>, Failure> {
    mark_get_body_as_chunked(&mut request).await;
    let mut connection = capture_connection(&mut request);
    let too_slow = async {
        let connected = async { drop(connection.wait_for_connection_metadata().await) };
        if timeout(times.connect, connected).await.is_err() {
            return Failure::ConnectTimeout;
        }
        upload.stalled_for(times.first_byte).await;
        Failure::ResponseTimeout
    };
    tokio::select! {
        biased;
        response = pool.request(request) => response.map_err(|error| Failure::classify(&error)),
        failure = pin!(too_slow) => Err(failure),
    }
}

/// hyper takes a `GET` or `HEAD` of unknown length to have no body, and closes the guest's stream.
/// Many libraries open a body for every request, so this waits to see what becomes of it.
async fn mark_get_body_as_chunked(request: &mut Request<Upload>) {
    const MAX_WAIT: Duration = Duration::from_secs(1);
    if matches!(*request.method(), Method::GET | Method::HEAD)
        && !request.headers().contains_key(CONTENT_LENGTH)
        && timeout(MAX_WAIT, request.body_mut().has_content()).await == Ok(true)
    {
        (request.headers_mut()).insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
}

/// On a simulated clock, the host must not go on while a real server is thinking. So the whole
/// request is sent from another thread, on the real clock, and this one blocks meanwhile.
async fn run_on_real_clock(
    process: &Arc<Process>,
    request: Request<WasiBody>,
    slot: Slot,
    times: Times,
) -> Result<http::Response<Collected<Bytes>>, Failure> {
    let (max_bytes, (head, body)) = (process.limits.message, request.into_parts());
    let body = match http_body::Body::is_end_stream(&body) {
        true => body,
        false => {
            let collected = Limited::new(body, max_bytes).collect().await;
            let collected = collected.map_err(|_| Failure::RequestTooLarge)?;
            collected.map_err(Error::from).boxed_unsync()
        }
    };
    let exchange = async {
        let (request, control) = Upload::new(Request::from_parts(head, body), slot, process);
        let pool = pool::new(Connector::shared_by(process.package()));
        let response = send(pool, request, &control, times).await?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, max_bytes)
            .collect()
            .await
            .map_err(
                |error| match error.is::<http_body_util::LengthLimitError>() {
                    true => Failure::ResponseTooLarge,
                    false => Failure::Incomplete,
                },
            )?;
        Ok(http::Response::from_parts(head, body))
    };
    let on_real_clock = || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|_| Failure::LimitReached)?;
        let outcome = runtime.block_on(async { timeout(process.timeouts.call, exchange).await });
        runtime.shutdown_background();
        outcome.unwrap_or(Err(Failure::ResponseTimeout))
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, on_real_clock);
        let joined = thread.ok().and_then(|it| it.join().ok());
        joined.unwrap_or(Err(Failure::LimitReached))
    })
}
