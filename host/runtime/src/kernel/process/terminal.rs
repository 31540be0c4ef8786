//! The standard streams of an activity that the operator has attached to.

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::model::StdStream;

/// What an attached activity does with its standard streams.
#[doc(hidden)]
#[derive(Debug)]
pub enum TerminalEvent {
    Output(StdStream, Bytes),
    /// It is reading, and has had all the input so far.
    WantsInput,
}

/// The guest's ends. They close when its Store is dropped.
pub(crate) struct Terminal {
    pub input: mpsc::Receiver<Bytes>,
    pub events: mpsc::Sender<TerminalEvent>,
    /// Whether the operator's standard input, output and error are terminals.
    pub are_terminals: [bool; 3],
}
