//! Short names for packages, and labels for processes.

use std::collections::{BTreeMap, BTreeSet};

use bindery::{Identity, IdentityKind};

/// A package's short name is the last word of its name, unless another package ends the same way.
#[derive(Clone, Default)]
pub struct Names(BTreeSet<String>);

fn last_word(package: &str) -> &str {
    package.rsplit('.').next().unwrap_or(package)
}

impl Names {
    pub fn new(packages: impl IntoIterator<Item = String>) -> Self {
        Self(packages.into_iter().collect())
    }

    fn package_called(&self, short: &str) -> Option<&str> {
        let mut packages = self.0.iter().filter(|package| last_word(package) == short);
        packages
            .next()
            .filter(|_| packages.next().is_none())
            .map(String::as_str)
    }

    /// Spells out the package in `PACKAGE` or `PACKAGE/NAME`.
    pub fn full(&self, name: &str) -> String {
        let (package, rest) = name.split_at(name.find('/').unwrap_or(name.len()));
        format!("{}{rest}", self.package_called(package).unwrap_or(package))
    }

    /// Shortens each package in a process's label, such as `com.example.calc for=com.example.game`.
    pub fn short_label(&self, label: &str) -> String {
        let words = label
            .split(' ')
            .map(|word| match word.strip_prefix("for=") {
                Some(package) => format!("for={}", self.short(package)),
                None => self.short(word),
            });
        words.collect::<Vec<_>>().join(" ")
    }

    /// Shortens the package that a package's, a component's or a process's name begins with.
    pub fn short(&self, name: &str) -> String {
        let ends = name
            .match_indices(['.', ':', '/'])
            .map(|(at, _)| at)
            .chain([name.len()]);
        let package = ends
            .rev()
            .map(|end| &name[..end])
            .find(|package| self.0.contains(*package));
        match package.filter(|package| self.package_called(last_word(package)).is_some()) {
            Some(package) => name[package.len() - last_word(package).len()..].to_owned(),
            None => name.to_owned(),
        }
    }
}

/// What each process is called between `[` and `]`.
#[derive(Default)]
pub struct Labels {
    by_pid: BTreeMap<u64, String>,
    taken: BTreeSet<String>,
}

impl Labels {
    pub fn of(&mut self, process: &Identity, names: &Names) -> String {
        if let Some(label) = self.by_pid.get(&process.pid) {
            return label.clone();
        }
        let name = name_of(process, names);
        let mut label = name.clone();
        for copy in 2.. {
            if !self.taken.contains(&label) {
                break;
            }
            label = format!("{name} ({copy})");
        }
        self.by_pid.insert(process.pid, label.clone());
        self.taken.insert(label.clone());
        label
    }

    /// Frees a dead process's label for the next of its name.
    pub fn free(&mut self, pid: u64) {
        if let Some(label) = self.by_pid.get(&pid) {
            self.taken.remove(label);
        }
    }
}

fn name_of(process: &Identity, names: &Names) -> String {
    if process.kind == IdentityKind::Operator {
        return "operator".into();
    }
    let mut name = names.short(&process.process);
    if process.user != 0 {
        name += &format!(" user={}", process.user);
    }
    if let Some(package) = &process.on_behalf_of {
        name += &format!(" for={}", names.short(package));
    }
    name
}
