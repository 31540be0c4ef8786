//! Reads from one repository, through the cache. It connects only if it must.

use std::fs::File;
use std::io::Read;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;

use super::cache::Cache;
use super::client::Client;
use super::digest::Digest;
use super::layout::{Descriptor, Manifest};
use super::reference::Reference;
use super::session::Session;
use crate::options::RegistryOptions;

pub struct Repository {
    pub reference: Reference,
    pub cache: Cache,
    options: RegistryOptions,
    client: Option<Client>,
}

impl Repository {
    pub fn new(reference: Reference, options: &RegistryOptions) -> Result<Self> {
        Ok(Self {
            reference,
            cache: Cache::open()?,
            options: options.clone(),
            client: None,
        })
    }

    fn client(&mut self) -> Result<&mut Client> {
        Ok(match &mut self.client {
            Some(client) => client,
            empty => empty.insert(Client(Session::new(
                &self.reference,
                "pull",
                &self.options,
            )?)),
        })
    }

    pub async fn tagged(&mut self, tag: &str) -> Result<Option<(Digest, Manifest)>> {
        let Some(bytes) = self.client()?.manifest(&format!("manifests/{tag}")).await? else {
            return Ok(None);
        };
        let (digest, manifest) = (Digest::of(&bytes), parse(&bytes)?);
        self.cache.keep_note(&self.note_for(&digest), &bytes);
        Ok(Some((digest, manifest)))
    }

    pub async fn manifest(&mut self, digest: &Digest) -> Result<Manifest> {
        let note = self.note_for(digest);
        if let Some(bytes) = self
            .cache
            .note(&note)
            .filter(|it| Digest::of(it) == *digest)
        {
            return parse(&bytes);
        }
        let bytes = self
            .client()?
            .manifest(&format!("manifests/{digest}"))
            .await?;
        let bytes = bytes.with_context(|| format!("the repository has no manifest {digest}"))?;
        let actual = Digest::of(&bytes);
        ensure!(
            actual == *digest,
            "what the registry sent for {digest} has the digest {actual}"
        );
        self.cache.keep_note(&note, &bytes);
        parse(&bytes)
    }

    /// It names the repository, so that a manifest from one cannot pass for another's.
    fn note_for(&self, manifest: &Digest) -> String {
        format!("{}@{manifest}", self.reference.full_repository())
    }

    /// The manifests that are about another, such as its signatures.
    pub async fn referrers(&mut self, subject: &Digest) -> Result<Vec<Descriptor>> {
        let client = self.client()?;
        // A registry without this API may refuse it with any status.
        let mut index = client
            .manifest(&format!("referrers/{subject}"))
            .await
            .ok()
            .flatten();
        if index.is_none() {
            index = client
                .manifest(&format!("manifests/sha256-{}", subject.hex()))
                .await?;
        }
        let index = index.as_deref().map(parse).transpose()?;
        Ok(index.and_then(|it| it.manifests).unwrap_or_default())
    }

    /// The caller must have checked its size.
    pub async fn blob(&mut self, blob: &Descriptor, bar: &ProgressBar) -> Result<File> {
        let has_its_size = |it: &File| it.metadata().is_ok_and(|it| it.len() == blob.size);
        if let Some(file) = self.cache.blob(&blob.digest).filter(has_its_size) {
            bar.inc(blob.size);
            return Ok(file);
        }
        let file = self.cache.new_file().context("cannot write to the cache")?;
        self.client()?.download(blob, file.as_file(), bar).await?;
        Ok(self.cache.keep_blob(&blob.digest, file))
    }

    pub async fn small_blob(&mut self, blob: &Descriptor, max_bytes: u64) -> Result<Vec<u8>> {
        blob.check(max_bytes)?;
        let mut bytes = Vec::new();
        (self.blob(blob, &ProgressBar::hidden()).await?).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

fn parse(bytes: &[u8]) -> Result<Manifest> {
    let invalid = |error| {
        anyhow::anyhow!(
            "the registry's manifest is not valid: {:.200}",
            format!("{error}")
        )
    };
    serde_json::from_slice(bytes).map_err(invalid)
}
