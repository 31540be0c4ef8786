//! The probe as a caller.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;

use crate::answers;
use crate::binders::{self, named};
use crate::bindings::bindery::os::ipc::Binder;
use crate::bindings::test::probe::other;
use crate::bindings::test::probe::probe::{self, Entry, Gift, Loan};
use crate::frame::Frame;
use crate::outcome::{DONE, Fault, Outcome, refused};
use crate::syntax::{self, Words};

thread_local! {
    /// How many numbers went to each object, by its id.
    static SENT: RefCell<BTreeMap<u64, u32>> = RefCell::default();
}

pub fn command(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    let binder = |words: &mut Words| named(words, frame);
    match name {
        "call" => return Ok(probe::do_(&*binder(words)?, words.script())?),
        "give" => {
            return Ok(probe::give(
                &*binder(words)?,
                binder(words)?.share(),
                words.script(),
            )?);
        }
        "lend" => {
            return Ok(probe::lend(
                &*binder(words)?,
                &*binder(words)?,
                words.script(),
            )?);
        }
        "tell" => probe::tell(&*binder(words)?, words.script()),
        "post" => probe::post(&*binder(words)?, binder(words)?.share(), words.script()),
        "fetch" => {
            let (target, slot) = (binder(words)?, words.word()?);
            let fetched = probe::fetch(&target, words.script())?;
            binders::keep(
                slot,
                fetched.ok_or_else(|| refused("none", "the script returned no binder"))?,
            );
        }
        "nest" => {
            let (target, peer) = (binder(words)?, binders::new_probe(&frame.context));
            let (depth, script) = (words.number()?, words.script());
            let script = if script.is_empty() {
                "say bottom"
            } else {
                script
            };
            return Ok(probe::nest(&target, &peer, depth, script)?);
        }
        "flood" => {
            let (target, count) = (binder(words)?, words.number()?);
            flood(
                &target,
                count,
                words.next().map_or(Ok(0), |size| syntax::size(&size))?,
            );
        }
        "received" => return Ok(answers::describe_floods()),
        "ping" => return Ok(other::ping(&*binder(words)?)?),
        "add" => {
            return Ok(probe::add(&*binder(words)?, words.number()?, words.number()?)?.to_string());
        }
        "bundle" => return bundle(&*binder(words)?, &*binder(words)?, words.number()?),
        "echo" => return echo(&*binder(words)?, words.size()?),
        "records" => return records(&*binder(words)?, words.number()?),
        "alias" => return alias(&*binder(words)?, words.number()?, words.size()?),
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}

fn flood(target: &Binder, count: u32, size: usize) {
    let (id, padding) = (target.id(), vec![0; size]);
    for _ in 0..count {
        let number = SENT.with_borrow_mut(|sent| {
            let next = sent.entry(id).or_default();
            std::mem::replace(next, *next + 1)
        });
        probe::number(target, number, &padding);
    }
}

fn verdict(unchanged: bool) -> Outcome {
    Ok(if unchanged { "unchanged" } else { "changed" }.to_owned())
}

fn bundle(target: &Binder, object: &Binder, count: usize) -> Outcome {
    let gifts = (0..count).map(|n| Gift {
        label: n.to_string(),
        object: Some(object.share()),
    });
    let loan = Loan {
        label: count.to_string(),
        object,
    };
    let back = probe::bundle(target, gifts.collect(), &loan)?;
    let is_ours = |(n, gift): (usize, &Gift)| {
        gift.label == n.to_string() && gift.object.as_ref().map(Binder::id) == Some(object.id())
    };
    verdict(back.len() == count + 1 && back.iter().enumerate().all(is_ours))
}

fn echo(target: &Binder, size: usize) -> Outcome {
    // A prime period shows a copy that is off by any power of two.
    let mut bytes = (0..251).collect::<Vec<u8>>().repeat(size.div_ceil(251));
    bytes.truncate(size);
    verdict(probe::echo(target, &bytes)? == bytes)
}

fn records(target: &Binder, count: u32) -> Outcome {
    let entry = |id| Entry {
        id,
        name: format!("entrée {id}"),
        score: f64::from(id) / 4.0,
    };
    let entries: Vec<_> = (0..count).map(entry).collect();
    let back = probe::records(target, &entries)?;
    let fields = |entry: Entry| (entry.id, entry.name, entry.score);
    verdict(
        back.into_iter()
            .map(fields)
            .eq(entries.into_iter().map(fields)),
    )
}

fn alias(target: &Binder, count: usize, size: usize) -> Outcome {
    let mut region = vec![0_u8; size];
    let start = region.as_mut_ptr();
    // SAFETY: each chunk describes `region`, which outlives it. They are only read, and never dropped.
    let chunk = |_| unsafe { Vec::from_raw_parts(start, size, size) };
    let chunks = ManuallyDrop::new((0..count).map(chunk).collect::<Vec<_>>());
    Ok(probe::weigh(target, &chunks)?.to_string())
}
