//! Ways to die, to stall, and to take more than a fair share.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use wasip2::cli::stdout::get_stdout;
use wasip2::clocks::monotonic_clock;
use wasip2::io::poll::poll;
use wasip2::random::random::get_random_bytes;

use crate::bindings::bindery::os::ipc::Binder;
use crate::bindings::bindery::os::manager;
use crate::frame::Frame;
use crate::outcome::{DONE, Fault, Outcome, bad_script, refused};
use crate::requests::{self, Request};
use crate::syntax::{self, Words};
use crate::{binders, files, network};

/// Hoarded keys, tokens and cookies start here, clear of those that scripts write.
const FIRST_HOARDED_KEY: u64 = 1 << 32;
const MEBIBYTE: usize = 1 << 20;

static ASKED_TO_BREAK: AtomicBool = AtomicBool::new(false);
static BROKEN: AtomicBool = AtomicBool::new(false);

struct Breakable;

#[global_allocator]
static ALLOCATOR: Breakable = Breakable;

// SAFETY: every request that returns was served by `System`.
unsafe impl GlobalAlloc for Breakable {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if BROKEN.load(Relaxed) {
            std::process::abort();
        }
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

pub fn break_allocator_if_asked() {
    BROKEN.store(ASKED_TO_BREAK.load(Relaxed), Relaxed);
}

pub fn command(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    match name {
        "crash" | "trap" => crash(),
        "panic" => panic!("{}", words.text()),
        "exit" => std::process::exit(words.optional_number()?.unwrap_or(0)),
        "overflow" => return Ok(recurse(0).to_string()),
        "break-realloc" => ASKED_TO_BREAK.store(true, Relaxed),
        "spin" => spin(
            words
                .next()
                .map(|time| syntax::duration(&time))
                .transpose()?,
        ),
        "sleep" => std::thread::sleep(syntax::duration(words.next().as_deref().unwrap_or("1h"))?),
        "take" => take_memory(words.size()?)?,
        "poll" => {
            let ready = monotonic_clock::subscribe_instant(0);
            return Ok(poll(&vec![&ready; words.number()?]).len().to_string());
        }
        "random" => return Ok(get_random_bytes(words.size()? as u64).len().to_string()),
        "prompt" => drop(get_stdout().blocking_write_and_flush(words.text().as_bytes())),
        "zeroes" => drop(get_stdout().write_zeroes(words.size()? as u64)),
        "hoard" => return hoard(words, frame),
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}

/// Not inlined, so that backtraces have a name to look for.
#[inline(never)]
fn crash() {
    black_box("crash");
    std::process::abort();
}

#[inline(never)]
fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX {
        0
    } else {
        black_box(recurse(depth + 1))
    }
}

#[inline(never)]
fn spin(time: Option<std::time::Duration>) {
    let end = time.map(|time| Instant::now() + time);
    while end.is_none_or(|end| Instant::now() < end) {
        black_box(());
    }
}

fn take_memory(size: usize) -> Result<(), Fault> {
    let mut block = Vec::<u8>::new();
    block
        .try_reserve_exact(size)
        .map_err(|error| refused("out-of-memory", error.to_string()))?;
    black_box(block.leak());
    Ok(())
}

fn hoard(words: &mut Words, frame: &Frame) -> Outcome {
    let mut what = words.word()?;
    let mut most = u64::MAX;
    if let Ok(count) = what.parse() {
        (most, what) = (count, words.word()?);
    }
    match what.as_str() {
        "memory" => until_refused(most, |_| take_memory(MEBIBYTE)),
        "binders" => without_end(most, |key| std::mem::forget(Binder::new("", key))),
        "timers" => without_end(most, |key| manager::post_delayed(key, 3_600_000)),
        "pollables" => without_end(most, |_| {
            std::mem::forget(monotonic_clock::subscribe_duration(0))
        }),
        "contexts" => without_end(most, |_| std::mem::forget(manager::Context::application())),
        "output" => without_end(most, |_| println!("{:x<79}", "")),
        "line" => without_end(most, |_| print!("{:x<1024}", "")),
        "references" => {
            let binder = binders::named(words, frame)?;
            without_end(most, |_| std::mem::forget(binder.share()))
        }
        "links" => {
            let binder = binders::named(words, frame)?;
            until_refused(most, |key| Ok(binder.link_to_death(key)?))
        }
        "open-files" => until_refused(most, |_| files::create("/data/hoard").map(std::mem::forget)),
        "listings" => until_refused(most, |_| files::listing("/data").map(std::mem::forget)),
        "sockets" => until_refused(most, |key| network::hold_socket(key % 2 == 0)),
        "streams" => {
            let file = files::create("/data/hoard")?;
            until_refused(most, |_| {
                Ok(file.write_via_stream(0).map(std::mem::forget)?)
            })
        }
        "files" => until_refused(most, |key| {
            files::create(&format!("/data/hoard-{key}")).map(drop)
        }),
        "disk" => {
            let block = vec![b'x'; MEBIBYTE];
            until_refused(most, |_| files::append("/data/hoard", &block))
        }
        "connections" | "bindings" | "starts" => {
            let (context, mut request) = (requests::context(frame)?, Request::parse(words)?);
            until_refused(most, |key| {
                if what == "starts" {
                    return Ok(context.start_service(&request.intent).map(drop)?);
                }
                if what == "bindings" {
                    request.intent.data = Some(format!("hoard:{key}"));
                }
                Ok(context.bind_service(&request.intent, key, &request.options)?)
            })
        }
        _ => Err(bad_script(format!("cannot hoard `{what}`"))),
    }
}

/// For what has no error to return: only the host can stop it.
fn without_end(most: u64, mut take: impl FnMut(u64)) -> Outcome {
    until_refused(most, |key| {
        take(key);
        Ok(())
    })
}

fn until_refused(most: u64, mut take: impl FnMut(u64) -> Result<(), Fault>) -> Outcome {
    for taken in 0..most {
        take(FIRST_HOARDED_KEY + taken).map_err(|fault| match fault {
            Fault::Refused { kind, message } => refused(format!("{kind} after {taken}"), message),
            other => other,
        })?;
    }
    DONE
}
