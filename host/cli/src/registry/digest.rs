//! The SHA-256 by which registries name content.

use std::fmt;
use std::io::{self, Read};

use anyhow::{Context, Result};
use data_encoding::HEXLOWER;
use ring::digest::SHA256;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digest {
    hex: String,
}

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let hex = HEXLOWER.encode(ring::digest::digest(&SHA256, bytes).as_ref());
        Self { hex }
    }

    pub fn of_reader(mut reader: impl Read) -> io::Result<Self> {
        let (mut hasher, mut buffer) = (ring::digest::Context::new(&SHA256), vec![0; 64 << 10]);
        while let count @ 1.. = reader.read(&mut buffer)? {
            hasher.update(&buffer[..count]);
        }
        let hex = HEXLOWER.encode(hasher.finish().as_ref());
        Ok(Self { hex })
    }

    pub fn hex(&self) -> &str {
        &self.hex
    }
}

impl TryFrom<String> for Digest {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        let is_hex = |it: &&str| it.len() == 64 && HEXLOWER.decode(it.as_bytes()).is_ok();
        let hex = text.strip_prefix("sha256:").filter(is_hex);
        let hex = hex.context("a digest is `sha256:` and 64 lower-case hex digits")?;
        Ok(Self { hex: hex.into() })
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        digest.to_string()
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "sha256:{}", self.hex)
    }
}
