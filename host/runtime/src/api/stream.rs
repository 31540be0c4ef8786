//! A broadcast channel as a stream.

use futures::Stream;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

/// When a slow reader loses items, `missed` gets their count and may return an item to report it.
pub(super) fn from_broadcast<T: Clone + Send + 'static>(
    receiver: Receiver<T>,
    missed: impl Fn(u64) -> Option<T> + Copy + Send + 'static,
) -> impl Stream<Item = T> + Send + Unpin {
    Box::pin(futures::stream::unfold(
        receiver,
        move |mut receiver| async move {
            loop {
                let item = match receiver.recv().await {
                    Ok(item) => Some(item),
                    Err(RecvError::Lagged(count)) => missed(count),
                    Err(RecvError::Closed) => return None,
                };
                if let Some(item) = item {
                    return Some((item, receiver));
                }
            }
        },
    ))
}
