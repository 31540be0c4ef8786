//! The table of packages.

use std::collections::BTreeMap;

use bindery::{Installed, Origin, PackageInfo};
use serde::Serialize;

use super::table::Column::Left;
use super::table::table;

const SHORT_DIGEST_LEN: usize = "sha256:".len() + 12;

/// Its JSON form is that of `bindery list --json`.
#[derive(Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Listed {
    name: String,
    version: Option<String>,
    previous_version: Option<String>,
    installed: bool,
    loaded: bool,
    origin: Option<Origin>,
    uses_permissions: Vec<String>,
    granted: Vec<String>,
}

impl Listed {
    pub fn all(
        installed: Vec<Installed>,
        loaded: Vec<PackageInfo>,
        origin_of: impl Fn(&str) -> Option<Origin>,
    ) -> Vec<Self> {
        let mut all = BTreeMap::<_, Self>::new();
        for package in loaded {
            let origin = origin_of(&package.name);
            let it = all.entry(package.name).or_default();
            it.origin = origin;
            (it.loaded, it.version) = (true, Some(package.version));
            (it.uses_permissions, it.granted) = (package.uses_permissions, package.granted);
        }
        for package in installed {
            let it = all.entry(package.name).or_default();
            (it.installed, it.version) = (true, package.version);
            (it.origin, it.previous_version) = (package.origin, package.previous_version);
        }
        all.into_iter()
            .map(|(name, it)| Self { name, ..it })
            .collect()
    }

    fn source(&self) -> String {
        let mut source = match &self.origin {
            Some(origin) => {
                let tag = origin.tag.iter().map(|it| format!(":{it}"));
                let signer = origin
                    .signed_by
                    .iter()
                    .map(|it| format!(", signed by {it}"));
                format!(
                    "oci://{}{}",
                    origin.repository,
                    String::from_iter(tag.chain(signer))
                )
            }
            None => "local files".into(),
        };
        if !self.loaded {
            source += " (does not load)";
        } else if !self.installed {
            source += " (not installed)";
        }
        source
    }

    fn permissions(&self) -> Option<String> {
        let each = self
            .uses_permissions
            .iter()
            .map(|it| match self.granted.contains(it) {
                true => it.clone(),
                false => format!("{it} (not granted)"),
            });
        each.reduce(|all, next| format!("{all}, {next}"))
    }
}

pub(crate) fn list(packages: &[Listed]) -> String {
    if packages.is_empty() {
        return "no packages".into();
    }
    let rows = packages.iter().map(|it| {
        let digest = (it.origin.as_ref()).map(|it| format!("{:.SHORT_DIGEST_LEN$}", it.digest));
        let (version, previous) = (it.version.clone(), it.previous_version.clone());
        [
            Some(it.name.clone()),
            version,
            previous,
            Some(it.source()),
            digest,
            it.permissions(),
        ]
        .map(|cell| cell.unwrap_or_else(|| "-".into()))
    });
    let columns = [
        "PACKAGE",
        "VERSION",
        "PREVIOUS",
        "SOURCE",
        "DIGEST",
        "PERMISSIONS",
    ];
    table(columns.map(Left), rows).join("\n")
}
