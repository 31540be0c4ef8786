//! `oci://HOST/REPOSITORY:TAG@DIGEST`, where the tag and the digest may each be left out.

use std::fmt;
use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;

use reqwest::Url;

use super::digest::Digest;
use crate::output::exit::Exit;

const SCHEME: &str = "oci://";
const FORM: &str = "write oci://HOST/REPOSITORY:TAG or oci://HOST/REPOSITORY@sha256:…";

#[derive(Clone, Debug)]
pub struct Reference {
    /// In lower case, with its port unless that is 443.
    pub(super) host: String,
    pub(super) repository: String,
    /// `latest` if neither this nor the digest was given.
    pub(super) tag: Option<String>,
    pub(super) digest: Option<Digest>,
}

impl Reference {
    /// None if it is an ordinary path.
    pub fn in_place_of(path: &Path) -> Result<Option<Self>, Exit> {
        let text = path.to_str().filter(|it| it.starts_with(SCHEME));
        let meant = format!("{SCHEME}{}", path.display());
        let has_tag_or_digest = path
            .file_name()
            .is_some_and(|it| it.to_string_lossy().contains(':'));
        if text.is_none() && has_tag_or_digest && !path.exists() && meant.parse::<Self>().is_ok() {
            return Err(Exit::Usage(format!(
                "there is no such file; for a registry, write {meant}"
            )));
        }
        text.map(str::parse).transpose().map_err(Exit::Usage)
    }

    /// As `HOST/REPOSITORY`.
    pub fn full_repository(&self) -> String {
        format!("{}/{}", self.host, self.repository)
    }

    pub fn has_digest(&self) -> bool {
        self.digest.is_some()
    }
}

impl FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let rest = text.strip_prefix(SCHEME);
        let rest = rest.ok_or(format!(
            "the argument that names the registry lacks {SCHEME}; {FORM}"
        ))?;
        let (host, rest) = rest
            .split_once('/')
            .ok_or(format!("it names no repository; {FORM}"))?;
        if host.contains('@') {
            return Err("a registry's address takes no password; use `docker login`".into());
        }
        let url = Url::parse(&format!("https://{host}/")).ok();
        let url =
            url.filter(|it| it.path() == "/" && it.query().is_none() && it.fragment().is_none());
        let url = url.ok_or(format!("`{host}` is not a host; {FORM}"))?;

        let (rest, digest) = split(rest, '@');
        let (repository, tag) = split(rest, ':');
        let digest = digest.map(|it| Digest::try_from(it.to_owned())).transpose();
        let digest = digest.map_err(|error| error.to_string())?;
        if repository.len() > 255 || !repository.split('/').all(is_path_component) {
            return Err(format!(
                "`{repository}` is not a repository; use lower-case letters and digits, with `.`, \
                 `_`, `-` or `/` between them"
            ));
        }
        if let Some(tag) = tag.filter(|it| !is_tag(it)) {
            return Err(format!(
                "`{tag}` is not a tag; use up to 128 letters, digits, `_`, `.` and `-`"
            ));
        }
        Ok(Self {
            host: url.authority().to_owned(),
            repository: repository.to_owned(),
            tag: tag.or(digest.is_none().then_some("latest")).map(Into::into),
            digest,
        })
    }
}

fn split(text: &str, at: char) -> (&str, Option<&str>) {
    (text.split_once(at)).map_or((text, None), |(before, after)| (before, Some(after)))
}

fn is_path_component(text: &str) -> bool {
    let is_plain = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit();
    text.starts_with(is_plain)
        && text.ends_with(is_plain)
        && text.chars().all(|it| is_plain(it) || "._-".contains(it))
}

fn is_tag(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && !text.starts_with(['.', '-'])
        && (text.chars()).all(|it| it.is_ascii_alphanumeric() || "._-".contains(it))
}

pub(super) fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    let address = host.trim_matches(['[', ']']).parse();
    let address = address.map(|it: IpAddr| it.to_canonical());
    host.trim_end_matches('.') == "localhost"
        || address.is_ok_and(|it| it.is_loopback() || it.is_unspecified())
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{SCHEME}{}", self.full_repository())?;
        self.tag.iter().try_for_each(|it| write!(f, ":{it}"))?;
        self.digest.iter().try_for_each(|it| write!(f, "@{it}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_has_one_spelling() {
        let digest = Digest::of(b"");
        for (given, spelt) in [
            (
                "Example.COM:443/a/b".to_owned(),
                "example.com/a/b:latest".to_owned(),
            ),
            ("[::1]:5000/a:V1.0".into(), "[::1]:5000/a:V1.0".into()),
            (format!("h/a@{digest}"), format!("h/a@{digest}")),
            (format!("h/a:1@{digest}"), format!("h/a:1@{digest}")),
        ] {
            let reference: Reference = format!("oci://{given}").parse().unwrap();
            assert_eq!(reference.to_string(), format!("oci://{spelt}"));
        }
    }

    #[test]
    fn nothing_in_a_reference_can_change_a_url() {
        for text in [
            "h",
            "h/",
            "/a",
            "h/../a",
            "h/a//b",
            "h/A",
            "h/a?b",
            "h/a:",
            "h/a:../b",
            "h?x/a",
            "h#/a",
            "h\\x/a",
            "u:secret@h/a",
            "h/a@sha256:0",
            "h/a@md5:00",
            "h:99999/a",
        ] {
            let error = format!("oci://{text}").parse::<Reference>().unwrap_err();
            assert!(!error.contains("secret"), "{error}");
        }
    }
}
