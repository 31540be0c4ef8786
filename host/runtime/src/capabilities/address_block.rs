//! A block of IP addresses, as grants write it.

use std::fmt;
use std::net::IpAddr;

/// The addresses that share their first `prefix` bits with `first`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Block {
    first: IpAddr,
    prefix: u32,
}

impl Block {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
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
        let width = Self::from(first).prefix;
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

    pub fn contains(self, ip: IpAddr) -> bool {
        let shared_bits = (leading_bits(self.first) ^ leading_bits(ip)).leading_zeros();
        ip.is_ipv4() == self.first.is_ipv4() && shared_bits >= self.prefix
    }
}

impl From<IpAddr> for Block {
    fn from(first: IpAddr) -> Self {
        let prefix = if first.is_ipv4() { 32 } else { 128 };
        Self { first, prefix }
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let text = match *self == Self::from(self.first) {
            true => self.first.to_string(),
            false => format!("{}/{}", self.first, self.prefix),
        };
        match self.first {
            IpAddr::V4(_) => f.write_str(&text),
            IpAddr::V6(_) => write!(f, "[{text}]"),
        }
    }
}

/// The address's bits, left-aligned in 128 bits.
fn leading_bits(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => u128::from(ip.to_bits()) << 96,
        IpAddr::V6(ip) => ip.to_bits(),
    }
}
