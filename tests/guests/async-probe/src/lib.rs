//! The async counterpart of the probe. `script.rs` and `calls.rs` list its commands.
//!
//! Each lifecycle callback runs the script in its variable, such as `ON_BIND`.

mod answers;
mod calls;
mod script;
mod streams;

use bindery_sdk::{AsyncActivity, AsyncService, Binder, Context, Error, Intent, tasks};

use crate::answers::Probe;

bindery_sdk::generate!({ path: "wit", world: "guest" });
bindery_sdk::async_entry_points!(service: Entry, activity: Entry);
export!(Probe);

fn new_object() -> Binder {
    Binder::with_state("test:probe/probe", ())
}

async fn run_hook(variable: &str) {
    if let Ok(script) = std::env::var(variable) {
        println!("{variable} -> {}", script::run(&script, None).await);
    }
}

struct Entry;

impl AsyncService for Entry {
    async fn on_create(_: Context) -> Self {
        run_hook("ON_CREATE").await;
        Self
    }

    async fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        run_hook("ON_BIND").await;
        Some(new_object())
    }

    async fn on_destroy(self) {
        run_hook("ON_DESTROY").await;
    }
}

impl AsyncActivity for Entry {
    async fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error> {
        tasks::spawn(async move {
            println!("{}", script::run(&args.join(" "), None).await);
            context.finish(0);
        });
        Ok(Self)
    }
}
