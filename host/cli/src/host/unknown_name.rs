//! Adds a list of the existing names to an error about an unknown one.

use anyhow::anyhow;
use bindery::{Error, Host, PackageInfo};

const MAX_LISTED: usize = 8;

/// The kind of thing that a name should refer to.
#[derive(Clone, Copy)]
pub enum NameKind {
    Package,
    Service,
    Activity,
}

impl NameKind {
    /// Adds the names most similar to `name`, if the error is that `name` does not exist.
    pub fn explain(self, host: &Host, name: &str, error: Error) -> anyhow::Error {
        let mut names: Vec<_> = host
            .packages()
            .into_iter()
            .flat_map(|it| self.names(it))
            .collect();
        let is_about_a_name = matches!(error, Error::NotFound(_) | Error::Invalid(_));
        if !is_about_a_name || names.is_empty() || names.iter().any(|it| it == name) {
            return error.into();
        }
        bindery::nearest_first(name, &mut names);
        let more = if names.len() > MAX_LISTED {
            ", and more"
        } else {
            ""
        };
        names.truncate(MAX_LISTED);
        anyhow!("{error}\nhelp: this host has {}{more}", names.join(", "))
    }

    fn names(self, package: PackageInfo) -> Vec<String> {
        match self {
            Self::Package => vec![package.name],
            Self::Service => package.services.into_iter().map(|it| it.name).collect(),
            Self::Activity => package.activities,
        }
    }
}
