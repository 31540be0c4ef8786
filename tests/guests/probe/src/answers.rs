//! The probe as a callee.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::bindings::bindery::os::ipc::{self, Binder, RemoteError};
use crate::bindings::exports::test::probe::other;
use crate::bindings::exports::test::probe::probe::{Entry, Gift, Guest, Loan};
use crate::bindings::test::probe::probe;
use crate::frame::Frame;
use crate::outcome::Fault;
use crate::{Probe, binders, hooks, mischief, script};

#[derive(Default)]
struct Floods {
    /// The number due next from each sender's process to each cookie.
    due: BTreeMap<(Option<u64>, Option<u64>), u32>,
    received: u64,
    skipped: u64,
    late: u64,
}

thread_local! {
    static FLOODS: RefCell<Floods> = RefCell::default();
}

pub fn describe_floods() -> String {
    FLOODS.with_borrow(
        |floods| match (floods.received, floods.skipped, floods.late) {
            (received, 0, 0) => format!("{received} in order"),
            (received, skipped, 0) => format!("{received} in order, {skipped} skipped"),
            (received, _, late) => format!("{received} with {late} out of order"),
        },
    )
}

fn frame_for<'a>(target: &'a Binder, object: Option<&'a Binder>) -> Frame<'a> {
    Frame {
        context: binders::home_of(target),
        target: Some(target),
        object,
        ..Frame::default()
    }
}

impl Guest for Probe {
    fn do_(target: &Binder, script: String) -> Result<String, RemoteError> {
        let mut answer = script::answer(&script, &mut frame_for(target, None))?;
        // The bindings would shrink it later, when the allocator may be broken.
        answer.shrink_to_fit();
        mischief::break_allocator_if_asked();
        Ok(answer)
    }

    fn tell(target: &Binder, script: String) {
        script::perform(&script, &mut frame_for(target, None));
        mischief::break_allocator_if_asked();
    }

    fn give(target: &Binder, object: Binder, script: String) -> Result<String, RemoteError> {
        Self::lend(target, &object, script)
    }

    fn lend(target: &Binder, object: &Binder, script: String) -> Result<String, RemoteError> {
        script::answer(&script, &mut frame_for(target, Some(object)))
    }

    fn post(target: &Binder, object: Binder, script: String) {
        script::perform(&script, &mut frame_for(target, Some(&object)));
    }

    fn fetch(target: &Binder, script: String) -> Result<Option<Binder>, RemoteError> {
        let mut frame = frame_for(target, None);
        script::answer(&script, &mut frame)?;
        Ok(frame.reply.binder.flatten())
    }

    fn bundle(_: &Binder, mut gifts: Vec<Gift>, loan: Loan<'_>) -> Result<Vec<Gift>, RemoteError> {
        gifts.push(Gift {
            label: loan.label,
            object: Some(loan.object.share()),
        });
        Ok(gifts)
    }

    fn nest(
        target: &Binder,
        peer: &Binder,
        depth: u32,
        script: String,
    ) -> Result<String, RemoteError> {
        if depth <= 1 {
            return Self::lend(target, peer, script);
        }
        // Passed up as text, since the host would turn the error itself into `failed`.
        probe::nest(peer, target, depth - 1, &script).or_else(|error| match error.clone().into() {
            Fault::Refused { kind, .. } => Ok(format!("{kind} with {} to go", depth - 1)),
            _ => Err(error),
        })
    }

    fn number(target: &Binder, number: u32, _padding: Vec<u8>) {
        let stream = (
            ipc::calling_identity().map(|sender| sender.pid),
            target.cookie(),
        );
        FLOODS.with_borrow_mut(|floods| {
            floods.received += 1;
            let due = floods.due.entry(stream).or_default();
            match number.checked_sub(*due) {
                Some(gap) => {
                    floods.skipped += u64::from(gap);
                    *due = number.saturating_add(1);
                }
                None => floods.late += 1,
            }
        });
        hooks::fire(
            "number",
            &mut Frame {
                key: number.to_string(),
                ..frame_for(target, None)
            },
        );
    }

    fn add(_: &Binder, a: i32, b: i32) -> Result<i32, RemoteError> {
        Ok(a.wrapping_add(b))
    }

    fn echo(_: &Binder, bytes: Vec<u8>) -> Result<Vec<u8>, RemoteError> {
        Ok(bytes)
    }

    fn records(_: &Binder, entries: Vec<Entry>) -> Result<Vec<Entry>, RemoteError> {
        Ok(entries)
    }

    fn weigh(_: &Binder, chunks: Vec<Vec<u8>>) -> Result<u64, RemoteError> {
        Ok(chunks.iter().map(|chunk| chunk.len() as u64).sum())
    }
}

impl other::Guest for Probe {
    fn ping(_: &Binder) -> Result<String, RemoteError> {
        Ok("pong".to_owned())
    }
}
