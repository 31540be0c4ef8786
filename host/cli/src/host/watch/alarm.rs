//! Says when to scan: at a notice from the OS, or after a while with none.
//!
//! Notices only make a change show sooner. None comes for a write through another hard link, for
//! a link's target in a folder that is not watched, or for a network folder.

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
const MIN_REST_AFTER_NOTICE: Duration = Duration::from_millis(150);
/// Polling rests this many times as long as a scan takes, so a large tree costs little CPU.
const REST_PER_SCAN: u32 = 20;

pub(super) struct Alarm {
    /// It is given up if the OS refuses it.
    watcher: Option<RecommendedWatcher>,
    folders: BTreeSet<PathBuf>,
    noticed: Arc<Notify>,
    /// A folder that is removed loses its watch, even if another takes its name at once.
    may_have_lost_watches: bool,
}

impl Alarm {
    pub fn new() -> Self {
        let noticed = Arc::new(Notify::new());
        let notices = noticed.clone();
        let watcher = notify::recommended_watcher(move |notice: notify::Result<notify::Event>| {
            // An error, or an overflow of the OS's queue, may stand for any change.
            if !notice.is_ok_and(|it| is_read(it.kind)) {
                notices.notify_one();
            }
        });
        Self {
            watcher: watcher.inspect_err(warn_of_polling).ok(),
            folders: BTreeSet::new(),
            noticed,
            may_have_lost_watches: false,
        }
    }

    /// Returns when these folders are worth scanning again.
    pub async fn wait(&mut self, folders: BTreeSet<PathBuf>, scan_time: Duration) {
        let rest = scan_time * REST_PER_SCAN;
        let was_woken = std::mem::take(&mut self.may_have_lost_watches);
        if was_woken {
            // A busy file next to the package would otherwise keep the scans running.
            tokio::time::sleep(MIN_REST_AFTER_NOTICE.max(rest)).await;
        }
        if was_woken || folders != self.folders {
            if let Err(error) = self.watch(folders) {
                warn_of_polling(&error);
                // The user's other programs need the watches more.
                self.watcher = None;
            }
            // What changed between the last scan and now gave no notice.
            return;
        }
        let interval = MIN_POLL_INTERVAL.max(rest);
        let notice = tokio::time::timeout(interval, self.noticed.notified()).await;
        self.may_have_lost_watches = notice.is_ok();
    }

    /// Each folder is watched by itself, since a recursive watch would take in `target` too.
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
                // A folder that is gone or closed has no files that a scan could see.
                _ => {}
            }
        }
        Ok(())
    }
}

/// A scan reads, and must not wake itself.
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
    async fn endless_notices_leave_time_to_rest() {
        let (mut alarm, start) = (Alarm::new(), tokio::time::Instant::now());
        let scan_time = Duration::from_millis(50);
        for _ in 0..10 {
            alarm.noticed.notify_one();
            alarm.wait(BTreeSet::new(), scan_time).await;
        }
        assert_eq!(start.elapsed(), scan_time * REST_PER_SCAN * 5);
    }
}
