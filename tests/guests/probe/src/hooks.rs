//! Scripts that wait for callbacks, and the record of the callbacks that came.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::frame::Frame;
use crate::outcome::{DONE, Fault, Outcome, bad_script, list};
use crate::script;
use crate::syntax::Words;

const EVENTS: [&str; 15] = [
    "application",
    "create",
    "bind",
    "unbind",
    "rebind",
    "start",
    "destroy",
    "connected",
    "disconnected",
    "binding-died",
    "null-binding",
    "died",
    "released",
    "timer",
    "number",
];

const HISTORY_LENGTH: usize = 256;

#[derive(Clone)]
struct Hook {
    script: String,
    /// Where it was armed, for callbacks that have no context of their own.
    context: String,
    once: bool,
}

/// An event, and the key that a hook is limited to.
type Trigger = (&'static str, Option<String>);

thread_local! {
    static HOOKS: RefCell<BTreeMap<Trigger, Hook>> = RefCell::default();
    static LOGGED: RefCell<BTreeSet<&'static str>> = RefCell::default();
    static HISTORY: RefCell<VecDeque<String>> = RefCell::default();
}

fn event_named(name: &str) -> Result<&'static str, Fault> {
    let event = EVENTS.into_iter().find(|event| *event == name);
    event.ok_or_else(|| bad_script(format!("unknown event `{name}`")))
}

pub fn arm(event: &str, key: Option<&str>, script: &str, context: &str, once: bool) -> Outcome {
    let trigger = (event_named(event)?, key.map(str::to_owned));
    let hook = Hook {
        script: script.to_owned(),
        context: context.to_owned(),
        once,
    };
    HOOKS.with_borrow_mut(|hooks| hooks.insert(trigger, hook));
    DONE
}

/// Notes that a callback came, and prints that if it is being logged.
pub fn record(event: &'static str, key: &str, details: &[String]) {
    let words = [event, key]
        .into_iter()
        .chain(details.iter().map(String::as_str));
    let line = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ");
    if LOGGED.with_borrow(|logged| logged.contains(event)) {
        println!("{line}");
    }
    HISTORY.with_borrow_mut(|history| {
        if history.len() == HISTORY_LENGTH {
            history.pop_front();
        }
        history.push_back(line);
    });
}

/// Runs the hook for the frame's key, or else the one for any key.
pub fn fire(event: &'static str, frame: &mut Frame) {
    let hook = HOOKS.with_borrow_mut(|hooks| {
        let triggers = [(event, Some(frame.key.clone())), (event, None)];
        let trigger = triggers
            .into_iter()
            .find(|trigger| hooks.contains_key(trigger))?;
        if hooks[&trigger].once {
            hooks.remove(&trigger)
        } else {
            hooks.get(&trigger).cloned()
        }
    });
    if let Some(hook) = hook {
        if frame.context.is_empty() {
            frame.context = hook.context;
        }
        script::perform(&hook.script, frame);
    }
}

pub fn command(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    match name {
        "on" | "once" => {
            let heading = words.heading()?;
            let key = heading.get(1).map(String::as_str);
            return arm(
                &heading[0],
                key,
                words.script(),
                &frame.context,
                name == "once",
            );
        }
        "off" => {
            let trigger = (event_named(&words.word()?)?, words.next());
            HOOKS.with_borrow_mut(|hooks| hooks.remove(&trigger));
        }
        "log" => {
            let events: BTreeSet<_> = words
                .map(|word| event_named(&word))
                .collect::<Result<_, _>>()?;
            LOGGED.set(if events.is_empty() {
                EVENTS.into()
            } else {
                events
            });
        }
        "unlog" => LOGGED.set(BTreeSet::new()),
        "events" => return Ok(list(HISTORY.take())),
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}
