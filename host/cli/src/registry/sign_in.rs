//! Answers a registry's challenge, with what `docker login` has stored.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use data_encoding::BASE64;
use docker_credential::{CredentialRetrievalError, DockerCredential};
use reqwest::header::HeaderValue;
use reqwest::{Client, RequestBuilder, Url};
use serde::Deserialize;

pub enum Challenge {
    Basic,
    /// A token is to be had from `realm`.
    Bearer {
        realm: Url,
        service: String,
    },
}

impl Challenge {
    pub fn parse(header: &HeaderValue) -> Option<Self> {
        let challenges = http_auth::parse_challenges(header.to_str().ok()?).ok()?;
        challenges.iter().find_map(|challenge| {
            let parameter = |name: &str| {
                let mut all = challenge.params.iter();
                Some(
                    all.find(|it| it.0.eq_ignore_ascii_case(name))?
                        .1
                        .to_unescaped(),
                )
            };
            match &*challenge.scheme.to_ascii_lowercase() {
                "basic" => Some(Self::Basic),
                "bearer" => Some(Self::Bearer {
                    realm: parameter("realm")?.parse().ok()?,
                    service: parameter("service").unwrap_or_default(),
                }),
                _ => None,
            }
        })
    }
}

/// None if nobody has signed in to `host`.
pub async fn credential(host: &str, patience: Duration) -> Result<Option<DockerCredential>> {
    use CredentialRetrievalError::*;
    let server = host.to_owned();
    let found = tokio::task::spawn_blocking(move || docker_credential::get_credential(&server));
    let found = (tokio::time::timeout(patience, found).await)
        .context("Docker's credential helper has not answered; see --registry-timeout")?;
    match found? {
        Ok(credential) => Ok(Some(credential)),
        Err(ConfigReadError) if let Some(file) = config_file().filter(|it| it.exists()) => {
            bail!(
                "cannot read {} as Docker's config; mend or remove it",
                file.display()
            )
        }
        Err(NoCredentialConfigured | ConfigNotFound | ConfigReadError) => Ok(None),
        Err(HelperFailure { stdout, .. }) if stdout.contains("credentials not found") => Ok(None),
        // Its standard output could hold a secret.
        Err(HelperFailure { helper, stderr, .. }) => {
            bail!(
                "Docker's credential helper `{helper}` failed: {:.300}",
                stderr.trim()
            )
        }
        Err(HelperCommunicationError) => {
            bail!("cannot run the credential helper that Docker's config names; put it on PATH")
        }
        Err(error) => bail!("cannot use Docker's credential for {host}: {error}"),
    }
}

fn config_file() -> Option<PathBuf> {
    let named = std::env::var_os("DOCKER_CONFIG").map(PathBuf::from);
    Some(
        named
            .or_else(|| Some(std::env::home_dir()?.join(".docker")))?
            .join("config.json"),
    )
}

pub fn basic(credential: Option<&DockerCredential>) -> Option<HeaderValue> {
    let DockerCredential::UsernamePassword(user, password) = credential? else {
        return None;
    };
    let encoded = BASE64.encode(format!("{user}:{password}").as_bytes());
    secret_header(&format!("Basic {encoded}")).ok()
}

pub fn token_request(
    http: &Client,
    mut realm: Url,
    service: &str,
    scope: &str,
    credential: Option<&DockerCredential>,
) -> RequestBuilder {
    let wanted = [("service", service), ("scope", scope)];
    if let Some(DockerCredential::IdentityToken(token)) = credential {
        let grant = [
            ("grant_type", "refresh_token"),
            ("refresh_token", token),
            ("client_id", "bindery"),
        ];
        return http.post(realm).form(&[&wanted[..], &grant].concat());
    }
    realm.query_pairs_mut().extend_pairs(wanted);
    match basic(credential) {
        Some(header) => http.get(realm).header("authorization", header),
        None => http.get(realm),
    }
}

pub fn bearer(answer: &[u8]) -> Result<HeaderValue> {
    #[derive(Deserialize)]
    struct Answer {
        token: Option<String>,
        access_token: Option<String>,
    }
    let answer = serde_json::from_slice::<Answer>(answer).ok();
    let token = answer.and_then(|it| it.token.or(it.access_token));
    let token = token.context("the registry's sign-in service gave no token")?;
    secret_header(&format!("Bearer {token}"))
}

fn secret_header(text: &str) -> Result<HeaderValue> {
    let mut header = HeaderValue::from_str(text).map_err(|_| anyhow!("the token is not text"))?;
    header.set_sensitive(true);
    Ok(header)
}
