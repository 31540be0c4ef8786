//! The embedding program's typed clients, objects and system services.

mod clients;
mod in_code;
mod objects;
mod services;
mod values;

use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bindery::{Binder, Call, Error, RemoteError, Result};
use tokio::sync::oneshot;

use crate::support::*;

mod sync_probe {
    bindery::generate!("guests/probe/wit");
}

mod plain {
    bindery::generate!("guests/plain/wit");
}

/// The part of the probe's interface that [`Scripted`] implements.
mod part {
    bindery::generate!(inline: "
        package test:probe@0.1.0;
        interface probe {
            use bindery:os/ipc@0.1.0.{binder, remote-error};
            do: func(target: borrow<binder>, script: string) -> result<string, remote-error>;
            tell: func(target: borrow<binder>, script: string);
            lend: func(target: borrow<binder>, object: borrow<binder>, script: string) -> result<string, remote-error>;
            number: func(target: borrow<binder>, number: u32, padding: list<u8>);
        }");
}

use part::test::probe::probe as scripted;
use sync_probe::test::probe::probe;

/// An object of the host that probes can call as they would another probe.
#[derive(Default)]
struct Scripted {
    name: &'static str,
    numbers: Arc<Mutex<Vec<u32>>>,
    /// Its receiver finds out when this is dropped.
    _alive: Option<oneshot::Sender<()>>,
}

impl Scripted {
    fn named(name: &'static str) -> bindery::Object {
        scripted::object(Self {
            name,
            ..Self::default()
        })
    }

    fn watched() -> (bindery::Object, oneshot::Receiver<()>) {
        let (alive, dropped) = oneshot::channel();
        (
            scripted::object(Self {
                _alive: Some(alive),
                ..Self::default()
            }),
            dropped,
        )
    }
}

impl scripted::Server for Scripted {
    async fn do_(&self, call: &Call, script: String) -> Result<String> {
        Ok(match &*script {
            "name" => self.name.into(),
            "caller" => call.caller().process.clone(),
            "permitted" => call.caller_has_permission("app.USE").to_string(),
            "refuse" => return Err(Error::Denied("not today".into())),
            "large" => "x".repeat(100 << 20),
            "wait" => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                "waited".into()
            }
            "hang" => std::future::pending().await,
            _ => panic!("a secret"),
        })
    }

    async fn tell(&self, call: &Call, script: String) {
        self.do_(call, script).await.unwrap();
    }

    async fn lend(&self, _: &Call, object: Binder, script: String) -> Result<String> {
        object.client::<probe::Client>()?.do_(&script).await
    }

    async fn number(&self, _: &Call, number: u32, _padding: Vec<u8>) {
        self.numbers.lock().unwrap().push(number);
    }
}

async fn is_dropped(dropped: &mut oneshot::Receiver<()>) -> bool {
    tokio::time::timeout(Duration::from_secs(5), dropped)
        .await
        .is_ok()
}

#[track_caller]
fn assert_fails(outcome: Result<impl Debug>, words: &[&str]) {
    assert_in_order(&outcome.unwrap_err().to_string(), words);
}
