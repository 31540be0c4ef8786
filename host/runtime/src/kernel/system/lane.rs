//! The threads that run guests' long work, so that the runtime's own stay free for short work.

use std::sync::mpsc::{Sender, channel};

use tokio::runtime::{Handle, RuntimeFlavor};

/// How much lower a lane's priority is than the runtime's. Short work then gets a core at once, and
/// other programs on the machine still leave a lane about a tenth of one.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

type Work = Box<dyn FnOnce() + Send>;

pub(crate) enum Lane {
    /// Work stays on its own task.
    InPlace,
    Unstarted(Handle),
    Thread(Sender<Work>),
}

impl Lane {
    /// A program that chose a runtime of one thread gets no others.
    pub fn all_for(runtime: &Handle) -> Vec<Self> {
        if runtime.runtime_flavor() == RuntimeFlavor::CurrentThread {
            return vec![Self::InPlace];
        }
        let lane = |_| Self::Unstarted(runtime.clone());
        (0..runtime.metrics().num_workers()).map(lane).collect()
    }

    /// Starts the thread if need be. None if the lane has none, or it cannot start.
    pub(super) fn thread(&mut self) -> Option<Sender<Work>> {
        if let Self::Unstarted(runtime) = self {
            *self = Self::Thread(start(runtime.clone()).ok()?);
        }
        match self {
            Self::Thread(sender) => Some(sender.clone()),
            Self::InPlace | Self::Unstarted(_) => None,
        }
    }
}

fn start(runtime: Handle) -> std::io::Result<Sender<Work>> {
    let (sender, queue) = channel::<Work>();
    let thread = std::thread::Builder::new().name("bindery-lane".into());
    thread.spawn(move || {
        // Elsewhere this would lower the whole program's priority.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(NICENESS);
        let _entered = runtime.enter();
        queue.into_iter().for_each(|work| work());
    })?;
    Ok(sender)
}
