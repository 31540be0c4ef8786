//! The config's `network` and `dns`: the addresses that a package may use.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::capabilities::address_block::Block;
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

#[derive(Debug, Default, PartialEq)]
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

    pub(crate) fn describe(&self) -> impl Iterator<Item = String> {
        let or_any = |part: Option<String>| part.unwrap_or_else(|| "*".into());
        self.0.iter().map(move |Pattern { block, port }| {
            let (block, port) = (
                block.map(|it| it.to_string()),
                port.map(|it| it.to_string()),
            );
            format!("{}:{}", or_any(block), or_any(port))
        })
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
