//! The config's `network` and `dns`: the addresses that a package may use.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use crate::model::{Problem, quoted};
use crate::package::config::{Section, may_be_url};

pub(super) const SECTION: Section = Section {
    keys: &["network", "dns"],
    secret_keys: &[],
    shapes: &[],
    read: |table, _| {
        Arc::new(NetworkGrant {
            addresses: Addresses(table.list("network", |item| item.text(Pattern::parse))),
            dns: table.flag("dns"),
        })
    },
};

#[derive(Debug)]
pub(crate) struct NetworkGrant {
    pub addresses: Addresses,
    /// Whether the package may look up names.
    pub dns: bool,
}

/// A package's `network` list. An empty list allows nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Addresses(Vec<Pattern>);

impl Addresses {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn allows(&self, address: SocketAddr) -> bool {
        // An IPv4-mapped IPv6 address reaches the same machine, so the IPv4 rules apply to it.
        let ip = address.ip().to_canonical();
        self.0.iter().any(|pattern| {
            pattern.port.is_none_or(|port| port == address.port())
                && pattern.block.is_none_or(|block| block.contains(ip))
        })
    }
}

/// One item of the list. In either field, `None` stands for `*`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Pattern {
    block: Option<Block>,
    port: Option<u16>,
}

/// The addresses that share their first `prefix` bits with `first`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Block {
    first: IpAddr,
    prefix: u32,
}

impl Pattern {
    fn parse(text: &str) -> Result<Self, Problem> {
        if may_be_url(text) {
            // Not quoted, since a URL may hold a password or a token.
            return Err(Problem::new("this is not an address and port")
                .with_help("write ADDRESS:PORT alone, and not a URL"));
        }
        Self::parts(text).map_err(|help| {
            Problem::new(format!("{} is not an address and port", quoted(text))).with_help(help)
        })
    }

    fn parts(text: &str) -> Result<Self, &'static str> {
        let (host, port) = text.rsplit_once(':').filter(|(_, port)| !port.contains([']', '/'])).ok_or(
            r#"write ADDRESS:PORT, such as "127.0.0.1:8080", "10.0.0.0/8:*", "[::1]:*" or "*:443""#,
        )?;
        let block = if host == "*" {
            None
        } else {
            Some(Block::parse(host)?)
        };
        let port = match (port, port.parse()) {
            ("*", _) => None,
            (_, Ok(port @ 1..)) => Some(port),
            _ => return Err("give a port from 1 to 65535, or `*` for any"),
        };
        Ok(Self { block, port })
    }
}

impl Block {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text.contains(':') && !text.starts_with('[') {
            return Err(r#"put an IPv6 address in brackets, as in "[::1]:8080""#);
        }
        let text = text.replace(['[', ']'], "");
        let (ip, prefix) = text
            .split_once('/')
            .map_or((&*text, None), |(ip, bits)| (ip, Some(bits)));
        let first: IpAddr = ip.parse().map_err(|_| {
            "give an IP address, or `*` for any; a host's name will not do, since what it points to can change"
        })?;
        if first.to_canonical() != first {
            return Err("write an IPv4 address in its own form");
        }
        let width = if first.is_ipv4() { 32 } else { 128 };
        let prefix = prefix
            .map_or(Some(width), |bits| bits.parse().ok())
            .filter(|&bits| bits <= width);
        let prefix = prefix.ok_or("give a prefix of at most 32 bits for IPv4, or 128 for IPv6")?;
        if leading_bits(first).unbounded_shl(prefix) != 0 {
            return Err(
                "start a block at its first address, as in 10.0.0.0/8, or drop the prefix to allow one address",
            );
        }
        Ok(Self { first, prefix })
    }

    fn contains(self, ip: IpAddr) -> bool {
        let shared_bits = (leading_bits(self.first) ^ leading_bits(ip)).leading_zeros();
        ip.is_ipv4() == self.first.is_ipv4() && shared_bits >= self.prefix
    }
}

/// The address's bits, left-aligned in 128 bits.
fn leading_bits(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => u128::from(ip.to_bits()) << 96,
        IpAddr::V6(ip) => ip.to_bits(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_allows_its_own_addresses_and_no_others() {
        for (pattern, inside, outside) in [
            ("127.0.0.1:8080", "127.0.0.1:8080", "127.0.0.1:8081"),
            (
                "127.0.0.1:8080",
                "[::ffff:127.0.0.1]:8080",
                "127.0.0.2:8080",
            ),
            ("10.0.0.0/8:*", "10.255.255.255:1", "11.0.0.0:1"),
            ("10.0.0.0/8:*", "10.0.0.0:0", "[a00::]:1"),
            ("0.0.0.0/0:*", "192.0.2.1:1", "[::1]:1"),
            ("0.0.0.0:80", "0.0.0.0:80", "192.0.2.1:80"),
            ("[::1]:*", "[::1]:9", "[::2]:9"),
            ("[fd00::/8]:53", "[fdff::1]:53", "[fc00::1]:53"),
            ("[::]/0:*", "[2001:db8::1]:1", "[::ffff:10.0.0.1]:1"),
            ("*:443", "[2001:db8::1]:443", "192.0.2.1:80"),
        ] {
            let network = Addresses(vec![Pattern::parse(pattern).unwrap()]);
            assert!(
                network.allows(inside.parse().unwrap()),
                "{pattern} {inside}"
            );
            assert!(
                !network.allows(outside.parse().unwrap()),
                "{pattern} {outside}"
            );
            assert!(!Addresses::default().allows(inside.parse().unwrap()));
        }
    }
}
