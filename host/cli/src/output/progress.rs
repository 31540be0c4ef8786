//! A spinner or a bar, for work that turns out to be long.

use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use super::terminal;

/// Loading from the cache is quicker than this, and shows nothing.
const SPINNER_DELAY: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);

/// Awaits work that may have to compile components.
pub async fn compiling<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    if let Ok(done) = tokio::time::timeout(SPINNER_DELAY, &mut work).await {
        return done;
    }
    let _spinner = terminal::is_interactive().then(spinner);
    work.await
}

fn spinner() -> ProgressBar {
    let style =
        ProgressStyle::with_template("{spinner} compiling to native code, once ({elapsed})");
    let spinner = ProgressBar::new_spinner()
        .with_style(style.expect("the template is valid"))
        .with_elapsed(SPINNER_DELAY)
        .with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(TICK);
    spinner
}

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A bar for so many bytes, which goes when it is dropped.
pub fn transfer(what: String, bytes: u64) -> ProgressBar {
    if !terminal::is_interactive() {
        return ProgressBar::hidden();
    }
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} ({bytes_per_sec})");
    let bar = ProgressBar::new(bytes)
        .with_style(style.expect("the template is valid"))
        .with_message(what)
        .with_finish(ProgressFinish::AndClear);
    BARS.add(bar)
}

/// Lets `write` print whole lines while a bar is shown.
pub fn above_the_bar(write: impl FnOnce()) {
    BARS.suspend(write);
}
