//! Which addresses a request may connect to.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::failure::Failure;
use super::rules::{Host, Origin, Rules};

/// Looks the origin's name up once, and keeps the addresses that the rules allow. Connecting to
/// just these means that a second answer from DNS cannot lead anywhere else.
pub(super) async fn checked(
    origin: &Origin,
    rules: &Rules,
    look_up: impl AsyncFnOnce(String) -> io::Result<Vec<IpAddr>>,
) -> Result<Vec<SocketAddr>, Failure> {
    let with_port = |ip| SocketAddr::new(ip, origin.port);
    let found = match &origin.host {
        _ if !rules.allow(origin) => return Err(Failure::Denied),
        Host::Address(ip) => return Ok(vec![with_port(*ip)]),
        Host::Name(name) => look_up(name.clone()).await.map_err(|_| Failure::Dns)?,
    };
    let first = found.first().ok_or(Failure::Dns)?.to_canonical();
    let mut allowed: Vec<_> = found.into_iter().map(with_port).collect();
    allowed.retain(|it| rules.allow_name_to_reach(*it));
    match allowed.is_empty() {
        true => Err(Failure::PrivateAddress(first)),
        false => Ok(allowed),
    }
}

/// Whether the address is on the public internet, as opposed to this machine or its own network.
pub(super) fn is_public(ip: IpAddr) -> bool {
    match ip.to_canonical() {
        IpAddr::V4(ip) => is_public_v4(ip),
        IpAddr::V6(ip) => is_public_v6(ip),
    }
}

fn is_public_v4(ip: Ipv4Addr) -> bool {
    let is_special = matches!(
        ip.octets(),
        // "This network", which reaches this machine.
        [0, ..]
        // Carriers' and clouds' own networks.
        | [100, 64..=127, ..]
        | [192, 0, 0, _]
        | [198, 18..=19, ..]
        // Where Azure's machines find their host.
        | [168, 63, 129, 16]
        // Multicast, reserved and broadcast.
        | [224..=255, ..]
    );
    !(is_special || ip.is_loopback() || ip.is_private() || ip.is_link_local())
}

fn is_public_v6(ip: Ipv6Addr) -> bool {
    let v4 = |high: u16, low: u16| Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low));
    match ip.segments() {
        // NAT64 and 6to4 lead to the IPv4 address that they hold. Teredo hides its own.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(v4(high, low))
        }
        [0x2001, 0, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::super::rules::Rule;
    use super::*;

    /// What `https://api.example` may connect to, if a stand-in resolver gives `answer`.
    fn reached(rules: &[&str], answer: &[&str]) -> Result<Vec<String>, Failure> {
        let rules = Rules(rules.iter().map(|it| Rule::parse(it).unwrap()).collect());
        let origin = Origin::parse(true, "api.example").unwrap();
        let look_up = async |name| {
            assert_eq!(name, "api.example");
            Ok(answer.iter().map(|it| it.parse().unwrap()).collect())
        };
        let addresses =
            futures::FutureExt::now_or_never(checked(&origin, &rules, look_up)).unwrap()?;
        Ok(addresses.iter().map(|it| it.ip().to_string()).collect())
    }

    #[test]
    fn no_rule_for_a_name_lets_it_lead_to_a_special_address() {
        for special in [
            "127.0.0.1",
            "127.9.9.9",
            "0.0.0.0",
            "10.0.0.1",
            "172.31.0.1",
            "192.168.1.1",
            "169.254.1.1",
            "100.64.0.1",
            "224.0.0.1",
            "255.255.255.255",
            "::1",
            "::",
            "fe80::1",
            "fd00::1",
            "ff02::1",
            "::ffff:10.0.0.1",
            "::10.0.0.1",
            "64:ff9b::a00:1",
            "64:ff9b:1::1",
            "2002:7f00:1::",
            "2001::1",
        ] {
            for rule in ["https://api.example", "https://*.example", "https://*:*"] {
                let refusal = reached(&[rule], &[special]);
                assert!(
                    matches!(refusal, Err(Failure::PrivateAddress(_))),
                    "{rule} {special}"
                );
            }
        }
    }

    #[test]
    fn of_a_mixed_answer_only_the_public_addresses_are_kept() {
        let answer = [
            "10.0.0.1",
            "192.0.2.1",
            "::1",
            "2001:db8::1",
            "64:ff9b::c000:201",
        ];
        let kept = reached(&["https://api.example"], &answer).unwrap();
        assert_eq!(kept, ["192.0.2.1", "2001:db8::1", "64:ff9b::c000:201"]);
    }

    #[test]
    fn a_rule_that_names_an_address_opens_it_on_its_own_port() {
        for (rule, address, is_allowed) in [
            ("https://10.0.0.1", "10.0.0.1", true),
            ("https://10.0.0.1", "::ffff:10.0.0.1", true),
            ("https://10.0.0.1", "10.0.0.2", false),
            ("https://10.0.0.1:444", "10.0.0.1", false),
            ("https://10.0.0.0/8:*", "10.1.2.3", true),
            ("https://localhost", "::1", true),
            ("https://localhost", "10.0.0.1", false),
            ("http://localhost:8080", "127.0.0.1", false),
        ] {
            let outcome = reached(&["https://api.example", rule], &[address]);
            assert_eq!(outcome.is_ok(), is_allowed, "{rule} {address}");
        }
    }

    #[test]
    fn a_name_that_no_rule_allows_is_not_looked_up() {
        let outcome = reached(&["https://other.example"], &["this would not parse"]);
        assert!(matches!(outcome, Err(Failure::Denied)));
        assert!(matches!(reached(&["https://*"], &[]), Err(Failure::Dns)));
    }
}
