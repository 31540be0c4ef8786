//! What stops a transcript from being played, and where in it.

use std::ops::Range;
use std::path::Path;

use bindery::Problem;

pub type Result<T> = std::result::Result<T, Mistake>;

/// A [`Problem`] that does not yet know its file.
#[derive(Debug)]
pub enum Mistake {
    Here {
        span: Range<usize>,
        message: String,
        help: Option<String>,
    },
    /// In another file, such as a package's manifest.
    Elsewhere(Problem),
}

impl Mistake {
    pub fn new(span: Range<usize>, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::Here {
            span,
            message: message.into(),
            help: Some(help.into()),
        }
    }

    pub fn without_help(span: Range<usize>, message: impl Into<String>) -> Self {
        Self::Here {
            span,
            message: message.into(),
            help: None,
        }
    }

    /// A problem that the library found in a copy of some of the transcript's text.
    pub fn moved(problem: &Problem, span: Range<usize>) -> Self {
        Self::Here {
            span,
            message: problem.message(),
            help: problem.help(),
        }
    }

    pub fn locate(self, path: &Path, text: &str) -> Problem {
        let at = |span, message| Problem::at(path, text, span, message).redacted(super::redact);
        match self {
            Self::Here {
                span,
                message,
                help: None,
            } => at(span, message),
            Self::Here {
                span,
                message,
                help: Some(help),
            } => at(span, message).with_help(help),
            Self::Elsewhere(problem) => problem,
        }
    }
}

/// The likeliest of `known` for a word that is none of them, or else all of them.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const ALIKE: f64 = 0.8;
    let known: Vec<_> = known.into_iter().collect();
    let word: String = word
        .chars()
        .take(100)
        .flat_map(char::to_lowercase)
        .collect();
    let scores = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&word, name), name));
    match scores.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, name)) if score >= ALIKE => format!("did you mean `{name}`?"),
        Some(_) => format!("choose from: {}", known.join(", ")),
        None => "there is none at this point".into(),
    }
}
