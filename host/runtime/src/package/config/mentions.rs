//! The names that a config file mentions. They can be checked only once packages are loaded.

use std::ops::Range;

use crate::model::{Problem, Source};

/// One name, and where the file has it.
#[derive(Debug, Clone)]
pub(crate) struct Mention {
    pub package: String,
    pub what: Mentioned,
    pub(super) source: Source,
    pub(super) span: Range<usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Mentioned {
    /// The header `[package."NAME"]`.
    Section,
    /// A permission in that section's `grant`.
    Grant(String),
    /// The `caller` of a `[[deny]]` rule.
    DeniedCaller,
    /// The `service` of such a rule: the whole package, or its service of this name.
    DeniedService(Option<String>),
    /// The service of this name, in a listener's `routes`.
    Route(String),
}

impl Mention {
    pub fn problem(&self, message: String) -> Problem {
        self.source.problem(self.span.clone(), message)
    }
}
