//! The answers that the host gives in place of a handler.

use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, StatusCode};
use http_body_util::{BodyExt, Full};

use super::Response;
use crate::model::RemoteError;

pub(super) struct Refusal {
    pub status: StatusCode,
    /// For the operator. The visitor is told only the status.
    pub why: String,
}

impl Refusal {
    pub fn new(status: StatusCode, why: impl Into<String>) -> Self {
        let why = why.into();
        Self { status, why }
    }

    pub fn unavailable(why: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, why)
    }

    pub fn bad_gateway(why: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, why)
    }

    pub fn timed_out() -> Self {
        Self::new(StatusCode::GATEWAY_TIMEOUT, "it passed `timeouts.call`")
    }
}

impl From<RemoteError> for Refusal {
    fn from(error: RemoteError) -> Self {
        match error {
            RemoteError::TimedOut => Self::timed_out(),
            RemoteError::Unavailable(why) => Self::unavailable(why),
            _ => Self::bad_gateway("its worker died"),
        }
    }
}

pub(super) fn status_page(status: StatusCode) -> Response {
    let mut response = text(format!("{status}\n"), "text/plain; charset=utf-8");
    *response.status_mut() = status;
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(RETRY_AFTER, 1.into());
    }
    response
}

pub(super) fn text(text: String, content_type: &'static str) -> Response {
    let body = Full::new(Bytes::from(text)).map_err(|never| match never {});
    let mut response = Response::new(body.boxed_unsync());
    (response.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
