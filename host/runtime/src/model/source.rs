//! A user's file, kept so that a problem can point into it.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Problem;

/// A value, with the bytes of its [`Source`] that state it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Spanned<T> {
    pub value: T,
    pub span: Range<usize>,
}

impl<T> Spanned<T> {
    pub(crate) fn new(value: T, span: Range<usize>) -> Self {
        Self { value, span }
    }
}

/// A file's path and text, kept to point at its lines. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Source(Arc<Contents>);

struct Contents {
    path: PathBuf,
    text: Option<String>,
    /// Replaces `text` in messages, if that may hold secrets. It has the same length.
    redacted: Option<String>,
}

impl Source {
    pub(crate) fn new(path: &Path, text: impl Into<String>) -> Self {
        Self::with(path, Some(text.into()))
    }

    /// A file that has no lines: its problems show its path alone.
    pub(crate) fn without_text(path: &Path) -> Self {
        Self::with(path, None)
    }

    fn with(path: &Path, text: Option<String>) -> Self {
        Self(Arc::new(Contents {
            path: path.to_owned(),
            text,
            redacted: None,
        }))
    }

    /// The same file, but messages quote it only after passing it through `redact`.
    pub(crate) fn redacted(&self, redact: impl FnOnce(&str) -> String) -> Self {
        Self(Arc::new(Contents {
            path: self.0.path.clone(),
            text: self.0.text.clone(),
            redacted: self.0.text.as_deref().map(redact),
        }))
    }

    /// The text as messages may quote it.
    pub(crate) fn quotable(&self) -> &str {
        self.0.redacted.as_deref().unwrap_or(self.text())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0.path
    }

    pub(crate) fn text(&self) -> &str {
        self.0.text.as_deref().unwrap_or_default()
    }

    pub(crate) fn problem(&self, span: Range<usize>, message: impl Into<String>) -> Problem {
        Problem::new(message).located(self, span)
    }

    /// The nearest span that lies on whole characters, if there is a text.
    pub(crate) fn clamp(&self, span: Range<usize>) -> Option<Range<usize>> {
        let text = self.0.text.as_ref()?;
        let start = text.floor_char_boundary(span.start);
        Some(start..text.floor_char_boundary(span.end).max(start))
    }

    /// Both count from 1, and columns count characters.
    pub(crate) fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let before = &self.text()[..self.text().floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        (
            before.matches('\n').count() + 1,
            before[line_start..].chars().count() + 1,
        )
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.0.path).finish()
    }
}
