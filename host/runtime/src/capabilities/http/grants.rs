//! The config's `http` and `http-ca`.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::rules::{Rule, Rules};
use crate::model::{Problem, quoted};
use crate::package::config::Section;
use crate::package::toml::file;

const MAX_PEM_BYTES: u64 = 4 << 20;

pub(super) const SECTION: Section = Section {
    keys: &["http", "http-ca"],
    secret_keys: &[],
    shapes: &[],
    read: |table, base| {
        let files = table.list("http-ca", |item| {
            item.text(|it| authorities(&base.join(it)))
        });
        Arc::new(HttpGrant {
            rules: Rules(table.list("http", |item| item.text(Rule::parse))),
            authorities: files.concat(),
        })
    },
};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct HttpGrant {
    pub(super) rules: Rules,
    /// Trusted beside the system's.
    pub(super) authorities: Vec<CertificateDer<'static>>,
}

impl HttpGrant {
    pub fn allow(&mut self, rule: &str) -> Result<(), Problem> {
        self.rules.0.push(Rule::parse(rule)?);
        Ok(())
    }

    pub fn trust(&mut self, file: &Path) -> Result<(), Problem> {
        self.authorities.extend(authorities(file)?);
        Ok(())
    }
}

fn authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let name = quoted(&path.to_string_lossy());
    let pem = file::read(path, MAX_PEM_BYTES)
        .map_err(|error| Problem::new(format!("{name} {error}")).with_help(error.help()))?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem).collect();
    let is_usable = |it: &CertificateDer| RootCertStore::empty().add(it.clone()).is_ok();
    (found.ok())
        .filter(|all| !all.is_empty() && all.iter().all(is_usable))
        .ok_or_else(|| {
            Problem::new(format!("{name} does not hold certificates in PEM form")).with_help(
                "give a file with `-----BEGIN CERTIFICATE-----`; `openssl x509 -inform der` converts one",
            )
        })
}
