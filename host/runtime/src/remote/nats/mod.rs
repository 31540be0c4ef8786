//! Carries packets over NATS.
//!
//! Core NATS delivers at most once, and in order for each sender. It drops what a slow consumer
//! has no space for, and what is sent while either side reconnects. Sessions number their frames,
//! so each such loss shows as a gap.

mod connect;
mod driver;
mod servers;
mod subjects;
mod warnings;

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use bindery_wire::{HostName, Packet};
use connect::{Connection, connect};
use driver::Driver;
use warnings::Warnings;

use super::exchange::{Exchange, random};
use super::transport::Transport;
use crate::kernel::system::System;
use crate::model::{Error, Result};
use crate::package::manifest::names;

/// How to reach other hosts, and which packages to share with them. See [`Host::join`](crate::Host::join).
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
    /// `url` names a server, or several with commas between them. Each may hold
    /// `user:password@` or `token@`, and one that does not uses the first one's. With the scheme
    /// `tls://`, or with any certificate, TLS is required.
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

    fn has_certificates(&self) -> bool {
        self.root_certificate.is_some() || self.client_certificate.is_some()
    }

    /// Offers travel in one packet.
    fn check_offers_fit(&self, driver: &Driver) -> Result<()> {
        let offers = Packet::Offers {
            host: driver.me.clone(),
            packages: self.offered.iter().cloned().collect(),
        };
        let (size, limit) = (offers.encode().len(), driver.client.max_payload());
        if size > limit {
            return Err(Error::Failed(format!(
                "the names of the offered packages take {size} bytes, and the NATS payload limit \
                 is {limit}; raise `max_payload` on the server, or offer fewer"
            )));
        }
        Ok(())
    }

    fn check_packages(&self, system: &System) -> Result<()> {
        for package in self.offered.iter().chain(&self.wanted) {
            if may_be_url(package) {
                let message = "a URL was given where the name of a package belongs";
                return Err(Error::Invalid(message.into()));
            }
            names::guest_package(package).map_err(|problem| Error::Invalid(problem.to_string()))?;
        }
        let records = system.records();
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

/// Such text is never shown, since it may hold a password.
fn may_be_url(text: &str) -> bool {
    text.contains('@') || text.contains("://")
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = |packages: &BTreeSet<String>| -> BTreeSet<String> {
            packages
                .iter()
                .filter(|it| !may_be_url(it))
                .cloned()
                .collect()
        };
        f.debug_struct("Nats")
            .field("offer", &names(&self.offered))
            .field("remote", &names(&self.wanted))
            .finish_non_exhaustive()
    }
}

impl Nats {
    /// Gives the name by which other hosts know this one.
    pub(crate) async fn join(self, system: &Arc<System>) -> Result<String> {
        if system.remote_hosts().is_some() {
            return Err(Error::Invalid("this host has joined others already".into()));
        }
        self.check_packages(system)?;
        let (me, lease) = (own_name(), system.config().timeouts.lease);
        let Connection { client, mut events } = connect(&self, &me, lease).await?;
        let driver = Driver {
            client,
            me: me.clone(),
            lease,
            warnings: Warnings::new(system),
            offers: !self.offered.is_empty(),
            wants: !self.wanted.is_empty(),
        };
        let (incoming, changes) = driver
            .open(&mut events)
            .await
            .map_err(|cause| Error::failed("use NATS", cause))?;
        self.check_offers_fit(&driver)?;

        let for_size = driver.clone();
        let (transport, outbox) = Transport::new(move || for_size.max_packet());
        system.spawn(driver.clone().watch(events, changes));
        system.spawn(driver.write(outbox));
        let name = me.text().to_string();
        system.set_remote_hosts(Exchange::start(
            system,
            me,
            (self.offered, self.wanted),
            transport,
            incoming,
        ));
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
