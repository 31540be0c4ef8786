//! Launching an activity with standard streams of its own.

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};

use super::{Activity, Host, activity_name};
use crate::kernel::process::{Terminal, TerminalEvent};
use crate::model::{Error, Result};

const MAX_QUEUED_EVENTS: usize = 16;

/// The operator's ends of an attached activity's streams.
#[doc(hidden)]
pub struct Attached {
    pub activity: Activity,
    pub pid: u64,
    /// Takes one chunk for each [`TerminalEvent::WantsInput`]. Dropping it ends the input.
    pub input: mpsc::Sender<Bytes>,
    /// Ends once the activity's process is gone.
    pub events: mpsc::Receiver<TerminalEvent>,
}

impl Host {
    /// Like [`launch`](Self::launch), but in a process of its own, whose output makes no events.
    /// `are_terminals` is what it is told of its standard input, output and error.
    #[doc(hidden)]
    pub fn launch_attached(
        &self,
        activity: &str,
        args: Vec<String>,
        are_terminals: [bool; 3],
    ) -> Result<Attached> {
        let (name, user) = (activity_name(activity)?, self.operator.identity.user);
        let (input, events) = (mpsc::channel(1), mpsc::channel(MAX_QUEUED_EVENTS));
        let (sender, outcome) = oneshot::channel();
        self.system().with_records(|records, now| {
            let launched = records.manager.launch_attached(&name, user, args, now);
            let (activity, process) = launched.map_err(Error::refused)?;
            records.activities.insert(activity, sender);
            let terminal = Terminal {
                input: input.1,
                events: events.0,
                are_terminals,
            };
            records.terminals.insert(process, terminal);
            Ok(Attached {
                activity: Activity(outcome),
                pid: records.manager.identity(process).map_or(0, |it| it.pid),
                input: input.0,
                events: events.1,
            })
        })
    }
}
