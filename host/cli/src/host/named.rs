//! The packages that a command line names, of which some may be in registries.

use std::path::PathBuf;

use anyhow::Result;
use bindery::{Host, Package};

use crate::options::{PullOptions, RegistryOptions};
use crate::registry::{Pulled, Reference, compile};

#[derive(Default)]
pub struct NamedPackages {
    /// All of them, in the order given.
    pub paths: Vec<PathBuf>,
    /// Those that were given as paths. Only these are ever built or watched.
    pub local: Vec<PathBuf>,
    pulled: Vec<Pulled>,
}

impl NamedPackages {
    pub async fn fetch(given: &[PathBuf], options: &RegistryOptions) -> Result<Self> {
        let mut named = Self::default();
        for path in given {
            if let Some(reference) = Reference::in_place_of(path)? {
                let pulled = Pulled::fetch(reference, options).await?;
                named.paths.push(pulled.path().to_owned());
                named.pulled.push(pulled);
            } else {
                named.paths.push(path.clone());
                named.local.push(path.clone());
            }
        }
        Ok(named)
    }

    /// Checks the pulled ones against the host's `[trust]` and its state folder, and compiles them.
    /// Call it before the host reads them.
    pub async fn admit(
        &mut self,
        host: &Host,
        options: &PullOptions,
        take_over: bool,
    ) -> Result<()> {
        for pulled in &mut self.pulled {
            pulled
                .check_signature(host.trusted_keys(pulled.package.name()))
                .await?;
            compile::within_bounds(pulled, options).await?;
        }
        for pulled in &self.pulled {
            let take_over = take_over || pulled.is_vouched_for();
            host.claim(pulled.package.name(), Some(pulled.origin()), take_over)?;
        }
        for package in self.local.iter().filter_map(|it| Package::open(it).ok()) {
            // What is wrong with the state folder comes out when a process needs it.
            let _ = host.claim(package.name(), None, false);
        }
        Ok(())
    }
}
