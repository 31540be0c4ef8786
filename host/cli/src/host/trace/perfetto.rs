//! The Trace Event Format, which Perfetto reads.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Write};
use std::ops::RangeBounds;

use bindery::{Event, EventKind, Identity, visible};
use serde_json::{Value, json};

use super::file::{Format, Provisional};

/// A local process's track id is its pid. Perfetto treats 0 as the kernel, so the operator (pid 0)
/// gets another id.
const HOST: u64 = 1 << 30;
const OPERATOR: u64 = HOST + 1;
const FIRST_REMOTE: u64 = HOST + 2;

/// The set of named tracks is cleared at this size. Naming a track twice is harmless.
const MAX_NAMED_TRACKS: usize = 1 << 16;
const MAX_NAME_LEN: usize = 120;

const OBJECT_HEADER: &[u8; 16] = br#"{"traceEvents":["#;
const ARRAY_HEADER: &[u8; 16] = b"[               ";

#[derive(Default)]
pub(super) struct Perfetto {
    named: HashSet<u64>,
    /// How many calls are under way on each track that has any.
    open: BTreeMap<u64, u32>,
    /// The name of each call under way in an async process, by its track and number. Such calls
    /// overlap without nesting, so each gets a slice beside its track.
    concurrent: BTreeMap<(u64, u64), String>,
    /// The time of the current event, in microseconds.
    now: u64,
    has_entries: bool,
}

impl Format for Perfetto {
    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(OBJECT_HEADER)
    }

    /// Perfetto accepts a bare array that is truncated anywhere, but not a truncated object.
    /// The footer is for stricter readers.
    fn provisional(&self) -> Provisional {
        Provisional {
            header: ARRAY_HEADER,
            footer: b"]",
        }
    }

    fn event(&mut self, event: &Event, out: &mut dyn Write) -> io::Result<()> {
        self.now = event.time.as_micros() as u64;
        let track = self.track(event.process.as_deref(), out)?;
        match &event.kind {
            EventKind::Call {
                call,
                caller,
                function,
                arguments,
                one_way,
                concurrent,
                ..
            } => {
                let (from, name) = (self.track(Some(caller), out)?, visible(function));
                let args = json!({"arguments": arguments, "caller": caller.to_string(), "one-way": one_way});
                // An arrow joins two slices, so the caller gets one with no length.
                self.write_entry(
                    from,
                    json!({"ph": "X", "cat": "call", "name": format!("call {name}"), "dur": 0}),
                    out,
                )?;
                self.write_entry(
                    from,
                    json!({"ph": "s", "cat": "call", "name": "call", "id": call}),
                    out,
                )?;
                let slice = if *concurrent {
                    self.concurrent.insert((track, *call), name.to_string());
                    let begin =
                        json!({"ph": "b", "cat": "task", "name": name, "id": call, "args": args});
                    self.write_entry(track, begin, out)?;
                    json!({"ph": "X", "cat": "call", "name": format!("start {name}"), "dur": 0})
                } else {
                    *self.open.entry(track).or_default() += 1;
                    json!({"ph": "B", "cat": "call", "name": name, "args": args})
                };
                self.write_entry(track, slice, out)?;
                self.write_entry(
                    track,
                    json!({"ph": "f", "cat": "call", "name": "call", "id": call, "bp": "e"}),
                    out,
                )
            }
            EventKind::Return {
                call,
                result,
                failed,
                ..
            } => {
                let args = json!({"result": result, "failed": failed});
                self.close_concurrent((track, *call)..=(track, *call), &args, out)?;
                self.close(track, 1, &args, out)
            }
            kind => {
                if let EventKind::ProcessDied { cause, .. } = kind {
                    let args = json!({"died": cause});
                    self.close_concurrent((track, 0)..=(track, u64::MAX), &args, out)?;
                    self.close(track, u32::MAX, &args, out)?;
                }
                let args = serde_json::to_value(kind)?;
                let name: String = kind.to_string().chars().take(MAX_NAME_LEN).collect();
                self.write_entry(
                    track,
                    json!({"ph": "i", "s": "t", "cat": args["event"], "name": name, "args": args}),
                    out,
                )
            }
        }
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let args = json!({"unfinished": true});
        self.close_concurrent(.., &args, out)?;
        while let Some(&track) = self.open.keys().next() {
            self.close(track, u32::MAX, &args, out)?;
        }
        writeln!(out, "\n]}}")
    }
}

impl Perfetto {
    /// The process's track, which is named at its first use.
    fn track(&mut self, process: Option<&Identity>, out: &mut dyn Write) -> io::Result<u64> {
        let track = match process {
            None => HOST,
            Some(Identity {
                remote_host: Some(host),
                pid,
                ..
            }) => {
                FIRST_REMOTE
                    + BuildHasherDefault::<DefaultHasher>::new().hash_one((host, pid)) % (HOST - 2)
            }
            Some(Identity { pid: 0, .. }) => OPERATOR,
            Some(process) => process.pid,
        };
        if self.named.len() == MAX_NAMED_TRACKS {
            self.named.clear();
        }
        if self.named.insert(track) {
            let name = process.map_or("host".into(), Identity::to_string);
            for kind in ["process_name", "thread_name"] {
                self.write_entry(
                    track,
                    json!({"ph": "M", "name": kind, "args": {"name": name}}),
                    out,
                )?;
            }
        }
        Ok(track)
    }

    /// Ends up to `max_calls` of the track's open calls, innermost first.
    fn close(
        &mut self,
        track: u64,
        max_calls: u32,
        args: &Value,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let open = self.open.remove(&track).unwrap_or(0);
        if open > max_calls {
            self.open.insert(track, open - max_calls);
        }
        (0..open.min(max_calls))
            .try_for_each(|_| self.write_entry(track, json!({"ph": "E", "args": args}), out))
    }

    fn close_concurrent(
        &mut self,
        calls: impl RangeBounds<(u64, u64)>,
        args: &Value,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let ended: Vec<_> = self.concurrent.extract_if(calls, |_, _| true).collect();
        ended.into_iter().try_for_each(|((track, call), name)| {
            let end = json!({"ph": "e", "cat": "task", "name": name, "id": call, "args": args});
            self.write_entry(track, end, out)
        })
    }

    fn write_entry(&mut self, track: u64, mut entry: Value, out: &mut dyn Write) -> io::Result<()> {
        entry["pid"] = track.into();
        entry["tid"] = track.into();
        entry["ts"] = self.now.into();
        let comma = if std::mem::replace(&mut self.has_entries, true) {
            ","
        } else {
            ""
        };
        write!(out, "{comma}\n{entry}")
    }
}
