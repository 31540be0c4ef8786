//! Why a request was refused.

/// A refusal. It mirrors `manager-error` in `bindery:os`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
pub enum ManagerError {
    /// No such package, service, activity or user.
    #[error("{0}")]
    NotFound(String),
    /// The caller may not do this.
    #[error("{0}")]
    Denied(String),
    /// The request makes no sense, or names something that has gone.
    #[error("{0}")]
    Invalid(String),
    /// The request would exceed a limit.
    #[error("{0}")]
    LimitReached(String),
    /// The service cannot run now.
    #[error("{0}")]
    Unavailable(String),
    /// `connect` timed out. The manager never returns this: its caller runs that timeout.
    #[error("the service gave no binder in time")]
    TimedOut,
    /// `connect` reached a service that gave no binder.
    #[error("the service gave no binder for this intent")]
    NullBinding,
    /// Anything else.
    #[error("{0}")]
    Failed(String),
}

pub(crate) type Result<T> = std::result::Result<T, ManagerError>;

/// Returns early with the given case of [`ManagerError`] and a formatted message.
macro_rules! refuse {
    ($case:ident, $($message:tt)+) => {
        return Err($crate::ManagerError::$case(format!($($message)+)))
    };
}
pub(crate) use refuse;
