//! Tells the trace of a request, and the operator of a failure that a grant would prevent.

use std::sync::Arc;

use http::StatusCode;
use rustls::CertificateError;
use tokio::time::Instant;

use super::failure::Failure;
use super::rules::{Host, Origin};
use crate::capabilities::refusals::Refusals;
use crate::kernel::process::Process;
use crate::model::EventKind;

const MAX_PATH_BYTES: usize = 512;

/// A request that is under way. Its event is sent when this is dropped.
pub(super) struct Report {
    pub process: Arc<Process>,
    refusals: Arc<Refusals>,
    method: String,
    origin: Origin,
    path: String,
    started: Instant,
    outcome: Result<StatusCode, String>,
}

/// Where a request goes.
pub(super) struct Target {
    method: String,
    pub origin: Origin,
    path: String,
}

impl Target {
    /// The query is left out, since it may hold secrets.
    pub fn new(method: &http::Method, origin: Origin, path_with_query: &str) -> Self {
        let path = path_with_query.split(['?', '#']).next().unwrap_or_default();
        Self {
            method: method.to_string(),
            origin,
            path: path[..path.floor_char_boundary(MAX_PATH_BYTES)].to_owned(),
        }
    }
}

impl Report {
    pub fn new(process: &Arc<Process>, refusals: &Arc<Refusals>, target: Target) -> Self {
        Self {
            process: process.clone(),
            refusals: refusals.clone(),
            method: target.method,
            origin: target.origin,
            path: target.path,
            started: Instant::now(),
            outcome: Err("cancelled".into()),
        }
    }

    pub fn finish(mut self, outcome: Result<StatusCode, &Failure>) {
        self.outcome = outcome
            .inspect_err(|it| self.warn_of(it))
            .map_err(Failure::to_string);
    }

    fn warn_of(&self, failure: &Failure) {
        let warn = |action: String, key, value: &str, flag| {
            let (setting, flag) = (format!("{key} = [\"{value}\"]"), format!("{flag} {value}"));
            (self.refusals).report_with_flag(&self.process, &action, &setting, Some(&flag));
        };
        let server = self.origin.rule().to_string();
        match failure {
            Failure::Denied => warn(
                format!("send requests to {server}"),
                "http",
                &server,
                "--allow-http",
            ),
            &Failure::PrivateAddress(address) => {
                let mut by_address = self.origin.clone();
                by_address.host = Host::Address(address);
                let action = format!("reach {server} at {address}, which is not a public address");
                warn(
                    action,
                    "http",
                    &by_address.rule().to_string(),
                    "--allow-http",
                );
            }
            Failure::Certificate(
                CertificateError::UnknownIssuer | CertificateError::BadSignature,
            ) => {
                let action =
                    format!("trust {server}, since its certificate's authority is unknown");
                warn(action, "http-ca", "AUTHORITY.pem", "--http-ca");
            }
            Failure::Certificate(why) => {
                let action = format!("trust the certificate of {server}");
                self.refusals.report_once(&self.process, &action, || {
                    format!("the server must mend it ({why})")
                });
            }
            _ => {}
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        self.process.trace(|_| EventKind::HttpRequest {
            method: self.method.clone(),
            url: format!("{}{}", self.origin.rule(), self.path),
            status: self.outcome.as_ref().ok().map(StatusCode::as_u16),
            error: self.outcome.clone().err(),
            duration: self.started.elapsed(),
        });
    }
}
