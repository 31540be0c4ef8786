//! Whether an error in a host function is returned to the guest, or ends it.

/// The result of a host function whose WIT type has the error `E`.
pub(crate) type GuestResult<T, E> = Result<T, GuestError<E>>;

pub(crate) enum GuestError<E> {
    /// The guest gets this error, and lives on.
    Returned(E),
    /// The guest traps, and its process ends.
    Trap(wasmtime::Error),
}

/// Unwinds a guest whose process has been marked dead.
#[derive(Debug, thiserror::Error)]
#[error("the process has ended")]
pub(crate) struct Ended;

impl<E> GuestError<E> {
    /// The error for the guest. A trap is passed on, for `?` to take to wasmtime.
    #[inline]
    pub fn or_trap(self) -> wasmtime::Result<E> {
        match self {
            Self::Returned(error) => Ok(error),
            Self::Trap(trap) => Err(trap),
        }
    }
}

impl<E> From<wasmtime::Error> for GuestError<E> {
    fn from(trap: wasmtime::Error) -> Self {
        Self::Trap(trap)
    }
}

impl<E> From<Ended> for GuestError<E> {
    fn from(ended: Ended) -> Self {
        Self::Trap(ended.into())
    }
}
