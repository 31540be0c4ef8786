//! Decides when to scan: on a file notification from the OS, or else after a polling interval.
//!
//! Notifications only reduce latency, so polling is still needed. The OS sends none for a write
//! through another hard link, a symlink's target in an unwatched folder, or a network folder.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use notify::event::{AccessKind, AccessMode};
use notify::{ErrorKind, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use rustix::io::Errno;
use tokio::sync::Notify;

use crate::output::terminal;

const MIN_POLL_INTERVAL: Duration = Duration::from_millis(500);
const MIN_PAUSE_AFTER_NOTIFICATION: Duration = Duration::from_millis(150);
/// The pause between scans is this many times a scan's duration, so a large tree costs little CPU.
const PAUSE_FACTOR: u32 = 20;

pub(super) struct ScanTrigger {
    /// `None` once the OS has refused a watcher or a watch. Only polling is used then.
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
    wakeup: Arc<Notify>,
    /// A folder that is removed loses its watch, even if another takes its name at once.
    may_have_lost_watches: bool,
}

impl ScanTrigger {
    pub fn new() -> Self {
        let wakeup = Arc::new(Notify::new());
        let notifier = wakeup.clone();
        let watcher =
            notify::recommended_watcher(move |notification: notify::Result<notify::Event>| {
                // An error, or an overflow of the OS's queue, may stand for any change.
                if !notification.is_ok_and(|it| is_read(it.kind)) {
                    notifier.notify_one();
                }
            });
        Self {
            watcher: watcher.inspect_err(warn_of_polling).ok(),
            folders: BTreeSet::new(),
            wakeup,
            may_have_lost_watches: false,
        }
    }

    /// Returns when these folders are worth scanning again.
    pub async fn wait(&mut self, folders: BTreeSet<PathBuf>, scan_time: Duration) {
        let pause = scan_time * PAUSE_FACTOR;
        let was_woken = std::mem::take(&mut self.may_have_lost_watches);
        if was_woken {
            // A busy file next to the package would otherwise keep the scans running.
            tokio::time::sleep(MIN_PAUSE_AFTER_NOTIFICATION.max(pause)).await;
        }
        if was_woken || folders != self.folders {
            if let Err(error) = self.watch(folders) {
                warn_of_polling(&error);
                // Release all watches, since the user's other programs need them more.
                self.watcher = None;
            }
            // Scan now, since changes made before the watches were set sent no notification.
            return;
        }
        let interval = MIN_POLL_INTERVAL.max(pause);
        let notification = tokio::time::timeout(interval, self.wakeup.notified()).await;
        self.may_have_lost_watches = notification.is_ok();
    }

    /// Watches each folder separately, since a recursive watch would include `target`.
    fn watch(&mut self, folders: BTreeSet<PathBuf>) -> notify::Result<()> {
        let old = std::mem::replace(&mut self.folders, folders);
        let Some(watcher) = &mut self.watcher else {
            return Ok(());
        };
        // A renamed folder has one watch under both names, so the old name must go first.
        for folder in old.difference(&self.folders) {
            let _ = watcher.unwatch(folder);
        }
        for folder in &self.folders {
            match watcher.watch(folder, RecursiveMode::NonRecursive) {
                Err(error) if matches!(error.kind, ErrorKind::MaxFilesWatch) => return Err(error),
                // A folder that is gone or unreadable has no files that a scan could see.
                _ => {}
            }
        }
        Ok(())
    }
}

/// Reads are ignored, or each scan would trigger the next.
fn is_read(kind: EventKind) -> bool {
    kind.is_access() && kind != EventKind::Access(AccessKind::Close(AccessMode::Write))
}

fn warn_of_polling(error: &notify::Error) {
    let cause = match &error.kind {
        ErrorKind::MaxFilesWatch => {
            "the OS allows no more watches; raise `sysctl fs.inotify.max_user_watches`".into()
        }
        ErrorKind::Io(error) if Errno::from_io_error(error) == Some(Errno::MFILE) => {
            "the OS allows no more watchers; raise `sysctl fs.inotify.max_user_instances` or `ulimit -n`"
                .into()
        }
        _ => error.to_string(),
    };
    terminal::warn(format_args!(
        "changes are found by polling, which is slower: {cause}"
    ));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn endless_notifications_still_pause_between_scans() {
        let (mut trigger, start) = (ScanTrigger::new(), tokio::time::Instant::now());
        let scan_time = Duration::from_millis(50);
        for _ in 0..10 {
            trigger.wakeup.notify_one();
            trigger.wait(BTreeSet::new(), scan_time).await;
        }
        assert_eq!(start.elapsed(), scan_time * PAUSE_FACTOR * 5);
    }
}
