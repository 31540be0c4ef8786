//! `[trust]`: whose signatures a package from a registry needs.

use std::path::{Path, PathBuf};

use data_encoding::BASE64;

use crate::model::{Problem, not_a, quoted};
use crate::package::manifest::names;
use crate::package::toml::file;
use crate::package::toml::reader::Table;

const MAX_KEY_FILE_BYTES: u64 = 64 << 10;
/// How the DER of every P-256 public key begins. Its point follows.
const P256_PREFIX: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
                             \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
const POINT_BYTES: usize = 65;

/// A public key that the config names.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct TrustedKey {
    /// The file, as the config spells it.
    pub file: PathBuf,
    /// An uncompressed point on the curve P-256.
    pub point: Vec<u8>,
    /// Whether its pattern is `*`.
    pub is_for_any_name: bool,
}

/// The keys for each pattern, which is a name, a name followed by `.*`, or `*`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trust(Vec<(String, Vec<TrustedKey>)>);

impl Trust {
    pub(super) fn read(top: &Table<'_>, base: &Path) -> Self {
        Self(top.map("trust", |entry| {
            if entry.is_table() {
                let help = "put the pattern in quotes, as in \"com.example.*\" = [\"cosign.pub\"]";
                entry.refuse_key("this is not a list of key files", help);
                return None;
            }
            let pattern = entry.key(pattern).map(|it| it.value);
            let is_for_any_name = pattern.as_deref() == Some("*");
            let keys = entry.list(|item| item.text(|file| read_key(base, file, is_for_any_name)));
            Some((pattern?, keys))
        }))
    }

    /// Those of the most specific pattern that covers the package. None if no pattern does.
    pub fn keys_for(&self, package: &str) -> Option<&[TrustedKey]> {
        let specificity = |pattern: &str| match pattern.strip_suffix('*') {
            Some(prefix) => package.starts_with(prefix).then_some(prefix.len()),
            None => (pattern == package).then_some(usize::MAX),
        };
        let covering = (self.0.iter()).filter_map(|(it, keys)| Some((specificity(it)?, keys)));
        Some(covering.max_by_key(|it| it.0)?.1)
    }
}

fn pattern(text: &str) -> Result<String, Problem> {
    let name = text.strip_suffix(".*").unwrap_or(text);
    if text != "*" && name.contains('*') {
        let help = "write a package's name, a prefix such as \"com.example.*\", or \"*\"";
        return Err(not_a("a pattern of package names", text, help));
    }
    if text != "*" {
        names::package(name)?;
    }
    Ok(text.to_owned())
}

fn read_key(base: &Path, name: &str, is_for_any_name: bool) -> Result<TrustedKey, Problem> {
    let help = "name the cosign.pub that `cosign generate-key-pair` writes";
    let problem = |cause: &str| Problem::new(format!("{} {cause}", quoted(name))).with_help(help);
    let bytes = file::read(&base.join(name), MAX_KEY_FILE_BYTES);
    let bytes = bytes.map_err(|error| problem(&error.to_string()))?;
    let text = String::from_utf8_lossy(&bytes);
    if text.contains("PRIVATE KEY-----") {
        return Err(problem("is a private key"));
    }
    let der = decode_pem(&text).ok_or_else(|| problem("is not one public key in PEM"))?;
    match der.strip_prefix(P256_PREFIX) {
        Some(point) if point.len() == POINT_BYTES => Ok(TrustedKey {
            file: name.into(),
            point: point.to_vec(),
            is_for_any_name,
        }),
        _ => Err(problem("is not an ECDSA P-256 key")),
    }
}

fn decode_pem(text: &str) -> Option<Vec<u8>> {
    let (_, rest) = text.split_once("-----BEGIN PUBLIC KEY-----")?;
    let (body, after) = rest.split_once("-----END PUBLIC KEY-----")?;
    let body: String = body.split_whitespace().collect();
    (BASE64.decode(body.as_bytes()).ok()).filter(|_| !after.contains("-----BEGIN"))
}
