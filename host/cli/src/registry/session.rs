//! HTTP with one registry: which URLs may be used, signing in, and time limits.

use std::error::Error;
use std::io;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use bytesize::ByteSize;
use reqwest::header::{AUTHORIZATION, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use reqwest::{Client, RequestBuilder, Response, StatusCode, Url, redirect};
use tokio::time::timeout;

use super::reference::{Reference, is_loopback};
use super::retry::{Transient, transient};
use super::sign_in::{self, Challenge};
use crate::options::RegistryOptions;

const MAX_REDIRECTS: usize = 10;
const MAX_TOKEN_BYTES: u64 = 1 << 20;
const MAX_ERROR_BYTES: u64 = 64 << 10;
/// A slower transfer times out, so that a byte now and then cannot keep it going for ever.
const MIN_BYTES_PER_SECOND: u64 = 4 << 10;

pub struct Session {
    http: Client,
    /// Ends with `/v2/REPOSITORY/`.
    base: Url,
    host: String,
    scope: String,
    policy: Policy,
    patience: Duration,
    authorization: Option<HeaderValue>,
    has_credential: bool,
}

/// Where a registry may send this command, with its redirects, uploads and sign-in.
#[derive(Clone, Copy)]
struct Policy {
    is_plain_http_allowed: bool,
    is_registry_on_loopback: bool,
}

impl Policy {
    fn check(self, url: &Url) -> Result<(), String> {
        let place = url.origin().ascii_serialization();
        if is_loopback(url) && !self.is_registry_on_loopback {
            return Err(format!(
                "the registry points to {place}, which is on this machine"
            ));
        }
        match url.scheme() {
            "https" => Ok(()),
            "http" if self.is_plain_http_allowed || is_loopback(url) => Ok(()),
            _ => Err(format!(
                "the registry points to {place}, which has no TLS; --plain-http allows that"
            )),
        }
    }
}

impl Session {
    /// `actions` are those to ask a token for: `pull`, or `pull,push`.
    pub fn new(reference: &Reference, actions: &str, options: &RegistryOptions) -> Result<Self> {
        let Reference {
            host, repository, ..
        } = reference;
        let url = |scheme| Url::parse(&format!("{scheme}://{host}/v2/{repository}/"));
        let policy = Policy {
            is_plain_http_allowed: options.plain_http,
            is_registry_on_loopback: is_loopback(&url("https")?),
        };
        let redirects = redirect::Policy::custom(move |next| match policy.check(next.url()) {
            Err(why) => next.error(why),
            Ok(()) if next.previous().len() > MAX_REDIRECTS => {
                next.error("it redirects without end")
            }
            Ok(()) => next.follow(),
        });
        #[allow(deprecated, reason = "ring is the provider that the library has")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut http = Client::builder().redirect(redirects).referer(false);
        if policy.is_registry_on_loopback {
            http = http.no_proxy();
        }
        let http = http.user_agent(concat!("bindery/", env!("CARGO_PKG_VERSION")));
        let is_plain = options.plain_http || policy.is_registry_on_loopback;
        Ok(Self {
            http: http.build().context("cannot set up TLS")?,
            base: url(if is_plain { "http" } else { "https" })?,
            host: host.clone(),
            scope: format!("repository:{repository}:{actions}"),
            policy,
            patience: options.registry_timeout,
            authorization: None,
            has_credential: false,
        })
    }

    /// Sends a request to `place`, which is a URL or a path in the repository, and signs in if asked
    /// to. `upload` is the size of its body.
    pub async fn send(
        &mut self,
        place: &str,
        upload: u64,
        request: impl Fn(&Client, Url) -> RequestBuilder,
    ) -> Result<Response> {
        let mut has_signed_in = false;
        loop {
            let url = self.base.join(place)?;
            self.policy.check(&url).map_err(|why| anyhow!(why))?;
            let is_home = |url: &Url| url.origin() == self.base.origin();
            let authorization = self.authorization.clone().filter(|_| is_home(&url));
            let request = (authorization.into_iter())
                .fold(request(&self.http, url), |it, value| {
                    it.header(AUTHORIZATION, value)
                });
            let response = self.exchange(request, upload).await?;
            match response.status() {
                StatusCode::UNAUTHORIZED if !has_signed_in && is_home(response.url()) => {
                    let mut challenges = response.headers().get_all(WWW_AUTHENTICATE).iter();
                    let Some(challenge) = challenges.find_map(Challenge::parse) else {
                        return Ok(response);
                    };
                    self.authorization = self.answer(challenge).await?;
                    has_signed_in = true;
                }
                StatusCode::BAD_REQUEST
                    if self.base.scheme() == "http" && self.wants_tls().await =>
                {
                    let _ = self.base.set_scheme("https");
                }
                _ => return Ok(response),
            }
        }
    }

    /// A server that speaks only TLS answers 400 to every plain request.
    async fn wants_tls(&self) -> bool {
        let root = self.http.get(format!("http://{}/v2/", self.host));
        (self.exchange(root, 0).await).is_ok_and(|it| it.status() == StatusCode::BAD_REQUEST)
    }

    async fn answer(&mut self, challenge: Challenge) -> Result<Option<HeaderValue>> {
        let credential = sign_in::credential(&self.host, self.patience).await?;
        self.has_credential = credential.is_some();
        let Challenge::Bearer { realm, service } = challenge else {
            return Ok(sign_in::basic(credential.as_ref()));
        };
        self.policy.check(&realm).map_err(|why| anyhow!(why))?;
        let request = sign_in::token_request(
            &self.http,
            realm,
            &service,
            &self.scope,
            credential.as_ref(),
        );
        let response = self.accept(self.exchange(request, 0).await?).await?;
        sign_in::bearer(&self.read(response, MAX_TOKEN_BYTES, "token").await?).map(Some)
    }

    async fn exchange(&self, request: RequestBuilder, upload: u64) -> Result<Response> {
        let sent = timeout(self.time_for(upload), request.send()).await;
        sent.map_err(|_| self.too_slow())?
            .map_err(|it| self.explain(&it))
    }

    /// Turns any status but a success into an error.
    pub async fn accept(&self, response: Response) -> Result<Response> {
        let (status, host) = (response.status(), &self.host);
        if status.is_success() {
            return Ok(response);
        }
        let seconds = |it: &HeaderValue| it.to_str().ok()?.parse().ok().map(Duration::from_secs);
        let retry_after = response.headers().get(RETRY_AFTER).and_then(seconds);
        let body = self.read(response, MAX_ERROR_BYTES, "error").await;
        let body: serde_json::Value =
            serde_json::from_slice(&body.unwrap_or_default()).unwrap_or_default();
        let detail = body["errors"][0]["message"].as_str();
        let detail = detail.map_or(String::new(), |it| {
            format!(" ({:.200})", it.replace('\n', " "))
        });
        let message = format!("{host} answered {status}{detail}");
        match status.as_u16() {
            401 | 403 if self.has_credential => bail!(
                "{message}\ncheck the repository's name and your rights to it, or sign in again \
                 with `docker login {host}`"
            ),
            401 | 403 => {
                bail!("{message}\nsign in with `docker login {host}` or `oras login {host}`")
            }
            408 | 429 | 500 | 502..=504 => bail!(Transient {
                message,
                retry_after
            }),
            _ => bail!(message),
        }
    }

    /// A whole body, which errors call `what`.
    pub async fn read(
        &self,
        mut response: Response,
        max_bytes: u64,
        what: &str,
    ) -> Result<Vec<u8>> {
        let (mut bytes, mut pace) = (Vec::new(), Pace::new());
        while let Some(chunk) = self.next_chunk(&mut response, &mut pace).await? {
            bytes.extend_from_slice(&chunk);
            let limit = ByteSize(max_bytes);
            ensure!(
                bytes.len() as u64 <= max_bytes,
                "the registry's {what} is over {limit}"
            );
        }
        Ok(bytes)
    }

    pub async fn next_chunk(
        &self,
        response: &mut Response,
        pace: &mut Pace,
    ) -> Result<Option<Bytes>> {
        let left = (self.time_for(pace.bytes)).saturating_sub(pace.start.elapsed());
        let chunk = timeout(left.min(self.patience), response.chunk()).await;
        let chunk = chunk.map_err(|_| self.too_slow())?;
        let cut = |_| transient(format!("the connection to {} was cut midway", self.host));
        let chunk = chunk.map_err(cut)?;
        pace.bytes += chunk.as_ref().map_or(0, Bytes::len) as u64;
        Ok(chunk)
    }

    fn time_for(&self, bytes: u64) -> Duration {
        self.patience + Duration::from_secs(bytes / MIN_BYTES_PER_SECOND)
    }

    fn too_slow(&self) -> anyhow::Error {
        transient(format!(
            "{} is silent or too slow; see --registry-timeout",
            self.host
        ))
    }

    /// reqwest's own text holds the URL, which may hold a token.
    fn explain(&self, error: &reqwest::Error) -> anyhow::Error {
        let causes: Vec<_> = std::iter::successors(error.source(), |it| (*it).source()).collect();
        let cause = causes
            .last()
            .map_or("the request is invalid".into(), |it| it.to_string());
        let message = format!("cannot reach {}: {cause}", self.host);
        let is_io =
            |it: &&(dyn Error + 'static)| it.downcast_ref::<io::Error>().map(io::Error::kind);
        match causes.last().and_then(is_io) {
            _ if error.is_redirect() || error.is_builder() => anyhow!(cause),
            _ if cause.contains("certificate") => {
                anyhow!("{message}\nto trust another authority, name its PEM file in SSL_CERT_FILE")
            }
            _ if cause.contains("corrupt message") => {
                anyhow!("{message}\nif the registry has no TLS, add --plain-http")
            }
            Some(io::ErrorKind::ConnectionRefused) => anyhow!(message),
            _ => transient(message),
        }
    }
}

/// How much of a body has come, and since when.
pub struct Pace {
    start: tokio::time::Instant,
    bytes: u64,
}

impl Pace {
    pub fn new() -> Self {
        Self {
            start: tokio::time::Instant::now(),
            bytes: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_registry_cannot_point_to_plain_http_or_to_this_machine() {
        for (url, from_elsewhere, with_the_flag, from_loopback) in [
            ("https://example.com/", true, true, true),
            ("http://example.com/", false, true, false),
            ("http://localhost:1/", false, false, true),
            ("https://127.0.0.2/", false, false, true),
            ("https://[::ffff:127.0.0.1]/", false, false, true),
            ("https://0.0.0.0/", false, false, true),
            ("https://localhost./", false, false, true),
            ("https://[::1]/", false, false, true),
            ("file:///a", false, false, false),
        ] {
            let allows = |is_plain_http_allowed, is_registry_on_loopback| {
                let policy = Policy {
                    is_plain_http_allowed,
                    is_registry_on_loopback,
                };
                policy.check(&url.parse().unwrap()).is_ok()
            };
            let allowed = [
                allows(false, false),
                allows(true, false),
                allows(false, true),
            ];
            assert_eq!(
                allowed,
                [from_elsewhere, with_the_flag, from_loopback],
                "{url}"
            );
        }
    }
}
