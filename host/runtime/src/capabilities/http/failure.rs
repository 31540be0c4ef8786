//! Why a request failed.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::net::IpAddr;

use wasmtime_wasi_http::p2::bindings::http::types::{DnsErrorPayload, ErrorCode};

/// Displays as the name of the `error-code` that the guest gets.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Failure {
    #[error("HTTP-request-denied")]
    Denied,
    /// The name led only to addresses like this one.
    #[error("destination-IP-prohibited")]
    PrivateAddress(IpAddr),
    #[error("DNS-error")]
    Dns,
    #[error("connection-limit-reached")]
    LimitReached,
    #[error("connection-refused")]
    Refused,
    #[error("destination-unavailable")]
    Unreachable,
    #[error("connection-terminated")]
    Terminated,
    #[error("connection-timeout")]
    ConnectTimeout,
    #[error("HTTP-response-timeout")]
    ResponseTimeout,
    #[error("connection-read-timeout")]
    ReadTimeout,
    #[error("TLS-certificate-error")]
    Certificate(rustls::CertificateError),
    #[error("TLS-protocol-error")]
    Tls,
    #[error("HTTP-response-incomplete")]
    Incomplete,
    #[error("HTTP-request-body-size")]
    RequestTooLarge,
    #[error("HTTP-response-body-size")]
    ResponseTooLarge,
    #[error("HTTP-protocol-error")]
    Protocol,
}

impl Failure {
    /// Goes by the innermost cause that it knows.
    pub fn classify(error: &(dyn Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |&error| {
            // The `source` of an `io::Error` skips the error that it wraps.
            match error
                .downcast_ref::<io::Error>()
                .and_then(io::Error::get_ref)
            {
                Some(inner) => Some(inner as &(dyn Error + 'static)),
                None => error.source(),
            }
        });
        causes
            .filter_map(Self::of_one)
            .last()
            .unwrap_or(Self::Protocol)
    }

    fn of_one(error: &(dyn Error + 'static)) -> Option<Self> {
        if let Some(error) = error.downcast_ref::<rustls::Error>() {
            return Some(match error {
                rustls::Error::InvalidCertificate(why) => Self::Certificate(why.clone()),
                _ => Self::Tls,
            });
        }
        if let Some(error) = error.downcast_ref::<hyper::Error>() {
            return (error.is_incomplete_message() || error.is_canceled())
                .then_some(Self::Terminated);
        }
        match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            None => error.downcast_ref().cloned(),
            Some(ErrorKind::ConnectionRefused) => Some(Self::Refused),
            Some(ErrorKind::TimedOut) => Some(Self::ConnectTimeout),
            Some(
                ErrorKind::HostUnreachable
                | ErrorKind::NetworkUnreachable
                | ErrorKind::AddrNotAvailable,
            ) => Some(Self::Unreachable),
            Some(_) => Some(Self::Terminated),
        }
    }

    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Denied => ErrorCode::HttpRequestDenied,
            Self::PrivateAddress(_) => ErrorCode::DestinationIpProhibited,
            Self::Dns => ErrorCode::DnsError(DnsErrorPayload {
                rcode: None,
                info_code: None,
            }),
            Self::LimitReached => ErrorCode::ConnectionLimitReached,
            Self::Refused => ErrorCode::ConnectionRefused,
            Self::Unreachable => ErrorCode::DestinationUnavailable,
            Self::Terminated => ErrorCode::ConnectionTerminated,
            Self::ConnectTimeout => ErrorCode::ConnectionTimeout,
            Self::ResponseTimeout => ErrorCode::HttpResponseTimeout,
            Self::ReadTimeout => ErrorCode::ConnectionReadTimeout,
            Self::Certificate(_) => ErrorCode::TlsCertificateError,
            Self::Tls => ErrorCode::TlsProtocolError,
            Self::Incomplete => ErrorCode::HttpResponseIncomplete,
            Self::RequestTooLarge => ErrorCode::HttpRequestBodySize(None),
            Self::ResponseTooLarge => ErrorCode::HttpResponseBodySize(None),
            Self::Protocol => ErrorCode::HttpProtocolError,
        }
    }
}

impl From<Failure> for wasmtime_wasi_http::Error {
    fn from(failure: Failure) -> Self {
        failure.code().into()
    }
}
