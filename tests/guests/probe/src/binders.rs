//! Binders kept under names, and the commands for the functions of `ipc`.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;

use crate::bindings::bindery::os::ipc::{self, Binder, Identity, IdentityKind};
use crate::frame::{APPLICATION, Frame};
use crate::outcome::{DONE, Fault, Outcome, bad_script, case_name, or_none, refused};
use crate::syntax::{self, Words};

const PROBE: &str = "test:probe/probe";

thread_local! {
    static SLOTS: RefCell<BTreeMap<String, Rc<Binder>>> = RefCell::default();
    /// The context in which each cookie's object was made.
    static HOMES: RefCell<BTreeMap<u64, String>> = RefCell::default();
    static NEXT_COOKIE: Cell<u64> = const { Cell::new(1) };
}

/// A binder that stays usable even if a nested call empties its slot.
pub enum Held<'a> {
    Lent(&'a Binder),
    Kept(Rc<Binder>),
}

impl Deref for Held<'_> {
    type Target = Binder;

    fn deref(&self) -> &Binder {
        match self {
            Self::Lent(binder) => binder,
            Self::Kept(binder) => binder,
        }
    }
}

/// The binder that the next word names.
pub fn named<'a>(words: &mut Words, frame: &Frame<'a>) -> Result<Held<'a>, Fault> {
    let slot = words.word()?;
    let held = match slot.as_str() {
        "self" => frame.target.map(Held::Lent),
        "it" => frame.object.map(Held::Lent),
        _ => SLOTS.with_borrow(|slots| slots.get(&slot).cloned().map(Held::Kept)),
    };
    held.ok_or_else(|| refused("no-binder", format!("nothing is kept as `{slot}`")))
}

pub fn keep(slot: String, binder: Binder) {
    SLOTS.with_borrow_mut(|slots| slots.insert(slot, Rc::new(binder)));
}

pub fn discard(slot: &str) {
    SLOTS.with_borrow_mut(|slots| slots.remove(slot));
}

pub fn new_probe(context: &str) -> Binder {
    new_object(PROBE, None, context)
}

fn new_object(descriptor: &str, cookie: Option<u64>, context: &str) -> Binder {
    let cookie = cookie.unwrap_or_else(|| NEXT_COOKIE.replace(NEXT_COOKIE.get() + 1));
    HOMES.with_borrow_mut(|homes| homes.insert(cookie, context.to_owned()));
    Binder::new(descriptor, cookie)
}

pub fn home_of(object: &Binder) -> String {
    let home = object
        .cookie()
        .and_then(|cookie| HOMES.with_borrow(|homes| homes.get(&cookie).cloned()));
    home.unwrap_or_else(|| APPLICATION.to_owned())
}

pub fn released(cookie: u64) {
    HOMES.with_borrow_mut(|homes| homes.remove(&cookie));
}

pub fn command(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    Ok(match name {
        "new" => return new(words, frame),
        "keep" => {
            let binder = named(words, frame)?.share();
            keep(words.word()?, binder);
            return DONE;
        }
        "drop" => {
            discard(&words.word()?);
            return DONE;
        }
        "link" => {
            named(words, frame)?.link_to_death(words.number()?)?;
            return DONE;
        }
        "unlink" => named(words, frame)?
            .unlink_to_death(words.number()?)
            .to_string(),
        "descriptor" => format!("{:?}", named(words, frame)?.descriptor()),
        "cookie" => or_none(named(words, frame)?.cookie()),
        "same" => (named(words, frame)?.id() == named(words, frame)?.id()).to_string(),
        "alive" => named(words, frame)?.is_alive().to_string(),
        "backlog" => named(words, frame)?.backlog().to_string(),
        "whoami" => describe(ipc::my_identity()),
        "caller" => or_none(ipc::calling_identity().map(describe)),
        "pid" => ipc::my_identity().pid.to_string(),
        "caller-pid" => or_none(ipc::calling_identity().map(|caller| caller.pid)),
        "caller-has" => ipc::caller_has_permission(&words.word()?).to_string(),
        _ => return Err(Fault::UnknownCommand),
    })
}

fn new(words: &mut Words, frame: &Frame) -> Outcome {
    let slot = words.word()?;
    let (mut descriptor, mut cookie) = (PROBE.to_owned(), None);
    for word in words {
        match word.split_once('=') {
            None if word == "token" => descriptor.clear(),
            None if word == "other" => descriptor = "test:probe/other".to_owned(),
            Some(("descriptor", value)) => descriptor = value.to_owned(),
            Some(("cookie", value)) => cookie = Some(syntax::number(value)?),
            _ => return Err(bad_script(format!("unknown option `{word}`"))),
        }
    }
    keep(slot, new_object(&descriptor, cookie, &frame.context));
    DONE
}

fn describe(who: Identity) -> String {
    let details = [
        (who.process_name != who.package_name).then(|| format!("process={}", who.process_name)),
        (who.user != 0).then(|| format!("user={}", who.user)),
        (who.kind != IdentityKind::Guest).then(|| case_name(who.kind)),
        who.on_behalf_of.map(|package| format!("for={package}")),
        who.remote_host.map(|host| format!("host={host}")),
    ];
    let words: Vec<_> = [who.package_name]
        .into_iter()
        .chain(details.into_iter().flatten())
        .collect();
    words.join(" ")
}
