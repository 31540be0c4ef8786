//! The WASI packages that the host provides: which of their interfaces, and in which versions.

use std::fmt;

use crate::component::InterfaceName;

pub(crate) struct Standard {
    pub package: &'static str,
    interfaces: &'static [&'static str],
    /// Its interfaces in WASI 0.3, which only async packages import.
    interfaces_0_3: &'static [&'static str],
    /// An import may have any version that semver calls compatible with one of these. An empty one
    /// stands for an import without a version.
    pub(super) versions: &'static [&'static str],
    /// The cargo feature that it needs, if this build lacks that.
    pub feature_that_is_off: Option<&'static str>,
}

pub(crate) const STANDARDS: [Standard; 10] = [
    CLI, CLOCKS, IO, RANDOM, FILESYSTEM, SOCKETS, HTTP, CONFIG, KEYVALUE, LOGGING,
];

pub(super) const CLI: Standard = Standard::new(
    "wasi:cli",
    &[
        "environment",
        "exit",
        "stdin",
        "stdout",
        "stderr",
        "terminal-input",
        "terminal-output",
        "terminal-stdin",
        "terminal-stdout",
        "terminal-stderr",
    ],
)
.in_0_3(&[
    "types",
    "environment",
    "exit",
    "stdin",
    "stdout",
    "stderr",
    "terminal-input",
    "terminal-output",
    "terminal-stdin",
    "terminal-stdout",
    "terminal-stderr",
]);
pub(super) const CLOCKS: Standard =
    Standard::new("wasi:clocks", &["monotonic-clock", "wall-clock"]).in_0_3(&[
        "types",
        "monotonic-clock",
        "system-clock",
    ]);
pub(super) const IO: Standard = Standard::new("wasi:io", &["error", "poll", "streams"]);
pub(super) const RANDOM: Standard =
    Standard::new("wasi:random", &["random", "insecure", "insecure-seed"]).in_0_3(&[
        "random",
        "insecure",
        "insecure-seed",
    ]);
pub(super) const FILESYSTEM: Standard =
    Standard::new("wasi:filesystem", &["types", "preopens"]).in_0_3(&["types", "preopens"]);
pub(super) const SOCKETS: Standard = Standard::new(
    "wasi:sockets",
    &[
        "network",
        "instance-network",
        "ip-name-lookup",
        "tcp",
        "tcp-create-socket",
        "udp",
        "udp-create-socket",
    ],
)
.in_0_3(&["types", "ip-name-lookup"]);
pub(super) const HTTP: Standard = Standard::new("wasi:http", &["types", "outgoing-handler"])
    .in_0_3(&["types", "client"])
    .behind_feature("http", cfg!(feature = "http"));
pub(super) const CONFIG: Standard = Standard::new("wasi:config", &["store", "runtime"])
    .in_versions(&["0.2.0-rc.1", "0.2.0-draft-2024-09-27", "0.2.0-draft"]);
pub(super) const KEYVALUE: Standard =
    Standard::new("wasi:keyvalue", &["store", "atomics", "batch"])
        .in_versions(&["0.2.0-draft", "0.2.0-draft2"])
        .behind_feature("keyvalue", cfg!(feature = "keyvalue"));
pub(super) const LOGGING: Standard =
    Standard::new("wasi:logging", &["logging"]).in_versions(&["0.1.0-draft", ""]);

impl Standard {
    const fn new(package: &'static str, interfaces: &'static [&'static str]) -> Self {
        Self {
            package,
            interfaces,
            interfaces_0_3: &[],
            versions: &["0.2.0"],
            feature_that_is_off: None,
        }
    }

    const fn in_0_3(self, interfaces_0_3: &'static [&'static str]) -> Self {
        Self {
            interfaces_0_3,
            ..self
        }
    }

    const fn in_versions(self, versions: &'static [&'static str]) -> Self {
        Self { versions, ..self }
    }

    const fn behind_feature(mut self, feature: &'static str, is_on: bool) -> Self {
        if !is_on {
            self.feature_that_is_off = Some(feature);
        }
        self
    }

    /// The full name of each interface, in each version before 0.3.
    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        self.interfaces.iter().flat_map(move |interface| {
            self.versions.iter().map(move |version| match *version {
                "" => format!("{}/{interface}", self.package),
                _ => format!("{}/{interface}@{version}", self.package),
            })
        })
    }

    pub fn has(&self, import: &InterfaceName) -> bool {
        let is_it = |name: String| {
            name.starts_with(import.unversioned())
                && import.is_compatible_with(&InterfaceName::new(&name))
        };
        let in_0_3 = (self.interfaces_0_3.iter()).map(|it| format!("{}/{it}@0.3.0", self.package));
        import.package() == Some(self.package) && self.names().chain(in_0_3).any(is_it)
    }
}

/// Such as `wasi:io 0.2.x, with error, poll, streams`.
impl fmt::Display for Standard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let versions = self.versions.iter().filter(|it| !it.is_empty());
        let versions: Vec<_> = versions
            .map(|&it| if it == "0.2.0" { "0.2.x" } else { it })
            .collect();
        let (versions, interfaces) = (versions.join(" or "), self.interfaces.join(", "));
        write!(f, "{} {versions}, with {interfaces}", self.package)?;
        match self.interfaces_0_3 {
            [] => Ok(()),
            same if same == self.interfaces => write!(f, "; or the same in 0.3.x"),
            others => write!(f, "; or 0.3.x, with {}", others.join(", ")),
        }
    }
}
