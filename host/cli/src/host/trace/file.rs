//! A trace file that stays readable if the host dies, since it only ever gets whole events.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use bindery::Event;

/// How many bytes are buffered before a write while events keep arriving.
const BATCH_BYTES: usize = 64 << 10;

/// A kind of trace file.
pub(super) trait Format: Send {
    fn begin(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }

    fn event(&mut self, event: &Event, out: &mut dyn Write) -> io::Result<()>;

    fn end(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }

    /// The header and footer that keep a regular file valid until the trace is finished.
    fn provisional(&self) -> Provisional {
        Provisional::default()
    }
}

#[derive(Default)]
pub(super) struct Provisional {
    /// Temporarily replaces the same number of bytes at the start of [`Format::begin`]'s output.
    pub header: &'static [u8],
    /// Follows the latest event, and is overwritten by the next.
    pub footer: &'static [u8],
}

pub(super) struct TraceFile {
    file: File,
    format: Box<dyn Format>,
    /// Whole events that are not yet in the file.
    batch: Vec<u8>,
    /// Where the written events end. A pipe has no position, and cannot be rewritten.
    position: Option<u64>,
    /// The real header, which replaces the provisional one when the trace is finished.
    header: Vec<u8>,
}

impl TraceFile {
    pub fn begin(file: File, mut format: Box<dyn Format>) -> io::Result<Self> {
        let position = file.metadata()?.is_file().then_some(0);
        let (mut batch, mut header) = (Vec::new(), Vec::new());
        format.begin(&mut batch)?;
        if position.is_some() {
            header = format.provisional().header.to_vec();
            batch[..header.len()].swap_with_slice(&mut header);
        }
        Ok(Self {
            file,
            format,
            batch,
            position,
            header,
        })
    }

    pub fn add(&mut self, event: &Event) -> io::Result<()> {
        self.format.event(event, &mut self.batch)?;
        if self.batch.len() >= BATCH_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.write_batch(self.format.provisional().footer)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.format.end(&mut self.batch)?;
        self.write_batch(b"")?;
        self.file.write_all_at(&self.header, 0)
    }

    fn write_batch(&mut self, footer: &[u8]) -> io::Result<()> {
        let mut batch = std::mem::take(&mut self.batch);
        let Some(start) = self.position else {
            return self.file.write_all(&batch);
        };
        let end = start + batch.len() as u64;
        batch.extend(footer);
        if let Err(error) = self.file.write_all_at(&batch, start) {
            // A full disk can cause a partial write. Undo it, so that earlier events stay readable.
            let _ = self.file.set_len(start);
            if start > 0 {
                let footer = self.format.provisional().footer;
                let _ = self.file.write_all_at(footer, start);
            }
            return Err(error);
        }
        self.position = Some(end);
        Ok(())
    }
}
