//! A registry on loopback whose answers a test writes, byte by byte if it likes.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use data_encoding::HEXLOWER;
use serde_json::{Value, json};

pub struct Mock {
    pub host: String,
    requests: Arc<Mutex<Vec<String>>>,
}

pub struct Exchange {
    /// The request's line and headers. Names are in lower case.
    pub head: String,
    /// How many requests for this path came before.
    pub earlier: usize,
    pub stream: TcpStream,
}

impl Mock {
    pub fn new(answer: impl Fn(&mut Exchange) -> io::Result<()> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (host, requests) = (
            listener.local_addr().unwrap().to_string(),
            Arc::<Mutex<Vec<String>>>::default(),
        );
        let (answer, record) = (Arc::new(answer), requests.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = Vec::from_iter(lines.take_while(|it| !it.is_empty())).join("\n");
                let (mut record, answer) = (record.lock().unwrap(), answer.clone());
                let earlier = record
                    .iter()
                    .filter(|it| it.lines().next() == head.lines().next())
                    .count();
                record.push(head.clone());
                std::thread::spawn(move || {
                    answer(&mut Exchange {
                        head,
                        earlier,
                        stream,
                    })
                });
            }
        });
        Self { host, requests }
    }

    pub fn reference(&self) -> String {
        format!("oci://{}/calc", self.host)
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

impl Exchange {
    pub fn asks_for(&self, text: &str) -> bool {
        self.head.lines().next().is_some_and(|it| it.contains(text))
    }

    /// `head` is the status, and any headers after it.
    pub fn begin(&mut self, head: &str) -> io::Result<()> {
        write!(
            self.stream,
            "HTTP/1.1 {}\r\nconnection: close\r\n\r\n",
            head.replace('\n', "\r\n")
        )
    }

    pub fn send(&mut self, head: &str, body: impl AsRef<[u8]>) -> io::Result<()> {
        self.begin(&format!("{head}\ncontent-length: {}", body.as_ref().len()))?;
        self.stream.write_all(body.as_ref())
    }

    pub fn send_without_end(&mut self, head: &str) -> io::Result<()> {
        self.begin(head)?;
        loop {
            self.stream.write_all(&[b' '; 1 << 16])?;
        }
    }
}

/// A manifest and its blobs.
#[derive(Clone)]
pub struct Artifact {
    pub manifest: Value,
    blobs: Vec<Vec<u8>>,
}

pub fn digest(bytes: &[u8]) -> String {
    format!(
        "sha256:{}",
        HEXLOWER.encode(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
    )
}

impl Artifact {
    /// Each layer is a media type, a title and its bytes.
    pub fn new(config: &str, layers: &[(&str, &str, &[u8])]) -> Self {
        let describe = |&(ty, title, bytes): &(&str, &str, &[u8])| {
            let annotations = json!({ "org.opencontainers.image.title": title });
            json!({ "mediaType": ty, "digest": digest(bytes), "size": bytes.len(), "annotations": annotations })
        };
        let described: Vec<_> = layers.iter().map(describe).collect();
        Self {
            manifest: json!({ "schemaVersion": 2, "config": describe(&(config, "", b"{}")), "layers": described }),
            blobs: layers.iter().map(|it| it.2.to_vec()).collect(),
        }
    }

    /// As an honest registry would.
    pub fn answer(&self, exchange: &mut Exchange) -> io::Result<()> {
        match self.blobs.iter().find(|it| exchange.asks_for(&digest(it))) {
            Some(blob) => exchange.send("200 OK", blob),
            None if exchange.asks_for("/manifests/") => {
                exchange.send("200 OK", self.manifest.to_string())
            }
            None => exchange.send("404 Not Found", ""),
        }
    }
}
