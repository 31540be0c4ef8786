//! A runtime on a simulated clock, and a way to wait until it is idle.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

#[derive(Clone, Default)]
pub struct Idle(Arc<Mutex<Option<oneshot::Sender<()>>>>);

impl Idle {
    pub fn paused_runtime() -> std::io::Result<(Runtime, Self)> {
        let idle = Self::default();
        let on_park = idle.clone();
        // A paused clock jumps to the next timer when the runtime parks. Waking a task stops that.
        let wake = move || {
            if let Some(waiter) = on_park.swap(None) {
                let _ = waiter.send(());
            }
        };
        let runtime = Builder::new_current_thread()
            .enable_all()
            .start_paused(true)
            .on_thread_park(wake)
            .build()?;
        Ok((runtime, idle))
    }

    fn swap(&self, waiter: Option<oneshot::Sender<()>>) -> Option<oneshot::Sender<()>> {
        std::mem::replace(
            &mut self.0.lock().unwrap_or_else(PoisonError::into_inner),
            waiter,
        )
    }

    /// Lets every other task run as far as it can without the clock moving.
    pub async fn wait(&self) {
        let (waiter, woken) = oneshot::channel();
        self.swap(Some(waiter));
        let _ = woken.await;
    }
}
