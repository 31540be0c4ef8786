//! The languages that have a template and an SDK.

use std::path::Path;

use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Language {
    Rust,
    Python,
    #[value(alias = "javascript")]
    Js,
    C,
    Go,
}

impl Language {
    /// Goes by the files at the top of a package.
    pub fn of(root: &Path) -> Option<Self> {
        let entries = std::fs::read_dir(root).ok()?.map_while(Result::ok);
        let names: Vec<_> = entries.map(|it| it.file_name()).collect();
        let has = |ending: &str| {
            names
                .iter()
                .any(|it| it.as_encoded_bytes().ends_with(ending.as_bytes()))
        };
        // A package in any language may have scripts in another, so the surest signs come first.
        let signs = [
            ("bindery_sdk", Self::Python),
            ("Cargo.toml", Self::Rust),
            ("go.mod", Self::Go),
            ("app.py", Self::Python),
            ("app.js", Self::Js),
            (".c", Self::C),
            (".js", Self::Js),
            (".py", Self::Python),
        ];
        signs
            .into_iter()
            .find_map(|(sign, it)| has(sign).then_some(it))
    }

    /// Its folder under `templates/`.
    pub fn folder(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Python => "python",
            Self::Js => "js",
            Self::C => "c",
            Self::Go => "go",
        }
    }

    /// Where a package keeps its copy of the SDK.
    pub fn sdk_folder(self) -> &'static str {
        match self {
            Self::Python => "bindery_sdk",
            Self::Rust | Self::Js | Self::C | Self::Go => "sdk",
        }
    }
}
