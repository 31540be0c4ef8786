//! A `nats-server`, and a wire to it that can be slow, or be cut.

use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, tcp};
use tokio::sync::watch;

use crate::support::Running;

pub struct Server {
    running: Option<Running>,
    folder: TempDir,
    pub port: u16,
}

impl Server {
    /// `config` is the text of its config file.
    pub fn start(config: &str) -> Self {
        let mut server = Self {
            running: None,
            folder: tempfile::tempdir().unwrap(),
            port: 0,
        };
        server.configure(config);
        server.resume();
        server
    }

    fn configure(&self, config: &str) {
        let file = self.folder.path().join("nats.conf");
        std::fs::write(file, format!("server_name: test\n{config}")).unwrap();
    }

    /// Changes its config while it runs.
    pub fn reload(&self, config: &str) {
        const DONE: &str = "Reloaded server configuration";
        let running = self.running.as_ref().unwrap();
        let earlier = running.output().matches(DONE).count();
        self.configure(config);
        running.signal(Signal::HUP);
        running.wait_for_times(DONE, earlier + 1);
    }

    /// Waits until its log has this text.
    pub fn wait_for(&self, text: &str) {
        self.running.as_ref().unwrap().wait_for(text);
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        self.running = None;
    }

    /// Starts it again, on the same port.
    pub fn resume(&mut self) {
        let port = if self.port == 0 {
            "-1".into()
        } else {
            self.port.to_string()
        };
        let mut command = Command::new("nats-server");
        command
            .args(["-a", "127.0.0.1", "-p", &port, "-c"])
            .arg(self.folder.path().join("nats.conf"));
        assert!(
            Command::new("nats-server").arg("-v").output().is_ok(),
            "nats-server is missing: run the tests with ./just test"
        );
        let running = Running::spawn(command.stderr(Stdio::piped()));
        running.wait_for("Server is ready");
        let log = running.output();
        let (_, address) = log.split_once("client connections on 127.0.0.1:").unwrap();
        self.port = address.lines().next().unwrap().parse().unwrap();
        self.running = Some(running);
    }
}

/// While it is cut, connections stay open and nothing gets through, as on a real network.
pub struct Wire {
    pub url: String,
    whole: watch::Sender<bool>,
}

impl Wire {
    pub async fn to(server: &Server) -> Self {
        Self::new(server, Duration::ZERO).await
    }

    /// It carries 4 MB a second each way.
    pub async fn slow(server: &Server) -> Self {
        Self::new(server, Duration::from_nanos(250)).await
    }

    async fn new(server: &Server, per_byte: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let wire = Self {
            url: format!("nats://{}", listener.local_addr().unwrap()),
            whole: watch::Sender::new(true),
        };
        let (port, whole) = (server.port, wire.whole.subscribe());
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                let ((from_near, to_near), (from_far, to_far)) =
                    (near.into_split(), far.into_split());
                tokio::spawn(carry(from_near, to_far, per_byte, whole.clone()));
                tokio::spawn(carry(from_far, to_near, per_byte, whole.clone()));
            }
        });
        wire
    }

    pub fn set_whole(&self, whole: bool) {
        self.whole.send_replace(whole);
    }
}

async fn carry(
    mut from: tcp::OwnedReadHalf,
    mut to: tcp::OwnedWriteHalf,
    per_byte: Duration,
    mut whole: watch::Receiver<bool>,
) {
    let mut buffer = vec![0; 64 << 10];
    while let Ok(count @ 1..) = from.read(&mut buffer).await {
        if !per_byte.is_zero() {
            tokio::time::sleep(per_byte * count as u32).await;
        }
        if whole.wait_for(|whole| *whole).await.is_err()
            || to.write_all(&buffer[..count]).await.is_err()
        {
            return;
        }
    }
}
