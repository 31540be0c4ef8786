//! Runs scripts. A script is commands joined by `,`, and its value is theirs, joined by `,` too.

mod http;

use std::cell::Cell;
use std::time::Duration;

use bindery::os::intents::{ComponentName, Intent};
use bindery::os::ipc::{self, Binder, RemoteError};
use bindery::os::manager::{BindFlags, BindOptions, Context};
use test::worker::job;

wit_bindgen::generate!({ generate_all });
export!(Worker);

thread_local! {
    static COUNT: Cell<u64> = const { Cell::new(0) };
}

struct Worker;

impl exports::test::worker::job::Guest for Worker {
    fn run(target: &Binder, script: String) -> Result<String, RemoteError> {
        assert_eq!(target.cookie(), Some(0));
        Ok(run(&script))
    }

    fn post(_: &Binder, script: String) {
        println!("{}", run(&script));
    }
}

fn run(script: &str) -> String {
    let values: Vec<_> = script
        .split(',')
        .filter_map(|it| command(it.trim()))
        .collect();
    values.join(",")
}

fn command(text: &str) -> Option<String> {
    let (name, rest) = text.split_once(' ').unwrap_or((text, ""));
    match name {
        "say" => return Some(rest.into()),
        "pid" => return Some(ipc::my_identity().pid.to_string()),
        "count" => return Some(next_number().to_string()),
        "read" => return Some(std::fs::read_to_string(rest).unwrap()),
        "env" => return std::env::var(rest).ok(),
        // `call PACKAGE/SERVICE SCRIPT`, with `;` for the script's commas. `keep` stays bound.
        "call" | "keep" => return Some(call(rest, name == "keep")),
        "print" => println!("{rest}"),
        "sleep" => std::thread::sleep(Duration::from_millis(rest.parse().unwrap())),
        "spin" => loop {
            std::hint::black_box(());
        },
        _ => panic!("{text}"),
    }
    None
}

fn next_number() -> u64 {
    COUNT.replace(COUNT.get() + 1) + 1
}

fn call(words: &str, stays_bound: bool) -> String {
    let (service, script) = words.split_once(' ').unwrap();
    let (package, name) = service.split_once('/').unwrap();
    let intent = Intent {
        component: Some(ComponentName {
            package_name: package.into(),
            name: name.into(),
        }),
        package_name: None,
        action: None,
        data: None,
        mime_type: None,
        categories: Vec::new(),
        extras: Vec::new(),
        user: None,
    };
    let options = BindOptions {
        bind_flags: BindFlags::AUTO_CREATE,
        instance: None,
    };
    let (context, key) = (Context::application(), next_number());
    let binder = match context.connect(&intent, key, &options, 60_000) {
        Ok(binder) => binder,
        Err(error) => return format!("{error:?}"),
    };
    let value = job::run(&binder, &script.replace(';', ","));
    if !stays_bound {
        context.unbind_service(key).unwrap();
    }
    value.unwrap_or_else(|error| format!("{error:?}"))
}
