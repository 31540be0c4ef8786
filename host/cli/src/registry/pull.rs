//! A package that has been fetched, and lies in a folder for as long as this command needs it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use bindery::{Origin, Package, TrustedKey};

use super::digest::Digest;
use super::layout::{Layout, Manifest};
use super::reference::Reference;
use super::repository::Repository;
use super::signatures::{self, Verdict};
use super::unpack::unpack;
use crate::options::RegistryOptions;

pub struct Pulled {
    repository: Repository,
    digest: Digest,
    path: PathBuf,
    pub package: Package,
    /// A lone component takes its name from its repository, which a signature does not cover.
    is_name_in_digest: bool,
    signed_by: Option<String>,
}

impl Pulled {
    pub async fn fetch(reference: Reference, options: &RegistryOptions) -> Result<Self> {
        let failed = format!("cannot pull {reference}");
        let fetched = async {
            let mut repository = Repository::new(reference, options)?;
            let (digest, manifest) = resolve(&mut repository).await?;
            let path = unpack(&mut repository, &manifest).await?;
            let package = Package::open(&path)?;
            let is_name_in_digest = match manifest.layout()? {
                Layout::Component(it) => it.title() == Some(&format!("{}.wasm", package.name())),
                Layout::Package { .. } => true,
            };
            anyhow::Ok(Self {
                repository,
                digest,
                path,
                package,
                is_name_in_digest,
                signed_by: None,
            })
        };
        fetched.await.context(failed)
    }

    /// The path for `Package::open`.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn reference(&self) -> &Reference {
        &self.repository.reference
    }

    /// `keys` are what `[trust]` has for its name, if anything.
    pub async fn check_signature(&mut self, keys: Option<Vec<TrustedKey>>) -> Result<()> {
        let Some(keys) = keys else {
            return Ok(());
        };
        let (name, reference) = (self.package.name(), self.reference().to_string());
        if keys.is_empty() {
            bail!("[trust] has no key for {name}, so it cannot come from a registry");
        }
        if !self.is_name_in_digest && !keys[0].is_for_any_name {
            bail!(
                "{reference} is a lone component that was pushed under another name, so no signature \
                 can show that it is {name}\npush it as {name}.wasm, and sign that"
            );
        }
        let verdict = signatures::verify(&mut self.repository, &self.digest, &keys).await;
        let found =
            match verdict.with_context(|| format!("cannot fetch the signatures of {reference}"))? {
                Verdict::SignedBy(key) => {
                    self.signed_by = Some(key.file.display().to_string());
                    return Ok(());
                }
                Verdict::Untrusted(0) => "is not signed",
                Verdict::Untrusted(_) => "is signed only by other keys, or for another digest",
            };
        let files: Vec<_> = keys
            .iter()
            .map(|it| it.file.display().to_string())
            .collect();
        bail!(
            "{reference} {found}, and [trust] needs a signature for {name} by {}\n\
             whoever has that key can sign it: cosign sign --key cosign.key {}@{}",
            files.join(" or "),
            self.reference().full_repository(),
            self.digest
        )
    }

    /// Whether a trusted key has signed it under the name that it has.
    pub fn is_vouched_for(&self) -> bool {
        self.signed_by.is_some() && self.is_name_in_digest
    }

    pub fn origin(&self) -> Origin {
        let reference = self.reference();
        Origin {
            repository: reference.full_repository(),
            tag: reference.tag.clone().filter(|_| !reference.has_digest()),
            digest: self.digest.to_string(),
            signed_by: self.signed_by.clone(),
        }
    }
}

/// The digest that the reference stands for, and the manifest with the layers.
async fn resolve(repository: &mut Repository) -> Result<(Digest, Manifest)> {
    let Reference { tag, digest, .. } = repository.reference.clone();
    let (digest, manifest) = match digest {
        Some(digest) => (digest.clone(), repository.manifest(&digest).await?),
        None => (repository.tagged(&tag.unwrap_or_default()).await?)
            .context("the registry has no such repository or tag")?,
    };
    let Some(entries) = manifest.manifests else {
        return Ok((digest, manifest));
    };
    let mut wasm = (entries.iter()).filter(|entry| {
        entry
            .platform
            .as_ref()
            .is_none_or(|it| it.architecture == "wasm")
    });
    match (wasm.next(), wasm.next()) {
        (Some(entry), None) => Ok((digest, repository.manifest(&entry.digest).await?)),
        (None, _) => bail!("it is an index with nothing for WebAssembly"),
        (Some(_), Some(_)) => bail!("it is an index of several manifests; name one by its digest"),
    }
}
