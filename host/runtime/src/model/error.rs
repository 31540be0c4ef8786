//! The library's errors.

use bindery_manager::ManagerError;
use bindery_parcel::ValueError;

use super::{Cause, Problem, Problems, RemoteError};

/// The result of a request to the host.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request failed. Each message names the cause and, where possible, how to fix it.
///
/// The message of [`Call`](Self::Call) may hold text from a guest, so escape it for a terminal.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A package or the state folder cannot be used. Nothing was changed.
    #[error(transparent)]
    Load(#[from] Problems),
    /// There is no such package, service, activity, process, user or function.
    #[error("{0}")]
    NotFound(String),
    /// The request is not allowed.
    #[error("{0}")]
    Denied(String),
    /// The request makes no sense, or a value does not fit its WIT type.
    #[error("{0}")]
    Invalid(String),
    /// The request would exceed a limit.
    #[error("{0}")]
    LimitReached(String),
    /// The service cannot run now, or did not come up in time.
    #[error("{0}")]
    Unavailable(String),
    /// A call got an error in place of an answer.
    #[error(transparent)]
    Call(#[from] RemoteError),
    /// An activity was ended before it had finished.
    #[error("the activity did not finish ({0})")]
    Died(Cause),
    /// The host could not get what it needs from the machine.
    #[error("{0}")]
    Failed(String),
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::Load(problem.into())
    }
}

impl Error {
    /// What a guest is told of it.
    pub(crate) fn into_remote(self) -> RemoteError {
        match self {
            Self::Call(error) => error,
            Self::Denied(why) => RemoteError::Denied(why),
            other => RemoteError::Failed(other.to_string()),
        }
    }

    // Not `From`, which would make the manager's type part of this crate's API.
    pub(crate) fn refused(refusal: ManagerError) -> Self {
        match refusal {
            ManagerError::NotFound(why) => Self::NotFound(why),
            ManagerError::Denied(why) => Self::Denied(why),
            ManagerError::Invalid(why) => Self::Invalid(why),
            ManagerError::LimitReached(why) => Self::LimitReached(why),
            ManagerError::Failed(why) => Self::Failed(why),
            other => Self::Unavailable(other.to_string()),
        }
    }

    pub(crate) fn failed(doing: &str, error: impl std::fmt::Display) -> Self {
        Self::Failed(format!("cannot {doing}: {error:#}"))
    }

    /// Like [`failed`](Self::failed), but also names any OS limit that caused the error.
    pub(crate) fn failed_in_os(doing: &str, error: std::io::Error) -> Self {
        let error = wasmtime::Error::new(error);
        let help = crate::model::os_limits::help(&error);
        Self::failed(doing, format_args!("{error}{help}"))
    }
}

impl From<Box<RemoteError>> for Error {
    fn from(error: Box<RemoteError>) -> Self {
        (*error).into()
    }
}

#[doc(hidden)]
impl From<ValueError> for Error {
    fn from(error: ValueError) -> Self {
        Self::Invalid(error.to_string())
    }
}
