//! Gets a component's compiled code, or an outline that can be checked in its place.

use std::borrow::Cow;

use wasmparser::Parser;
use wasmtime::Engine;
use wasmtime::component::Component;

use super::{Loader, missing};
use crate::component::{OS_PACKAGE, binary, features, outline, preview1};
use crate::model::{Problem, os_limits};
use crate::package::manifest::Manifest;

/// How much of a component's code a load needs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Code {
    /// An outline will do, unless the code is in the cache or no outline can be made.
    OutlineOrCached,
    Whole,
}

pub(super) struct Compiled {
    pub component: Component,
    pub is_outline: bool,
}

impl Loader {
    pub(super) fn compile(
        &self,
        engine: &Engine,
        bytes: &[u8],
        manifest: &Manifest,
        code: Code,
    ) -> Result<Compiled, Vec<Problem>> {
        let bytes: &[u8] = &match Parser::is_core_wasm(bytes) {
            true => Cow::Owned(preview1::adapt(bytes)?),
            false => Cow::Borrowed(bytes),
        };
        let whole = |component| Compiled {
            component,
            is_outline: false,
        };
        if code == Code::OutlineOrCached {
            if let Some(component) = self.cache.find(engine, bytes) {
                return Ok(whole(component));
            }
            let mut problems = features::problems(bytes);
            if !problems.is_empty() {
                problems.extend(self.missing_imports(bytes, manifest));
                return Err(problems);
            }
            // If the outline fails, compiling the whole either works or gives the real cause.
            match outline::of(bytes).map(|it| Component::from_binary(engine, &it)) {
                Some(Ok(component)) => {
                    return Ok(Compiled {
                        component,
                        is_outline: true,
                    });
                }
                other => tracing::debug!(error = ?other.and_then(Result::err), "it has no outline"),
            }
        }
        match self.cache.load(engine, bytes) {
            Ok((component, _)) => Ok(whole(component)),
            Err(error) => Err(vec![match os_limits::help(&error).strip_prefix("; ") {
                Some(help) => Problem::new(format!("cannot compile it: {error:#}")).with_help(help),
                None => features::invalid(error),
            }]),
        }
    }

    /// The imports that nobody provides, as far as that can be told without compiling anything.
    fn missing_imports(&self, bytes: &[u8], manifest: &Manifest) -> Vec<Problem> {
        let mut imports = binary::externs(bytes);
        imports.retain(|it| it.is_import && it.has_functions);
        // Any other import of such a component may be a binder interface, which needs no provider.
        let has_binders = (imports.iter()).any(|it| it.name.as_str().starts_with(OS_PACKAGE));
        let names = imports.iter().map(|it| &it.name).filter(|name| {
            !self.capabilities.provide(name, true, &manifest.uses)
                && !(manifest.uses.iter()).any(|it| name.matches(&it.import.value))
                && (!has_binders || name.as_str().starts_with("wasi:"))
        });
        missing::imports(names, manifest)
    }
}
