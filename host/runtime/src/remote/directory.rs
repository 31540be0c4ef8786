//! Which hosts offer which packages.

use std::collections::BTreeMap;
use std::time::Duration;

use bindery_wire::{HostName, Packet};
use tokio::time::Instant;

use super::exchange::Exchange;
use crate::kernel::RemoteHosts;

const MAX_HOSTS: usize = 4096;

pub(super) struct Directory {
    /// Each host's offers, and when they last arrived. Only packages that this host wants are kept.
    hosts: BTreeMap<HostName, (Vec<String>, Instant)>,
    /// When discovery last began. The hosts' offers take a moment to arrive.
    pub last_discovery: Instant,
}

impl Directory {
    pub fn new() -> Self {
        Self {
            hosts: BTreeMap::new(),
            last_discovery: Instant::now(),
        }
    }

    pub fn offering(&self, package: &str) -> Vec<HostName> {
        let hosts = self
            .hosts
            .iter()
            .filter(|(_, (packages, _))| packages.iter().any(|it| it == package));
        hosts.map(|(host, _)| host.clone()).collect()
    }

    pub fn forget(&mut self, host: &HostName) {
        self.hosts.remove(host);
    }

    pub fn forget_silent(&mut self, watermark: Instant, lease: Duration) {
        self.hosts
            .retain(|_, (_, heard)| watermark - *heard <= lease);
    }
}

impl Exchange {
    pub fn discover_hosts(&mut self) {
        self.directory.last_discovery = Instant::now();
        if !self.network.wanted.is_empty() {
            self.broadcast(&Packet::Discover);
        }
        self.announce_if_offering();
    }

    pub fn announce_if_offering(&mut self) {
        if !self.offered.is_empty() {
            self.announce();
        }
    }

    /// A package is offered only while it is loaded, and while clients can reach this host.
    pub fn announce(&mut self) {
        let records = self.system.records();
        let packages = self
            .offered
            .iter()
            .filter(|_| self.liveness.is_reachable())
            .filter(|name| records.packages.contains_key(name.as_str()))
            .cloned()
            .collect();
        drop(records);
        self.broadcast(&Packet::Offers {
            host: self.me.clone(),
            packages,
        });
    }

    pub fn note_offers(&mut self, host: HostName, mut packages: Vec<String>) {
        packages.retain(|package| self.network.has_package(package));
        packages.sort();
        packages.dedup();
        let hosts = &mut self.directory.hosts;
        if packages.is_empty() || host == self.me {
            hosts.remove(&host);
        } else if hosts.len() < MAX_HOSTS || hosts.contains_key(&host) {
            hosts.insert(host, (packages, Instant::now()));
        }
    }
}
