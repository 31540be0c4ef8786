//! Adds the name that was meant, or a list of the existing ones, to an error about an unknown name.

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
        let mut names = self.all(host);
        let is_about_a_name = matches!(error, Error::NotFound(_) | Error::Invalid(_));
        if !is_about_a_name || names.is_empty() || names.iter().any(|it| it == name) {
            return error.into();
        }
        let suggestion = self.suggestion(host, name);
        if !suggestion.is_empty() {
            return anyhow!("{error}{suggestion}");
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

    /// See [`suggest_full_name`].
    pub fn suggestion(self, host: &Host, name: &str) -> String {
        suggest_full_name(name, self.all(host).iter().map(String::as_str))
    }

    fn all(self, host: &Host) -> Vec<String> {
        let packages = host.packages().into_iter();
        packages.flat_map(|it| self.names(it)).collect()
    }

    fn names(self, package: PackageInfo) -> Vec<String> {
        match self {
            Self::Package => vec![package.name],
            Self::Service => package.services.into_iter().map(|it| it.name).collect(),
            Self::Activity => package.activities,
        }
    }
}

/// A line of help to put after an error, if `name` is one of `known` without the first words of its
/// package's name, as `calc/main` is of `com.example.calc/main`. Otherwise it is empty.
pub fn suggest_full_name<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let ending = format!(".{name}");
    let is_meant = |full: &&str| {
        let package = full.split('/').next().unwrap_or_default();
        full.ends_with(&ending) || package.ends_with(&ending)
    };
    let mut meant: Vec<_> = known
        .into_iter()
        .filter(is_meant)
        .take(MAX_LISTED)
        .collect();
    meant.dedup();
    match meant.is_empty() {
        true => String::new(),
        false => format!("\nhelp: did you mean {}?", meant.join(" or ")),
    }
}
