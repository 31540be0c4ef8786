//! Streams events to a file, on a thread of its own.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow, bail};
use bindery::Event;

use super::file::{Format, TraceFile};
use super::html::Page;
use super::perfetto::Perfetto;

/// When this many events are queued, the host blocks, so that none is lost.
const MAX_QUEUED_EVENTS: usize = 1024;

struct JsonLines;

impl Format for JsonLines {
    fn event(&mut self, event: &Event, out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, event)?;
        writeln!(out)
    }
}

/// The file of `--trace-out`.
pub(crate) struct Recorder {
    path: PathBuf,
    /// `None` ends the file.
    queue: SyncSender<Option<Event>>,
    writer: Mutex<Option<JoinHandle<io::Result<()>>>>,
}

impl Recorder {
    /// Starts a file in the format that its extension names.
    pub(crate) fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref().to_owned();
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format: Box<dyn Format> = match extension.to_str() {
            Some("html") => Box::new(Page::default()),
            Some("json") => Box::new(Perfetto::default()),
            Some("jsonl") => Box::new(JsonLines),
            _ => bail!(
                "cannot tell the format of the trace {}: end its name with .html for a page, \
                 .json for Perfetto, or .jsonl for an event on each line",
                path.display()
            ),
        };
        let file = File::create(&path)
            .and_then(|file| TraceFile::begin(file, format))
            .with_context(|| format!("cannot create the trace {}", path.display()))?;
        let (queue, events) = sync_channel(MAX_QUEUED_EVENTS);
        let writer = thread::Builder::new()
            .name("trace".into())
            .spawn(move || write(&events, file))?;
        Ok(Self {
            path,
            queue,
            writer: Mutex::new(Some(writer)),
        })
    }

    /// Queues an event. A failure to write it is reported by [`finish`](Self::finish).
    pub(crate) fn record(&self, event: &Event) {
        let _ = self.queue.send(Some(event.clone()));
    }

    /// Completes the file. Later events are ignored.
    pub(crate) fn finish(&self) -> Result<()> {
        let Some(writer) = self.writer.lock().ok().and_then(|mut writer| writer.take()) else {
            return Ok(());
        };
        let _ = self.queue.send(None);
        let written = writer
            .join()
            .map_err(|_| anyhow!("the trace's writer panicked"))?;
        written.with_context(|| format!("cannot write the trace {}", self.path.display()))
    }
}

fn write(events: &Receiver<Option<Event>>, mut file: TraceFile) -> io::Result<()> {
    loop {
        let mut next = events.try_recv().ok();
        if next.is_none() {
            // Flush whenever the queue is empty, so `tail -f` is current and `kill -9` loses
            // little.
            file.flush()?;
            next = events.recv().ok();
        }
        match next.flatten() {
            Some(event) => file.add(&event)?,
            None => return file.finish(),
        }
    }
}
