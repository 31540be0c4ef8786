//! Turns "there is no such name" into a list of the names that there are.

use anyhow::anyhow;
use bindery::{Error, Host, PackageInfo};

const MAX_LISTED: usize = 8;

/// What a name was meant to be.
#[derive(Clone, Copy)]
pub enum Wanted {
    Package,
    Service,
    Activity,
}

impl Wanted {
    /// Adds the names nearest to `name`, if the error is for want of it.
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
