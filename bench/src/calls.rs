//! Calls through Bindery, with its default settings.

use std::sync::Arc;

use anyhow::{Result, ensure};
use bindery::{BindOptions, Binder, Connection, Host};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::measure::Case;
use crate::{BYTES, GUESTS, PACKAGE};

bindery::generate!("guests/wit");
use bindery_::bench::object;

pub const DEPTH: u32 = 8;
const ITEMS: u32 = 1000;

#[derive(Serialize, Deserialize)]
struct Item {
    id: u32,
    name: String,
}

/// A client and a server, each in its own process.
pub struct Pair {
    client: Connection,
    server: Connection,
    target: Binder,
}

impl Pair {
    pub async fn new(host: &Host, server: &str) -> Result<Arc<Self>> {
        let (client, server) = (
            host.bind(format!("{PACKAGE}/client")).await?,
            host.bind(server).await?,
        );
        let target = server
            .binder()
            .ok_or_else(|| anyhow::anyhow!("the server gave no binder"))?;
        Ok(Arc::new(Self {
            client,
            server,
            target,
        }))
    }

    pub async fn run(&self, work: &str, times: u32) -> Result<()> {
        Ok(self.client.call("run", (work, times, &self.target)).await?)
    }
}

pub async fn host() -> Result<Host> {
    let host = Host::new()?;
    host.load(GUESTS).await?;
    Ok(host)
}

pub async fn instance(host: &Host, service: &str, name: impl ToString) -> Result<Connection> {
    let options = BindOptions::default().instance(name.to_string());
    let connection = host
        .bind_with(format!("{PACKAGE}/{service}"), options)
        .await?;
    connection.ready().await?;
    Ok(connection)
}

pub async fn cases() -> Result<Vec<Case>> {
    let host = host().await?;
    let pair = Pair::new(&host, &format!("{PACKAGE}/server")).await?;
    let works = [
        "add",
        "echo",
        "items",
        "plain-add",
        "plain-echo",
        "plain-items",
        "one-way",
    ];
    let between_guests = works.map(|work| {
        Case::new(
            format!("bindery {work}"),
            &pair,
            move |pair, times| async move { pair.run(work, times).await },
        )
    });

    let nesters = Arc::new((
        instance(&host, "nester", "a").await?,
        instance(&host, "nester", "b").await?,
    ));
    let nested = Case::new("bindery nested", &nesters, |nesters, times| async move {
        let other = nesters
            .1
            .binder()
            .ok_or_else(|| anyhow::anyhow!("the nester gave no binder"))?;
        Ok(nesters.0.call("repeat", (other, DEPTH, times)).await?)
    });
    Ok(between_guests
        .into_iter()
        .chain([nested])
        .chain(from_the_embedder(&pair))
        .chain(from_a_typed_client(&host).await?)
        .collect())
}

fn from_the_embedder(pair: &Arc<Pair>) -> [Case; 3] {
    let items = (0..ITEMS).map(|id| Item {
        id,
        name: format!("item number {id}"),
    });
    let state = Arc::new((
        pair.clone(),
        Bytes::from(vec![7; BYTES]),
        items.collect::<Vec<_>>(),
    ));
    [
        Case::new("bindery embedded-add", pair, |pair, times| async move {
            for round in 0..times as i32 {
                ensure!(pair.server.call::<i32>("add", (round, 1)).await? == round + 1);
            }
            Ok(())
        }),
        Case::new("bindery embedded-echo", &state, |state, times| async move {
            for _ in 0..times {
                ensure!(
                    state
                        .0
                        .server
                        .call::<Bytes>("echo", (&state.1,))
                        .await?
                        .len()
                        == BYTES
                );
            }
            Ok(())
        }),
        Case::new(
            "bindery embedded-items",
            &state,
            |state, times| async move {
                for _ in 0..times {
                    ensure!(
                        state
                            .0
                            .server
                            .call::<Vec<Item>>("items", (&state.2,))
                            .await?
                            .len()
                            == state.2.len()
                    );
                }
                Ok(())
            },
        ),
    ]
}

async fn from_a_typed_client(host: &Host) -> Result<[Case; 3]> {
    let items = (0..ITEMS).map(|id| object::Item {
        id,
        name: format!("item number {id}"),
    });
    let server: object::Client = host.connect(format!("{PACKAGE}/server")).await?;
    let state = Arc::new((server, vec![7; BYTES], items.collect::<Vec<_>>()));
    Ok([
        Case::new("bindery typed-add", &state, |state, times| async move {
            for round in 0..times as i32 {
                ensure!(state.0.add(round, 1).await? == round + 1);
            }
            Ok(())
        }),
        Case::new("bindery typed-echo", &state, |state, times| async move {
            for _ in 0..times {
                ensure!(state.0.echo(&state.1).await?.len() == BYTES);
            }
            Ok(())
        }),
        Case::new("bindery typed-items", &state, |state, times| async move {
            for _ in 0..times {
                ensure!(state.0.items(&state.2).await?.len() == state.2.len());
            }
            Ok(())
        }),
    ])
}
