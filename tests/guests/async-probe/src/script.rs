//! A script is commands joined by `;`, and its value is theirs, joined likewise. A command that takes
//! a script takes the rest of its text, in braces if that has a `;`.

use std::cell::Cell;
use std::time::{Duration, Instant};

use bindery_sdk::{Binder, calling_identity, my_identity, tasks, wit_bindgen};
use futures::future::{Either, join_all, select};

use crate::calls;

thread_local! {
    static COUNT: Cell<u64> = const { Cell::new(0) };
}

/// What is left of a command.
pub struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    pub fn word(&mut self) -> &'a str {
        let (word, rest) = self.0.split_once(' ').unwrap_or((self.0, ""));
        self.0 = rest;
        word
    }

    pub fn number(&mut self) -> u64 {
        match self.word() {
            "endless" => u64::MAX,
            digits => digits.parse().expect("a number"),
        }
    }

    pub fn rest(&self) -> &'a str {
        let inner = self.0.strip_prefix('{').and_then(|it| it.strip_suffix('}'));
        inner.unwrap_or(self.0)
    }

    fn duration(&mut self) -> Duration {
        Duration::from_millis(self.number())
    }
}

pub async fn run(script: &str, it: Option<&Binder>) -> String {
    let mut depth = 0;
    let commands = script.split(move |letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        letter == ';' && depth == 0
    });
    let mut values = Vec::new();
    for command in commands.map(str::trim).filter(|it| !it.is_empty()) {
        values.push(Box::pin(execute(Words(command), it)).await);
    }
    values.retain(|it| !it.is_empty());
    values.join("; ")
}

pub fn next_number() -> u64 {
    COUNT.replace(COUNT.get() + 1) + 1
}

async fn execute(mut words: Words<'_>, it: Option<&Binder>) -> String {
    match words.word() {
        "say" => return words.rest().into(),
        "text" => return "x".repeat(words.number() as usize),
        "pid" => return my_identity().pid.to_string(),
        "who" => return calling_identity().map_or("none".into(), |it| it.package_name),
        "count" => return next_number().to_string(),
        "is-cancelled" => return tasks::is_cancelled().to_string(),
        "print" => println!("{}", words.rest()),
        "show" => println!("{}", run(words.rest(), it).await),
        "quiet" => drop(run(words.rest(), it).await),

        "sleep" => tasks::sleep(words.duration()).await,
        "until-cancelled" => tasks::until_cancelled().await,
        "block" => std::thread::sleep(words.duration()),
        "crash" => panic!("told to crash"),
        "spin" => loop {
            std::hint::black_box(());
        },
        "yield" => wit_bindgen::yield_async().await,
        "churn" => loop {
            wit_bindgen::yield_async().await;
        },

        "spawn" => {
            let script = words.rest().to_owned();
            tasks::spawn(async move { drop(run(&script, None).await) });
        }
        "repeat" => {
            for _ in 0..words.number() {
                run(words.rest(), it).await;
            }
        }
        // Each run of equal values is given once.
        "together" => {
            let runs = (0..words.number()).map(|_| run(words.rest(), it));
            let mut values = join_all(runs).await;
            values.dedup();
            return values.join(", ");
        }
        "within" => {
            let limit = Box::pin(tasks::sleep(words.duration()));
            return match select(Box::pin(run(words.rest(), it)), limit).await {
                Either::Left((values, _)) => values,
                Either::Right(_) => "gave up".into(),
            };
        }
        "time" => {
            let start = Instant::now();
            run(words.rest(), it).await;
            return start.elapsed().as_millis().to_string();
        }
        name => {
            return calls::command(name, words, it)
                .await
                .unwrap_or_else(|it| it);
        }
    }
    String::new()
}
