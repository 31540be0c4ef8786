//! A spinner for work that turns out to be long.

use std::pin::pin;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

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
