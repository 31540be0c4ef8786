//! `add` on another host, beside a bare NATS request through the same server.

use std::net::TcpListener;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bindery::{Host, Nats};
use futures::StreamExt;
use tokio::process::{Child, Command};

use crate::calls::{Pair, host};
use crate::measure::Case;
use crate::sharing::package;

const FAR: &str = "org.bindery.far";

async fn start_server() -> Result<(Child, String)> {
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let mut server = Command::new("nats-server");
    server
        .args(["-a", "127.0.0.1", "-p", &port.to_string()])
        .stderr(Stdio::null())
        .kill_on_drop(true);
    let server = server
        .spawn()
        .context("cannot run nats-server; run `./just bench`")?;
    let listening = async {
        while tokio::net::TcpStream::connect(("127.0.0.1", port))
            .await
            .is_err()
        {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(10), listening)
        .await
        .context("nats-server did not start")?;
    Ok((server, format!("nats://127.0.0.1:{port}")))
}

async fn serving_host(url: &str) -> Result<Host> {
    let package = package(FAR, "server", "exported = true")?;
    let host = Host::new()?;
    host.load(package.path()).await?;
    host.join(Nats::new(url).offer(FAR)).await?;
    Ok(host)
}

pub async fn cases() -> Result<[Case; 2]> {
    let (server, url) = start_server().await?;
    let (far, near) = (serving_host(&url).await?, host().await?);
    near.join(Nats::new(&url).remote(FAR)).await?;
    let pair = Arc::new((Pair::new(&near, &format!("{FAR}/main")).await?, far, server));

    let (asking, answering) = (
        async_nats::connect(&url).await?,
        async_nats::connect(&url).await?,
    );
    let mut requests = answering.subscribe("add").await?;
    answering.flush().await?;
    tokio::spawn(async move {
        while let Some(async_nats::Message {
            reply: Some(reply),
            payload,
            ..
        }) = requests.next().await
        {
            let _ = answering.publish(reply, payload).await;
        }
    });
    Ok([
        Case::new("bindery remote-add", &pair, |pair, times| async move {
            pair.0.run("add", times).await
        }),
        Case::new(
            "nats request",
            &Arc::new(asking),
            |asking, times| async move {
                for _ in 0..times {
                    asking
                        .request("add", bytes::Bytes::from_static(&[7; 8]))
                        .await?;
                }
                Ok(())
            },
        ),
    ])
}
