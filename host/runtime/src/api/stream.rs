//! A broadcast channel as a stream.

use futures::Stream;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

/// `missed` may make an item to stand for those that a slow reader has lost.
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
