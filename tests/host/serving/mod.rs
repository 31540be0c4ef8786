//! Serving many clients at once: workers, HTTP, metrics, and turns at the CPU.

mod command;
mod connections;
mod requests;
mod turns;
mod workers;

use std::net::SocketAddr;

use bindery::{Connection, Host};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{TestHost, TestPackage};

/// Loads the package `a`, whose services have these keys. The package must outlive the host's use.
async fn load(host: &TestHost, keys: &str) -> TestPackage {
    let package = TestPackage::worker("a", keys);
    host.load(&package).await.unwrap();
    package
}

/// The script's value, or the call's error.
async fn run(pool: &Connection, script: &str) -> String {
    let value = pool.call("run", (script,)).await;
    value.unwrap_or_else(|error| error.to_string())
}

fn workers(host: &Host) -> Vec<u64> {
    let processes = host.snapshot().processes.into_iter();
    let workers = processes.filter(|it| it.worker_of.is_some());
    workers.map(|it| it.identity.pid).collect()
}

pub async fn listen(host: &Host, service: &str) -> SocketAddr {
    (host.listen(([127, 0, 0, 1], 0).into(), service).await)
        .unwrap()
        .address()
}

async fn send(address: SocketAddr, bytes: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    // The server may hang up before it has read it all.
    let _ = stream.write_all(bytes.as_ref()).await;
    stream
}

/// All that comes until the server hangs up.
async fn rest_of(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let _ = stream.read_to_end(&mut bytes).await;
    String::from_utf8_lossy(&bytes).into()
}

/// The status and then the body, over HTTP/1.0.
pub async fn get(address: SocketAddr, path: &str) -> String {
    let response = rest_of(send(address, format!("GET {path} HTTP/1.0\r\n\r\n")).await).await;
    let (head, body) = response.split_once("\r\n\r\n").expect(&response);
    format!("{} {}", &head[9..12], body.trim_end())
}
