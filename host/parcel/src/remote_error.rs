//! `remote-error` of `bindery:os/ipc`, in Rust and in parcels.

use super::cursor::Cursor;
use super::{Malformed, Parcel};
use crate::types::{ErrorType, Kind, Signature, Type};

/// The tag of a result's `err` case.
const ERR: u8 = 1;

/// Why a call has no answer: `remote-error` of `bindery:os/ipc`.
///
/// The host makes the first six cases. If a callee returns one of them, its caller sees
/// [`Failed`](Self::Failed).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RemoteError {
    /// The object's process is gone, or died during the call.
    #[error("dead-object: the object's process is gone")]
    DeadObject,
    /// No answer came within the time allowed for a call.
    #[error("timed-out: the call got no answer in time")]
    TimedOut,
    /// The call would have waited for a process that is waiting for the caller.
    #[error("deadlock: the call would have waited for a process that is waiting for the caller")]
    Deadlock,
    /// The arguments, the result or the nesting of calls passed a limit.
    #[error("too-large: {0}")]
    TooLarge(String),
    /// The object may be alive, but cannot be reached now.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// The object does not have this function, or has it with other types.
    #[error("wrong-interface: {0}")]
    WrongInterface(String),
    /// The callee refused the caller.
    #[error("denied: {0}")]
    Denied(String),
    /// The callee could not do what was asked.
    #[error("failed: {0}")]
    Failed(String),
    /// An error that the service's own interface defines.
    #[error("service-specific {code}: {message}")]
    ServiceSpecific {
        /// The service's own number for the error.
        code: i32,
        /// What went wrong.
        message: String,
    },
}

impl RemoteError {
    /// Whether only the host may give this error.
    #[doc(hidden)]
    pub fn is_host_only(&self) -> bool {
        !matches!(
            self,
            Self::Denied(_) | Self::Failed(_) | Self::ServiceSpecific { .. }
        )
    }

    /// The error as its caller sees it when a callee returns it. A callee must not pass for the
    /// host, or its caller would take it for dead.
    #[doc(hidden)]
    #[cold]
    pub fn said_by_callee(self: Box<Self>) -> Box<Self> {
        if self.is_host_only() {
            Self::Failed(self.to_string()).into()
        } else {
            self
        }
    }

    fn tag_and_message(&self) -> (u8, Option<&str>) {
        match self {
            Self::DeadObject => (0, None),
            Self::TimedOut => (1, None),
            Self::Deadlock => (2, None),
            Self::TooLarge(message) => (3, Some(message)),
            Self::Unavailable(message) => (4, Some(message)),
            Self::WrongInterface(message) => (5, Some(message)),
            Self::Denied(message) => (6, Some(message)),
            Self::Failed(message) => (7, Some(message)),
            Self::ServiceSpecific { message, .. } => (8, Some(message)),
        }
    }

    #[doc(hidden)]
    pub fn write<H>(&self, parcel: &mut Parcel<H>) {
        let (tag, message) = self.tag_and_message();
        parcel.data.put(&[tag]);
        if let Self::ServiceSpecific { code, .. } = self {
            parcel.data.put(&code.to_le_bytes());
        }
        if let Some(message) = message {
            parcel.data.put_counted(message.as_bytes());
        }
    }

    #[cold]
    #[doc(hidden)]
    pub fn read(data: &mut Cursor<'_>) -> Result<Self, Malformed> {
        Ok(match data.number(1)? {
            0 => Self::DeadObject,
            1 => Self::TimedOut,
            2 => Self::Deadlock,
            3 => Self::TooLarge(data.text()?.to_owned()),
            4 => Self::Unavailable(data.text()?.to_owned()),
            5 => Self::WrongInterface(data.text()?.to_owned()),
            6 => Self::Denied(data.text()?.to_owned()),
            7 => Self::Failed(data.text()?.to_owned()),
            8 => Self::ServiceSpecific {
                code: data.number(4)? as i32,
                message: data.text()?.to_owned(),
            },
            _ => return Err(Malformed::Discriminant),
        })
    }
}

impl<H> Parcel<H> {
    /// The result that reports `error`, if the function's error type can.
    pub fn failure(signature: &Signature, error: &RemoteError) -> Option<Self> {
        Self::failure_as(signature.error_type(), error)
    }

    /// The item that reports `error` in a stream or a future of this type, if one can.
    pub fn failed_item(stream: &Type, error: &RemoteError) -> Option<Self> {
        match stream.payload()?.kind() {
            Kind::Result { err: None, .. } => {
                let mut parcel = Self::default();
                parcel.data.put(&[ERR]);
                Some(parcel)
            }
            _ => Self::failure_as(ErrorType::of(stream.payload()), error),
        }
    }

    fn failure_as(error_type: ErrorType, error: &RemoteError) -> Option<Self> {
        let mut parcel = Self::default();
        parcel.data.put(&[ERR]);
        match error_type {
            ErrorType::Remote => error.write(&mut parcel),
            ErrorType::Text => parcel.data.put_counted(error.to_string().as_bytes()),
            ErrorType::Other => return None,
        }
        Some(parcel)
    }

    /// The `remote-error` that this result holds, if any.
    #[inline]
    pub fn remote_error(&self, signature: &Signature) -> Option<Box<RemoteError>> {
        match self.as_bytes() {
            [ERR, error @ ..] if signature.error_type() == ErrorType::Remote => {
                RemoteError::read(&mut Cursor(error)).ok().map(Box::new)
            }
            _ => None,
        }
    }
}
