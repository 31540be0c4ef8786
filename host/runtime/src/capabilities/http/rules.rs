//! The rules of the config's `http`, and the origins of requests that they are matched against.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::addresses::is_public;
use crate::capabilities::address_block::Block;
use crate::model::{Problem, quoted};

const MAX_NAME_BYTES: usize = 253;

/// Where a request goes.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Origin {
    pub is_tls: bool,
    pub host: Host,
    pub port: u16,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Host {
    /// In lower case, without a final dot.
    Name(String),
    Address(IpAddr),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Rules(pub Vec<Rule>);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Rule {
    is_tls: bool,
    hosts: Hosts,
    /// None stands for `*`.
    port: Option<u16>,
}

#[derive(Debug, Clone, PartialEq)]
enum Hosts {
    Public,
    Name(String),
    /// The names that end in this, which begins with a dot.
    Below(String),
    Addresses(Block),
}

impl Origin {
    /// None unless `authority` is just a host, with or without a port.
    pub fn parse(is_tls: bool, authority: &str) -> Option<Self> {
        let (host, port) = split_port(authority);
        let in_brackets = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let host = match (in_brackets, host.parse::<Ipv4Addr>()) {
            // An IPv4-mapped address reaches the same machine, so the IPv4 rules apply to it.
            (Some(text), _) => Host::Address(text.parse::<Ipv6Addr>().ok()?.to_canonical()),
            (None, Ok(address)) => Host::Address(address.into()),
            (None, Err(_)) => Host::Name(name(host)?),
        };
        let port = port.map_or(Some(usual_port(is_tls)), port_number)?;
        Some(Self { is_tls, host, port })
    }

    /// The narrowest rule that allows it.
    pub fn rule(&self) -> Rule {
        Rule {
            is_tls: self.is_tls,
            hosts: match &self.host {
                Host::Name(name) => Hosts::Name(name.clone()),
                Host::Address(address) => Hosts::Addresses((*address).into()),
            },
            port: Some(self.port),
        }
    }
}

impl Rules {
    pub fn allow(&self, origin: &Origin) -> bool {
        let rules = self.for_port(origin.port);
        (rules.filter(|it| it.is_tls == origin.is_tls)).any(|it| match (&it.hosts, &origin.host) {
            (Hosts::Public, Host::Name(_)) => true,
            (Hosts::Public, Host::Address(address)) => is_public(*address),
            (Hosts::Name(allowed), Host::Name(name)) => allowed == name,
            (Hosts::Below(suffix), Host::Name(name)) => name.ends_with(suffix),
            (Hosts::Addresses(block), Host::Address(address)) => block.contains(*address),
            _ => false,
        })
    }

    /// Whether an allowed name may lead here. Whoever controls the name chooses the address.
    pub fn allow_name_to_reach(&self, address: SocketAddr) -> bool {
        let ip = address.ip().to_canonical();
        is_public(ip)
            || self.for_port(address.port()).any(|it| match &it.hosts {
                Hosts::Addresses(block) => block.contains(ip),
                Hosts::Name(name) => name == "localhost" && ip.is_loopback(),
                Hosts::Public | Hosts::Below(_) => false,
            })
    }

    fn for_port(&self, port: u16) -> impl Iterator<Item = &Rule> {
        (self.0.iter()).filter(move |it| it.port.is_none_or(|allowed| allowed == port))
    }
}

impl Rule {
    pub fn parse(text: &str) -> Result<Self, Problem> {
        Self::parts(text).map_err(|help| {
            // A whole URL may hold a password or a token.
            let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
            let subject = match rest.contains(['@', '/', '?', '#']) {
                true => "this".into(),
                false => quoted(text),
            };
            Problem::new(format!("{subject} is not a rule for web requests")).with_help(help)
        })
    }

    fn parts(text: &str) -> Result<Self, &'static str> {
        let text = text.to_ascii_lowercase();
        let (is_tls, rest) = match text.split_once("://") {
            Some(("https", rest)) => (true, rest),
            Some(("http", rest)) => (false, rest),
            _ => return Err("begin with https:// or http://, as in \"https://api.example.com\""),
        };
        let (host, port) = split_port(rest.strip_suffix('/').unwrap_or(rest));
        let first = host.split('/').next().unwrap_or_default();
        let is_address = host.starts_with('[') || first.parse::<Ipv4Addr>().is_ok();
        let path = host.split_once('/').map(|(_, it)| it.trim_end_matches(']'));
        let is_block = is_address && path.is_some_and(|it| it.parse::<u8>().is_ok());
        if rest.contains(['@', '?', '#']) || (path.is_some() && !is_block) {
            return Err("give only the scheme, the host and the port; a rule covers every path");
        }
        let hosts = match (host, host.strip_prefix("*.")) {
            ("*", _) => Some(Hosts::Public),
            _ if is_address || host.contains(':') => Some(Hosts::Addresses(Block::parse(host)?)),
            (_, Some(parent)) => name(parent).map(|it| Hosts::Below(format!(".{it}"))),
            (_, None) => name(host).map(Hosts::Name),
        };
        let hosts = hosts.ok_or(
            "write the host in ASCII, as in api.example.com; a `*` may stand for its whole first part",
        )?;
        let port = match port {
            None => Some(usual_port(is_tls)),
            Some("*") => None,
            Some(digits) => {
                Some(port_number(digits).ok_or("give a port from 1 to 65535, or `*` for any")?)
            }
        };
        Ok(Self {
            is_tls,
            hosts,
            port,
        })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.is_tls { "https://" } else { "http://" })?;
        match &self.hosts {
            Hosts::Public => f.write_str("*"),
            Hosts::Name(name) => f.write_str(name),
            Hosts::Below(suffix) => write!(f, "*{suffix}"),
            Hosts::Addresses(block) => write!(f, "{block}"),
        }?;
        match self.port {
            None => f.write_str(":*"),
            Some(port) if port == usual_port(self.is_tls) => Ok(()),
            Some(port) => write!(f, ":{port}"),
        }
    }
}

fn usual_port(is_tls: bool) -> u16 {
    if is_tls { 443 } else { 80 }
}

fn split_port(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains([']', '/']) => (host, Some(port)),
        _ => (authority, None),
    }
}

fn port_number(digits: &str) -> Option<u16> {
    let is_plain = digits.bytes().all(|it| it.is_ascii_digit());
    digits.parse().ok().filter(|&port| is_plain && port != 0)
}

fn name(text: &str) -> Option<String> {
    let text = text.strip_suffix('.').unwrap_or(text);
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label = |label: &str| !label.is_empty() && label.bytes().all(is_legal);
    (text.len() <= MAX_NAME_BYTES && text.split('.').all(is_label))
        .then(|| text.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn origin(url: &str) -> Option<Origin> {
        let (scheme, authority) = url.split_once("://").unwrap();
        Origin::parse(scheme == "https", authority)
    }

    #[test]
    fn a_rule_allows_its_own_origins_and_no_others() {
        for (rule, inside, outside) in [
            (
                "https://a.example",
                "https://A.example.:443",
                "http://a.example:443",
            ),
            (
                "https://a.example/",
                "https://a.example",
                "https://a.example:444",
            ),
            (
                "HTTP://A.example",
                "http://a.example:80",
                "http://b.a.example",
            ),
            (
                "https://*.example",
                "https://c.b.example",
                "https://example",
            ),
            (
                "https://*.a.example",
                "https://b.a.example",
                "https://ba.example",
            ),
            ("https://*", "https://any.example", "https://10.0.0.1"),
            (
                "https://*",
                "https://192.0.2.1",
                "https://[::ffff:127.0.0.1]",
            ),
            (
                "http://localhost:*",
                "http://localhost:9",
                "http://127.0.0.1:9",
            ),
            (
                "http://127.0.0.1:8",
                "http://[::ffff:7f00:1]:8",
                "http://127.0.0.2:8",
            ),
            (
                "http://10.0.0.0/8:*",
                "http://10.9.9.9:1",
                "http://11.0.0.0:1",
            ),
            (
                "https://[fd00::/8]",
                "https://[fd12::1]",
                "https://[fc00::1]",
            ),
            ("https://[::1]:8", "https://[::1]:8", "https://[::1]"),
        ] {
            let rules = Rules(vec![Rule::parse(rule).unwrap()]);
            let (inside, outside) = (origin(inside).unwrap(), origin(outside).unwrap());
            assert!(rules.allow(&inside), "{rule} {inside:?}");
            assert!(!rules.allow(&outside), "{rule} {outside:?}");
            assert_eq!(Rule::parse(&rules.0[0].to_string()).unwrap(), rules.0[0]);
            let suggested = Rule::parse(&outside.rule().to_string()).unwrap();
            assert!(Rules(vec![suggested]).allow(&outside), "{outside:?}");
        }
    }

    #[test]
    fn an_authority_that_could_be_read_two_ways_is_refused() {
        for authority in [
            "",
            "a.example@b.example",
            "a.example:80@b.example",
            "a.example:",
            "a.example:99999",
            "a.example:+80",
            "a..example",
            "[fe80::1%25eth0]",
            "::1",
            "a%2eexample",
        ] {
            assert_eq!(Origin::parse(false, authority), None, "{authority}");
        }
    }

    #[test]
    fn a_wrong_rule_gets_help_and_no_part_of_a_url_is_repeated() {
        for (rule, help) in [
            ("api.example.com", "begin with https://"),
            ("ftp://a.example", "begin with https://"),
            ("https://a.example/hunter2", "covers every path"),
            ("https://10.0.0.1/hunter2", "covers every path"),
            ("https://a.example:8/hunter2", "covers every path"),
            ("https://me:hunter2@a.example", "covers every path"),
            ("https://a.example?key=hunter2", "covers every path"),
            ("https://a*.example", "its whole first part"),
            ("https://bücher.example", "in ASCII"),
            ("https://a.example:0", "from 1 to 65535"),
            ("https://::1:80", "in brackets"),
        ] {
            let refusal = Rule::parse(rule).unwrap_err().to_string();
            assert!(
                refusal.contains(help) && !refusal.contains("hunter2"),
                "{refusal}"
            );
        }
    }
}
