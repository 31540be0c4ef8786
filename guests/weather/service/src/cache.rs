//! Texts that expire. wasi:keyvalue has no expiry, so each value starts with its own.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};

use crate::wasi::keyvalue::store::{self, Bucket};

pub struct Cache(Bucket);

impl Cache {
    pub fn open(name: &str) -> Result<Self> {
        Ok(Self(store::open(name)?))
    }

    pub fn get(&self, key: &str) -> Result<Option<String>> {
        let Some(value) = self.0.get(key)? else {
            return Ok(None);
        };
        let value = String::from_utf8(value)?;
        let (expiry, text) = value.split_once(' ').context("an entry has no expiry")?;
        let expiry = UNIX_EPOCH + Duration::from_secs(expiry.parse()?);
        Ok((SystemTime::now() < expiry).then(|| text.into()))
    }

    pub fn set(&self, key: &str, text: &str, lifetime: Duration) -> Result<()> {
        let expiry = (UNIX_EPOCH.elapsed()? + lifetime).as_secs();
        Ok(self.0.set(key, format!("{expiry} {text}").as_bytes())?)
    }
}
