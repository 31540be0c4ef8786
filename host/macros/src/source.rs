//! The macro's argument, and the WIT that it stands for.

use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use proc_macro2::Span;
use syn::parse::{Parse, ParseStream};
use syn::{LitStr, Token};
use wit_parser::{PackageId, Resolve};

syn::custom_keyword!(inline);

const IPC: &str = include_str!("../wit/ipc.wit");

pub enum Source {
    Path(LitStr),
    Inline(LitStr),
}

pub struct Wit {
    pub resolve: Resolve,
    pub package: PackageId,
    pub files: Vec<String>,
}

impl Parse for Source {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let help = |error: syn::Error| {
            let message = "write the path of a WIT file or folder in quotes, or `inline: \"…\"`";
            syn::Error::new(error.span(), message)
        };
        let kind = match input.parse::<Option<inline>>()? {
            Some(_) => input
                .parse::<Token![:]>()
                .map(|_| Self::Inline as fn(_) -> _),
            None => Ok(Self::Path as fn(_) -> _),
        };
        let source = kind
            .and_then(|kind| input.parse().map(kind))
            .map_err(help)?;
        input.parse::<Option<Token![,]>>()?;
        Ok(source)
    }
}

impl Source {
    pub fn span(&self) -> Span {
        let (Self::Path(text) | Self::Inline(text)) = self;
        text.span()
    }

    /// WIT that brings no `bindery:os` of its own is given the part with binders.
    pub fn read(&self) -> Result<Wit> {
        self.read_into(Resolve::new()).or_else(|error| {
            if !format!("{error:#}").contains("bindery:os") {
                return Err(error);
            }
            let mut resolve = Resolve::new();
            resolve.push_str("ipc.wit", IPC)?;
            self.read_into(resolve)
        })
    }

    fn read_into(&self, mut resolve: Resolve) -> Result<Wit> {
        let read = match self {
            Self::Inline(text) => {
                (resolve.push_str("inline.wit", &text.value())).map(|it| (it, Vec::new()))
            }
            Self::Path(path) => {
                let root =
                    PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default());
                let path = root.join(path.value());
                ensure!(
                    path.exists(),
                    "there is no {}; the path starts from the folder of your Cargo.toml",
                    path.display()
                );
                resolve.push_path(path).map(|(package, sources)| {
                    (
                        package,
                        sources.paths().map(|it| it.display().to_string()).collect(),
                    )
                })
            }
        };
        let (package, files) = read.map_err(|error| anyhow!(resolve.render_error(&error)))?;
        Ok(Wit {
            resolve,
            package,
            files,
        })
    }
}
