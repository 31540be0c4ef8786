//! Why a value does not fit a type.

use std::fmt::{self, Display};

use crate::Malformed;
use crate::types::Type;

/// Says where a value and its WIT type disagree, and what was expected there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValueError(Box<Mismatch>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Mismatch {
    /// The innermost step first.
    path: Vec<String>,
    message: String,
}

/// A step from a value to a part of it.
#[derive(Clone, Copy)]
pub(super) enum PathSegment<'a> {
    Parameter(&'a str),
    Result,
    Field(&'a str),
    Case(&'a str),
    Item(usize),
}

impl ValueError {
    #[cold]
    pub(super) fn new(message: impl Display) -> Self {
        Self(Box::new(Mismatch {
            path: Vec::new(),
            message: message.to_string(),
        }))
    }

    #[cold]
    pub(super) fn expected(ty: Option<&Type>, found: impl Display) -> Self {
        match ty {
            Some(ty) => Self::new(format_args!("expected `{ty}`, found {found}")),
            None => Self::new(format_args!("expected no value, found {found}")),
        }
    }

    #[cold]
    pub(super) fn at(mut self, segment: PathSegment<'_>) -> Self {
        self.0.path.push(match segment {
            PathSegment::Parameter(name) => format!("parameter `{name}`"),
            PathSegment::Result => "the result".to_owned(),
            PathSegment::Field(name) => format!("field `{name}`"),
            PathSegment::Case(name) => format!("case `{name}`"),
            PathSegment::Item(index) => format!("item {index}"),
        });
        self
    }
}

/// Shortens untrusted text, and makes it safe to print in a message.
pub(super) fn quote(text: &str) -> String {
    let (shown, rest) = text.split_at(text.floor_char_boundary(40));
    let shown = shown.chars().map(|char| match char {
        '"' | '\'' | '\\' => char.to_string(),
        _ => char.escape_debug().to_string(),
    });
    format!(
        "`{}{}`",
        shown.collect::<String>(),
        if rest.is_empty() { "" } else { "..." }
    )
}

impl Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (outer, step) in self.0.path.iter().enumerate().rev() {
            write!(f, "{step}{}", if outer == 0 { ": " } else { ", " })?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for ValueError {}

impl From<Malformed> for ValueError {
    fn from(cause: Malformed) -> Self {
        Self::new(cause)
    }
}

impl serde::ser::Error for ValueError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for ValueError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}
