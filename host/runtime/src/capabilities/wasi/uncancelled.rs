//! Keeps a guest from getting round a limit on blocking work by cancelling its calls.

use std::sync::Arc;

use bindery_parcel::TaskFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use wasmtime::Result;
use wasmtime::component::{Accessor, AccessorTask};

use crate::kernel::process::Guest;

/// Runs `work` once it has a permit, and then to its end, as the thread that it takes would.
pub(crate) async fn with_permit<T: Send + 'static>(
    accessor: &Accessor<Guest>,
    permits: Arc<Semaphore>,
    work: impl for<'a> FnOnce(&'a Accessor<Guest>) -> TaskFuture<'a, T> + Send + 'static,
) -> Result<T> {
    let (_permit, (done, outcome)) = (permits.acquire_owned().await?, oneshot::channel());
    accessor.spawn(Task {
        work,
        done,
        _permit,
    })?;
    outcome.await?
}

struct Task<W, T> {
    work: W,
    done: oneshot::Sender<Result<T>>,
    _permit: OwnedSemaphorePermit,
}

impl<W, T: Send + 'static> AccessorTask<Guest> for Task<W, T>
where
    W: for<'a> FnOnce(&'a Accessor<Guest>) -> TaskFuture<'a, T> + Send + 'static,
{
    async fn run(self, accessor: &Accessor<Guest>) -> Result<()> {
        if !self.done.is_closed() {
            let _ = self.done.send((self.work)(accessor).await);
        }
        Ok(())
    }
}
