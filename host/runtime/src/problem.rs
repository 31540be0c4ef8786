//! What is wrong with something a user gave us, where it is, and how to cure it.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;

use miette::{Diagnostic, LabeledSpan, SourceCode};

use crate::source::Source;

/// One thing wrong with a file or a value: the cause, the place and the cure.
///
/// It displays as `file:line:column: message`, then a `help:` line if the cure is known.
/// Control characters are escaped, so it is safe to print whatever the file held.
///
/// ```
/// let problem = bindery::Problem::at("sums.txt", "one\ntow\n", 4..7, "unknown word")
///     .with_help("write `two`");
/// assert_eq!(problem.to_string(), "sums.txt:2:1: unknown word\nhelp: write `two`");
/// ```
#[derive(Clone)]
pub struct Problem(Box<Details>);

#[derive(Clone)]
struct Details {
    message: String,
    help: Option<String>,
    source: Option<Source>,
    span: Option<Range<usize>>,
}

impl Problem {
    /// A problem at the bytes `span` of `text`, which was read from `path`.
    pub fn at(
        path: impl AsRef<Path>,
        text: &str,
        span: Range<usize>,
        message: impl Into<String>,
    ) -> Self {
        Source::new(path.as_ref(), text).problem(span, message)
    }

    /// The cause alone, without the place and the cure.
    pub fn message(&self) -> String {
        indented(&self.0.message)
    }

    /// Adds the cure.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Self {
        self.help(help)
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            message: message.into(),
            help: None,
            source: None,
            span: None,
        }))
    }

    /// A problem with a file or folder as a whole.
    pub(crate) fn in_file(path: &Path, message: impl Into<String>) -> Self {
        Self::new(message).located(&Source::without_text(path), 0..0)
    }

    #[must_use]
    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// Places the problem at `span` of `source`.
    #[must_use]
    pub(crate) fn located(mut self, source: &Source, span: Range<usize>) -> Self {
        self.0.span = source.clamp(span);
        self.0.source = Some(source.clone());
        self
    }

    /// Where in its file the problem starts.
    pub(crate) fn offset(&self) -> Option<usize> {
        self.0.span.as_ref().map(|span| span.start)
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(source) = &self.0.source {
            f.write_str(&escaped(&source.path().to_string_lossy()))?;
            if let Some(offset) = self.offset() {
                let (line, column) = source.line_and_column(offset);
                write!(f, ":{line}:{column}")?;
            }
            f.write_str(": ")?;
        }
        f.write_str(&indented(&self.0.message))?;
        match &self.0.help {
            Some(help) => write!(f, "\nhelp: {}", indented(help)),
            None => Ok(()),
        }
    }
}

// `unwrap` and `main` print this form, and the text of the whole file would drown the message.
impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl std::error::Error for Problem {}

impl Diagnostic for Problem {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(indented(self.0.help.as_ref()?)))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.0.span.as_ref()?;
        Some(self.0.source.as_ref()?.printable())
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(
            self.0.span.clone()?,
        ))))
    }
}

/// Everything found wrong in one go: one [`Problem`] or more.
#[derive(Clone)]
pub struct Problems(Vec<Problem>);

impl Problems {
    /// The problems, in the order found.
    pub fn iter(&self) -> std::slice::Iter<'_, Problem> {
        self.0.iter()
    }

    /// Fails if there are any.
    pub(crate) fn check(problems: Vec<Problem>) -> Result<(), Self> {
        if problems.is_empty() {
            Ok(())
        } else {
            Err(Self(problems))
        }
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl IntoIterator for Problems {
    type Item = Problem;
    type IntoIter = std::vec::IntoIter<Problem>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a Problems {
    type Item = &'a Problem;
    type IntoIter = std::slice::Iter<'a, Problem>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let problems: Vec<String> = self.iter().map(Problem::to_string).collect();
        f.write_str(&problems.join("\n"))
    }
}

impl fmt::Debug for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl std::error::Error for Problems {}

impl Diagnostic for Problems {
    fn related(&self) -> Option<Box<dyn Iterator<Item = &dyn Diagnostic> + '_>> {
        Some(Box::new(
            self.iter().map(|problem| problem as &dyn Diagnostic),
        ))
    }
}

/// A user's text for use in a message: in backticks, on one line, and cut short if long.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 120;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("`{}...`", escaped(&text[..end])),
        None => format!("`{}`", escaped(text)),
    }
}

/// Whether a character steers a terminal, or reorders or hides among the text around it.
pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}'
        )
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// Later lines are indented, so that none can pass for a problem of its own.
fn indented(text: &str) -> String {
    text.split('\n')
        .map(escaped)
        .collect::<Vec<_>>()
        .join("\n  ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_characters() {
        let problem = Problem::at("f", "a\n\téé x", 8..9, "bad");
        assert_eq!(problem.to_string(), "f:2:5: bad");
    }

    #[test]
    fn a_span_outside_the_text_or_inside_a_character_is_clamped() {
        assert_eq!(Problem::at("f", "é", 1..1, "bad").to_string(), "f:1:1: bad");
        let backwards = Range { start: 99, end: 0 };
        assert_eq!(
            Problem::at("f", "é", backwards, "bad").to_string(),
            "f:1:2: bad"
        );
    }

    #[test]
    fn users_text_cannot_steer_a_terminal() {
        let problem = Problem::at("a\nb", "\x1b[2J\u{9b}x", 6..7, "\x1b[2J\nf:1:1: \u{202e}")
            .with_help("\r\x07");
        assert_eq!(
            problem.to_string(),
            "a\\nb:1:6: \\u{1b}[2J\n  f:1:1: \\u{202e}\nhelp: \\r\\u{7}"
        );
        let shown = problem
            .source_code()
            .unwrap()
            .read_span(&(0..7).into(), 0, 0)
            .unwrap();
        assert_eq!(shown.data(), b"?[2J??x");
    }
}
