//! Carries packets over NATS.
//!
//! Core NATS delivers at most once, and in order for each sender. It drops what a slow consumer
//! has no room for, and what is sent while either side reconnects. Sessions number their frames,
//! so each such loss shows as a gap.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, ServerAddr, StatusCode};
use futures::StreamExt;

use super::exchange::{Exchange, random};
use super::transport::{Incoming, Outbox, Outgoing, Transport};
use super::wire::{HostName, VERSION};
use crate::manifest::names;
use crate::{Error, Host, Result};

/// Packets that may wait to be read. Each can be as large as the server's payload limit.
const UNREAD_PACKETS: usize = 8192;
/// Few, so that little is sent after a reconnect on behalf of sessions that ended meanwhile.
const UNSENT_PACKETS: usize = 64;
/// Smaller packets keep other sessions' frames, and signs of life, from waiting long.
const LARGEST_PACKET: usize = 256 * 1024;

/// How to reach other hosts, and which packages to share with them. See [`Host::join`].
///
/// Every host that can publish on the NATS account is trusted to say who its callers are.
#[derive(Clone)]
#[must_use]
pub struct Nats {
    url: String,
    offered: BTreeSet<String>,
    wanted: BTreeSet<String>,
    credentials: Option<PathBuf>,
    root_certificate: Option<PathBuf>,
    client_certificate: Option<(PathBuf, PathBuf)>,
}

impl Nats {
    /// `url` names a server, or several with commas between them. It may hold `user:password@`
    /// or `token@`. With the scheme `tls://`, or with any certificate, TLS is required.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            offered: BTreeSet::new(),
            wanted: BTreeSet::new(),
            credentials: None,
            root_certificate: None,
            client_certificate: None,
        }
    }

    /// Lets other hosts use this package's exported services, while it is loaded here.
    pub fn offer(mut self, package: impl Into<String>) -> Self {
        self.offered.insert(package.into());
        self
    }

    /// Sends every request about this package to the hosts that offer it.
    pub fn remote(mut self, package: impl Into<String>) -> Self {
        self.wanted.insert(package.into());
        self
    }

    /// Signs in with a NATS `.creds` file.
    pub fn credentials(mut self, file: impl Into<PathBuf>) -> Self {
        self.credentials = Some(file.into());
        self
    }

    /// Trusts the certificate authority in this PEM file, in place of the system's.
    pub fn root_certificate(mut self, file: impl Into<PathBuf>) -> Self {
        self.root_certificate = Some(file.into());
        self
    }

    /// Shows the server this certificate. Both files are PEM.
    pub fn client_certificate(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.client_certificate = Some((certificate.into(), key.into()));
        self
    }

    fn servers(&self) -> Result<Vec<ServerAddr>> {
        // The text is not repeated, since it may hold a password.
        let malformed =
            |_| Error::Invalid("the NATS URL is malformed; write it like nats://HOST:4222".into());
        self.url
            .split(',')
            .map(|url| url.trim().parse().map_err(malformed))
            .collect()
    }

    async fn options(&self, first: &ServerAddr) -> Result<ConnectOptions> {
        let mut options = ConnectOptions::new()
            .subscription_capacity(UNREAD_PACKETS)
            .client_capacity(UNSENT_PACKETS);
        let decoded = |text| {
            percent_encoding::percent_decode_str(text)
                .decode_utf8_lossy()
                .into_owned()
        };
        options = match (first.username(), first.password()) {
            (Some(user), Some(password)) => {
                options.user_and_password(decoded(user), decoded(password))
            }
            (Some(token), None) => options.token(decoded(token)),
            _ => options,
        };
        if let Some(file) = &self.credentials {
            let unreadable = |error: std::io::Error| {
                Error::failed(
                    &format!("use the credentials in {}", file.display()),
                    error.kind(),
                )
            };
            options = options.credentials_file(file).await.map_err(unreadable)?;
        }
        if let Some(file) = self.root_certificate.clone() {
            options = options.add_root_certificates(file).require_tls(true);
        }
        if let Some((certificate, key)) = self.client_certificate.clone() {
            options = options
                .add_client_certificate(certificate, key)
                .require_tls(true);
        }
        Ok(options)
    }

    fn check_packages(&self, host: &Host) -> Result<()> {
        for package in self.offered.iter().chain(&self.wanted) {
            names::guest_package(package).map_err(|problem| Error::Invalid(problem.to_string()))?;
        }
        let records = host.system().records();
        match self
            .wanted
            .iter()
            .find(|it| self.offered.contains(*it) || records.packages.contains_key(it.as_str()))
        {
            Some(package) => Err(Error::Invalid(format!(
                "{package} cannot be both here and remote; choose one"
            ))),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Nats")
            .field("offer", &self.offered)
            .field("remote", &self.wanted)
            .finish_non_exhaustive()
    }
}

impl Host {
    /// Joins other hosts over NATS, and gives the name by which they know this one.
    ///
    /// Do it once, before loading packages that use remote ones. If the server goes away later,
    /// the host keeps trying to reach it. Needs the cargo feature `nats`.
    pub async fn join(&self, nats: Nats) -> Result<String> {
        let _turn = self.turn_to_load().await;
        let system = self.system();
        if system.network.get().is_some() {
            return Err(Error::Invalid("this host has joined others already".into()));
        }
        nats.check_packages(self)?;
        let (servers, me) = (nats.servers()?, own_name());
        let address = format!("reach NATS at {}:{}", servers[0].host(), servers[0].port());
        let lease = system.config.timeouts.lease;
        let (reconnected, reconnections) = futures::channel::mpsc::unbounded();
        let options = nats
            .options(&servers[0])
            .await?
            .name(format!("bindery {}", me.text()))
            // By default it would take minutes to give up on a server that has fallen silent.
            .ping_interval(lease)
            .event_callback(move |event| {
                if matches!(event, async_nats::Event::Connected) {
                    let _ = reconnected.unbounded_send(());
                }
                async {}
            });
        let client = options
            .connect(servers)
            .await
            .map_err(|error| Error::failed(&address, error))?;
        let subscribe = async |subject| {
            client
                .subscribe(subject)
                .await
                .map_err(|error| Error::failed(&address, error))
        };
        let (mine, all) = (
            subscribe(host_subject(&me, "*")).await?,
            subscribe(all_subject()).await?,
        );

        let for_size = client.clone();
        let reconnections = reconnections.map(move |()| Incoming::Connected {
            largest_packet: largest_packet(&for_size),
        });
        let incoming =
            futures::stream::select(futures::stream::select(mine, all).map(read), reconnections);
        let (transport, outbox) = Transport::new(largest_packet(&client));
        system.spawn(write(client, me.clone(), outbox, lease));
        let name = me.text().to_string();
        system.network.get_or_init(|| {
            Exchange::start(system, me, (nats.offered, nats.wanted), transport, incoming)
        });
        Ok(name)
    }
}

/// The machine's name, and a random part that differs for each run.
fn own_name() -> HostName {
    let machine = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let machine: String = machine
        .chars()
        .take_while(|c| c.is_ascii_alphanumeric() || *c == '-')
        .take(24)
        .collect();
    let name = format!(
        "{}-{:012x}",
        if machine.is_empty() { "host" } else { &machine },
        random() >> 16
    );
    name.try_into().expect("it has only legal characters")
}

fn all_subject() -> String {
    format!("bindery.v{VERSION}.all")
}

/// `last` is `in` for packets, or a session's number for the server's word that nobody listens.
fn host_subject(host: &HostName, last: impl fmt::Display) -> String {
    format!("bindery.v{VERSION}.host.{}.{last}", host.text())
}

fn largest_packet(client: &Client) -> usize {
    client.max_payload().min(LARGEST_PACKET)
}

fn read(message: async_nats::Message) -> Incoming {
    let session = message
        .subject
        .rsplit('.')
        .next()
        .and_then(|last| last.parse().ok());
    match session.filter(|_| message.status == Some(StatusCode::NO_RESPONDERS)) {
        Some(session) => Incoming::Nobody { session },
        None => Incoming::Packet(message.payload),
    }
}

async fn write(client: Client, me: HostName, mut outbox: Outbox, lease: Duration) {
    while let Some(outgoing) = outbox.next().await {
        let publish = async {
            match outgoing {
                Outgoing::ToAll(packet) => client.publish(all_subject(), packet.into()).await,
                Outgoing::ToHost {
                    host,
                    packet,
                    probe,
                    ..
                } => {
                    let (subject, packet) = (host_subject(&host, "in"), packet.into());
                    match probe {
                        Some(session) => {
                            client
                                .publish_with_reply(subject, host_subject(&me, session), packet)
                                .await
                        }
                        None => client.publish(subject, packet).await,
                    }
                }
                Outgoing::Flush(done) => {
                    let _ = client.flush().await;
                    let _ = done.send(());
                    Ok(())
                }
            }
        };
        // A packet that cannot be sent is a gap, which the other host notices.
        if tokio::time::timeout(lease, publish).await.is_err() && outbox.is_abandoned() {
            return;
        }
    }
}
