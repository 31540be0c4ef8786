//! The commands that use binders. Each begins with a binder's name, which may be `self` or `it`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Debug;

use bindery_sdk::{Binder, Connection, Context, tasks};

use crate::script::Words;
use crate::streams::{count_bytes, hold, read_all, read_rows, write_bytes};
use crate::test::probe::probe;
use crate::{new_object, wit_stream};

thread_local! {
    static BINDERS: RefCell<BTreeMap<String, (Option<Connection>, Binder)>> = RefCell::default();
}

/// An error's case as WIT spells it, such as `dead-object`.
pub fn kind(error: impl Debug) -> String {
    let text = format!("{error:?}");
    let case = text.split('(').next().unwrap().rsplit(':').next().unwrap();
    let words = case.replace(char::is_uppercase, "-");
    let letters = case.chars().zip(words.chars()).map(|it| match it {
        (letter, '-') => format!("-{}", letter.to_ascii_lowercase()),
        (letter, _) => letter.into(),
    });
    letters.collect::<String>().split_off(1)
}

fn named(name: &str, it: Option<&Binder>) -> Result<Binder, String> {
    let found = match name {
        "self" => Some(new_object()),
        "it" => it.cloned(),
        _ => BINDERS.with_borrow(|all| Some(all.get(name)?.1.clone())),
    };
    found.ok_or_else(|| "no-binder".into())
}

fn keep(name: &str, connection: Option<Connection>, binder: Binder) {
    BINDERS.with_borrow_mut(|all| all.insert(name.into(), (connection, binder)));
}

pub async fn command(
    command: &str,
    mut words: Words<'_>,
    it: Option<&Binder>,
) -> Result<String, String> {
    let name = words.word();
    if command == "connect" {
        let connected = Context::application().connect_async(words.word()).await;
        let (connection, binder) = connected.map_err(kind)?;
        keep(name, Some(connection), binder);
        return Ok(String::new());
    }
    let target = &named(name, it)?;
    match command {
        "unbind" => drop(BINDERS.with_borrow_mut(|all| all.remove(name))),
        "keep" => keep(words.word(), None, target.clone()),
        "link" => {
            let name = name.to_owned();
            let link = target.on_death(move || println!("{name} died"));
            link.map_err(kind)?.detach();
        }
        // Starts the next call, and returns without its answer.
        "relay" => match words.number() {
            0 => println!("the relay has ended"),
            left => {
                let (target, script) = (target.clone(), format!("relay self {}", left - 1));
                let mut call = Box::pin(async move { drop(probe::do_(&target, script).await) });
                if futures::future::poll_immediate(&mut call).await.is_none() {
                    tasks::spawn(call);
                }
            }
        },
        "tell" => probe::tell(target, words.rest().into()).await,
        "do" => return probe::do_(target, words.rest().into()).await.map_err(kind),
        "give" => {
            let (object, script) = (named(words.word(), it)?, words.rest().into());
            return probe::give(target, object, script).await.map_err(kind);
        }
        "lend" => {
            let (object, script) = (named(words.word(), it)?, words.rest().into());
            return probe::lend(target, &object, script).await.map_err(kind);
        }
        "add" => {
            let [a, b] = [(); 2].map(|()| words.word().parse().expect("a number"));
            return Ok(probe::add(target, a, b).map_err(kind)?.to_string());
        }
        "echo" => {
            let bytes = vec![7; words.number() as usize];
            let echoed = probe::echo(target, bytes.clone()).await.map_err(kind)?;
            return Ok(if echoed == bytes {
                "unchanged"
            } else {
                "changed"
            }
            .into());
        }
        _ => return with_streams(command, target, words).await,
    }
    Ok(String::new())
}

async fn with_streams(
    command: &str,
    target: &Binder,
    mut words: Words<'_>,
) -> Result<String, String> {
    Ok(match command {
        "bytes" | "unread" => {
            let bytes = probe::bytes(target, words.number(), words.rest().into());
            let bytes = bytes.await.map_err(kind)?;
            if command == "unread" {
                hold(bytes);
                return Ok(String::new());
            }
            format!("{} bytes", count_bytes(bytes).await)
        }
        // `rows NAME COUNT SIZE SCRIPT`. `first-rows` reads three, and `forwarded` goes through `via`.
        "rows" | "first-rows" | "forwarded" => {
            let (count, size) = (words.number(), words.number() as u32);
            let rows = probe::rows(target, count, size, words.rest().into());
            let mut rows = rows.await.map_err(kind)?;
            if command == "forwarded" {
                let forwarded = probe::forward(&named("via", None)?, rows).await;
                rows = forwarded.map_err(kind)?;
            }
            read_rows(rows, if command == "first-rows" { 3 } else { u32::MAX }).await
        }
        "beats" => {
            let beats = probe::beats(target, words.number(), words.rest().into());
            format!("{} beats", beats.await.map_err(kind)?.collect().await.len())
        }
        "objects" => {
            let objects = probe::objects(target, words.number()).await.map_err(kind)?;
            let mut values = Vec::new();
            for (object, number) in read_all(objects).await.iter().zip(0..) {
                let value = probe::do_(object, format!("say {number}")).await;
                values.push(value.map_err(kind)?);
            }
            values.join(" ")
        }
        "nested" => {
            let outer = probe::nested(target, words.number() as u32).await;
            let mut all = Vec::new();
            for inner in read_all(outer.map_err(kind)?).await {
                all.push(read_all(inner).await);
            }
            format!("{all:?}")
        }
        "unpack" => {
            let packed = probe::pack(target).await.map_err(kind)?;
            let mut parts = Vec::new();
            for part in packed.parts {
                parts.push(read_all(part).await);
            }
            let (total, bytes) = (packed.total.unwrap().await, count_bytes(packed.bytes).await);
            format!("{} {bytes} {parts:?} {total}", packed.label)
        }
        "later" => {
            let future = probe::later(target, words.rest().into()).await;
            future.map_err(kind)?.await.map_err(kind)?
        }
        "promise" => {
            let future = probe::promise(target, words.rest().into()).await;
            future.map_err(kind)?.await
        }
        // Has `via` read the future.
        "redeem" => {
            let future = probe::promise(target, words.rest().into()).await;
            let value = probe::redeem(&named("via", None)?, future.map_err(kind)?).await;
            value.map_err(kind)?
        }
        "upload" | "dump" => {
            let (writer, reader) = wit_stream::new();
            write_bytes(writer, words.number(), words.rest().into());
            match command {
                "dump" => probe::hold(target, reader).await.map(|()| String::new()),
                _ => (probe::count_bytes(target, reader).await).map(|it| format!("{it} bytes")),
            }
            .map_err(kind)?
        }
        _ => panic!("unknown command `{command}`"),
    })
}
