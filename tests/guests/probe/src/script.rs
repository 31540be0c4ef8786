//! Runs scripts, and holds the commands that steer them.

use std::cell::RefCell;

use crate::bindings::bindery::os::ipc::{RemoteError, ServiceError};
use crate::bindings::exports::bindery::os::service::StartMode;
use crate::frame::Frame;
use crate::outcome::{DONE, Fault, Outcome, bad_script, or_none};
use crate::syntax::{self, Words};
use crate::{binders, calls, files, hooks, mischief, network, requests};

type Family = fn(&str, &mut Words, &mut Frame) -> Outcome;

const FAMILIES: [Family; 9] = [
    steer,
    reply,
    requests::command,
    calls::command,
    binders::command,
    hooks::command,
    mischief::command,
    files::command,
    network::command,
];

thread_local! {
    static LAST_REFUSAL: RefCell<String> = RefCell::default();
}

/// Runs a script for a caller, who gets its values or the error that it chose.
pub fn answer(script: &str, frame: &mut Frame) -> Result<String, RemoteError> {
    let values = gather(script, frame).map_err(|fault| RemoteError::Failed(describe(fault)))?;
    frame.reply.error.take().map_or(Ok(values), Err)
}

/// Runs a script that nobody waits for.
pub fn perform(script: &str, frame: &mut Frame) {
    if let Err(fault) = run(script, frame) {
        println!("{}", describe(fault));
    }
}

fn describe(fault: Fault) -> String {
    match fault {
        Fault::Refused { kind, message } => {
            LAST_REFUSAL.set(message);
            kind
        }
        Fault::BadScript(message) => format!("bad script: {message}"),
        Fault::UnknownCommand => "unknown command".to_owned(),
    }
}

fn gather(script: &str, frame: &mut Frame) -> Outcome {
    let outer = frame.values.replace(Vec::new());
    let outcome = run(script, frame);
    let values = std::mem::replace(&mut frame.values, outer);
    outcome.map(|_| values.unwrap_or_default().join("; "))
}

pub fn run(script: &str, frame: &mut Frame) -> Outcome {
    for command in syntax::commands(script) {
        let value = match execute(command, frame) {
            Ok(value) => value,
            Err(refusal @ Fault::Refused { .. }) => describe(refusal),
            Err(Fault::BadScript(why)) => return Err(bad_script(format!("{why} in `{command}`"))),
            Err(Fault::UnknownCommand) => {
                return Err(bad_script(format!("unknown command `{command}`")));
            }
        };
        frame.report(command, value);
    }
    DONE
}

fn execute(command: &str, frame: &mut Frame) -> Outcome {
    let mut words = Words::new(command, frame.variables_for(command));
    let name = words.word()?;
    let value = FAMILIES
        .iter()
        .map(|family| family(&name, &mut words, frame))
        .find(|outcome| !matches!(outcome, Err(Fault::UnknownCommand)))
        .unwrap_or(Err(Fault::UnknownCommand))?;
    match words.next() {
        Some(extra) => Err(bad_script(format!("`{extra}` is left over"))),
        None => Ok(value),
    }
}

fn steer(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    match name {
        "print" => println!("{}", words.text()),
        "warn" => eprintln!("{}", words.text()),
        "say" => return Ok(words.text()),
        "text" => return Ok("x".repeat(words.size()?)),
        "why" => return Ok(LAST_REFUSAL.with_borrow(String::clone)),
        "env" => return Ok(or_none(std::env::var(words.word()?).ok())),
        "now" => return Ok((wasip2::clocks::monotonic_clock::now() / 1_000_000).to_string()),
        "quiet" => drop(gather(words.script(), frame)?),
        "show" => {
            let script = words.script();
            println!("{script} -> {}", gather(script, frame)?);
        }
        "repeat" => {
            let (rounds, script, outer) = (words.number()?, words.script(), frame.round);
            for round in 1..=rounds {
                frame.round = round;
                run(script, frame)?;
            }
            frame.round = outer;
        }
        "in" => {
            let outer = std::mem::replace(&mut frame.context, words.word()?);
            let outcome = run(words.script(), frame);
            frame.context = outer;
            return outcome;
        }
        "if" => {
            let (heading, script) = (words.heading()?, words.script());
            let holds = match &heading[..] {
                [left, is, right] if is == "=" => left == right,
                [left, is, right] if is == "!=" => left != right,
                _ => return Err(bad_script("expected `A = B:` or `A != B:`")),
            };
            if holds {
                return run(script, frame);
            }
        }
        "first" | "after" => {
            let (times, script): (u64, _) = (words.number()?, words.script());
            let earlier = files::count_run(&format!("{name} {times} {script}"))?;
            if (earlier < times) == (name == "first") {
                return run(script, frame);
            }
        }
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}

fn reply(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    match name {
        "null" => frame.reply.binder = Some(None),
        "return" => frame.reply.binder = Some(Some(binders::named(words, frame)?.share())),
        "true" | "false" => frame.reply.rebind = name == "true",
        "sticky" => frame.reply.start_mode = Some(StartMode::Sticky),
        "not-sticky" => frame.reply.start_mode = Some(StartMode::NotSticky),
        "redeliver-intent" => frame.reply.start_mode = Some(StartMode::RedeliverIntent),
        "fail" => frame.reply.error = Some(remote_error(words)?),
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}

fn remote_error(words: &mut Words) -> Result<RemoteError, Fault> {
    Ok(match words.word()?.as_str() {
        "dead-object" => RemoteError::DeadObject,
        "timed-out" => RemoteError::TimedOut,
        "deadlock" => RemoteError::Deadlock,
        "too-large" => RemoteError::TooLarge(words.text()),
        "unavailable" => RemoteError::Unavailable(words.text()),
        "wrong-interface" => RemoteError::WrongInterface(words.text()),
        "denied" => RemoteError::Denied(words.text()),
        "failed" => RemoteError::Failed(words.text()),
        "service-specific" => RemoteError::ServiceSpecific(ServiceError {
            code: words.number()?,
            message: words.text(),
        }),
        other => return Err(bad_script(format!("`{other}` is not a remote-error"))),
    })
}
