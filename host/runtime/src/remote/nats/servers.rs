//! The servers in a list of URLs, each with its own credentials.
//!
//! A mistake in a URL can move part of a secret to where the host or the port belongs. So no
//! message quotes a URL, and one names an address only if that cannot be such a part.

use std::net::IpAddr;

use async_nats::{Auth, ServerAddr};

use crate::model::{Error, Result};

const URL_HELP: &str = "write each URL like nats://USER:PASSWORD@HOST:4222, and percent-encode \
                        any , / ? # or @ in the credentials";

#[derive(Clone)]
pub(super) struct Server {
    /// It has no credentials, since the client library logs it.
    pub address: ServerAddr,
    pub login: Option<Login>,
    /// Its `HOST:PORT`, if that is safe to show.
    shown: Option<String>,
    /// Its position in the list, from 1.
    number: usize,
}

#[derive(Clone)]
pub(super) enum Login {
    Password { user: String, password: String },
    Token(String),
}

impl Login {
    fn of(address: &ServerAddr) -> Option<Self> {
        let decoded = |text| {
            percent_encoding::percent_decode_str(text)
                .decode_utf8_lossy()
                .into_owned()
        };
        let user = decoded(address.username()?);
        Some(match address.password().map(decoded) {
            Some(password) => Self::Password { user, password },
            None => Self::Token(user),
        })
    }

    pub fn auth(&self) -> Auth {
        let mut auth = Auth::new();
        match self.clone() {
            Self::Password { user, password } => {
                (auth.username, auth.password) = (Some(user), Some(password));
            }
            Self::Token(token) => auth.token = Some(token),
        }
        auth
    }
}

impl Server {
    /// Returns at least one server. Those without credentials get the first one's.
    pub fn parse_list(list: &str) -> Result<Vec<Self>> {
        let urls: Vec<_> = list.split(',').map(str::trim).collect();
        // A URL with credentials but no scheme may be the rest of a password that has a comma.
        let is_ambiguous = urls[1..]
            .iter()
            .any(|url| url.contains('@') && !url.contains("://"));
        let servers: Option<Vec<_>> = (urls.iter().zip(1..))
            .filter(|(url, _)| !url.is_empty())
            .map(|(url, number)| Self::parse(url, number, is_ambiguous))
            .collect();
        let mut servers = servers
            .filter(|servers| !servers.is_empty())
            .ok_or_else(|| Error::Invalid(format!("the NATS URL is malformed; {URL_HELP}")))?;
        let first = servers[0].login.clone();
        for server in servers.iter_mut().filter(|it| it.login.is_none()) {
            server.login.clone_from(&first);
        }
        Ok(servers)
    }

    fn parse(text: &str, number: usize, is_ambiguous: bool) -> Option<Self> {
        let address: ServerAddr = text.parse().ok()?;
        let (login, host) = (Login::of(&address), address.host());
        let mut url = address.clone().into_inner();
        url.set_password(None).ok()?;
        url.set_username("").ok()?;
        // A remaining `@` means that the start of the credentials was parsed as the host.
        if host.is_empty() || url.as_str().contains('@') {
            return None;
        }
        // Credentials whose `@HOST` was left out look like a bare name, or a name and a port.
        let is_address = host == "localhost"
            || host.parse::<IpAddr>().is_ok()
            || (url.port().is_some() && (host.contains('.') || login.is_some()));
        let shown = format!("{}:{}", url.host_str()?, address.port());
        Some(Self {
            address: ServerAddr::from_url(url).ok()?,
            login,
            shown: (is_address && !is_ambiguous).then_some(shown),
            number,
        })
    }

    /// Why it could not be reached, for a message.
    pub fn failure(&self, cause: &str) -> String {
        match &self.shown {
            Some(address) => format!("at {address}: {cause}"),
            None => format!("at URL {}: {cause} ({URL_HELP})", self.number),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure_text(list: &str) -> String {
        match Server::parse_list(list) {
            Ok(servers) => servers.iter().map(|it| it.failure("no")).collect(),
            Err(error) => format!("{error} {error:?}"),
        }
    }

    #[test]
    fn no_part_of_a_credential_is_shown_wherever_a_mistake_puts_it() {
        let mut lists = Vec::new();
        for scheme in ["", "nats://", "nats:/", "nats:", "tls://", "http://"] {
            for mark in ",/?#@:[] %\\".chars() {
                for login in [
                    format!("zq{mark}zq"),
                    format!("zq.zq{mark}zq"),
                    format!("zq:zq{mark}zq"),
                    format!("zq.zq:987{mark}zq"),
                    format!("zq:zq@zq.zq:987{mark}zq"),
                ] {
                    lists.push(format!("{scheme}{login}@example.com:4222"));
                    lists.push(format!("nats://a.example,{scheme}{login}@example.com"));
                }
            }
            lists.extend(["zq", "zq.zq", "zq:987", "zq:zq@zq"].map(|it| format!("{scheme}{it}")));
        }
        for list in lists {
            let said = failure_text(&list);
            assert!(
                !said.contains("zq") && !said.contains("987"),
                "{list}: {said}"
            );
        }
    }

    #[test]
    fn ordinary_addresses_are_named() {
        assert_eq!(
            failure_text("localhost, tls://me:pw@broker:1,nats://[::1],a.example:2,"),
            "at localhost:4222: noat broker:1: noat [::1]:4222: noat a.example:2: no"
        );
    }

    #[test]
    fn each_url_keeps_its_credentials_and_the_first_lends_its_own() {
        let servers = Server::parse_list("nats://one@a,nats://b,nats://me:p%2Cw@c").unwrap();
        let auth = |index: usize| servers[index].login.as_ref().unwrap().auth();
        assert_eq!(auth(1).token.unwrap(), "one");
        assert_eq!(
            (auth(2).password.unwrap(), auth(2).token),
            ("p,w".into(), None)
        );
        assert_eq!(servers[2].address.as_url_str(), "nats://c");
    }
}
