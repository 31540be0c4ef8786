//! What is wrong with a user's input, where it is, and how to fix it.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;

use super::{Source, is_unprintable, printable};

/// One thing wrong with a file or a value: its message, its location and help to fix it.
///
/// It displays as `file:line:column: message`, then a `help:` line if there is help. Control
/// characters are escaped, so it is safe to print whatever the file held.
///
/// ```
/// let problems = bindery::Config::parse("[limits]\nmemroy = '1 GiB'").unwrap_err();
/// let problem = problems.iter().next().unwrap();
/// assert_eq!(problem.message(), "unknown key `memroy` in [limits]");
/// assert_eq!(problem.help().unwrap(), "did you mean `memory`?");
/// assert_eq!(problem.span(), Some(9..15));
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
    /// The message alone, without the location or the help.
    pub fn message(&self) -> String {
        indented(&self.0.message)
    }

    /// How to fix it, if that is known.
    pub fn help(&self) -> Option<String> {
        self.0.help.as_deref().map(indented)
    }

    /// The file or folder that it is in.
    pub fn path(&self) -> Option<&Path> {
        self.0.source.as_ref().map(Source::path)
    }

    /// The bytes of [`source_text`](Self::source_text) that it points at.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }

    /// The file's text, for showing a snippet, if the problem has a [`span`](Self::span).
    /// Characters that could control a terminal are masked with `?`, and whatever could be a secret
    /// in a config file with `*`.
    pub fn source_text(&self) -> Option<String> {
        self.0.span.as_ref()?;
        Some(masked(self.0.source.as_ref()?.quotable()))
    }

    /// A problem at the bytes `span` of a file that [`in_text`](Self::in_text) will name.
    #[doc(hidden)]
    pub fn at(span: Range<usize>, message: impl Into<String>) -> Self {
        let mut problem = Self::new(message);
        problem.0.span = Some(span);
        problem
    }

    /// The same message and help, at the bytes `span` of a file that is yet to be named.
    #[doc(hidden)]
    #[must_use]
    pub fn moved_to(mut self, span: Range<usize>) -> Self {
        (self.0.source, self.0.span) = (None, Some(span));
        self
    }

    /// Locates the problem in `text`, which was read from `path`, unless it has a file already.
    #[doc(hidden)]
    #[must_use]
    pub fn in_text(self, path: impl AsRef<Path>, text: &str) -> Self {
        match (&self.0.source, self.span()) {
            (None, Some(span)) => self.located(&Source::new(path.as_ref(), text), span),
            _ => self,
        }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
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
    pub(crate) fn located(mut self, source: &Source, span: Range<usize>) -> Self {
        self.0.span = source.clamp(span);
        self.0.source = Some(source.clone());
        self
    }

    /// Passes its file's text through `redact` before any of it is shown.
    #[doc(hidden)]
    #[must_use]
    pub fn redacted(mut self, redact: impl FnOnce(&str) -> String) -> Self {
        self.0.source = self.0.source.map(|source| source.redacted(redact));
        self
    }

    /// Puts `context` before the message.
    #[must_use]
    pub(crate) fn after(mut self, context: &str) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// The message and the help, without the location.
    pub(crate) fn on_one_line(&self) -> String {
        match &self.0.help {
            Some(help) => format!("{}; {help}", self.0.message),
            None => self.0.message.clone(),
        }
    }

    /// Where in its file the problem starts.
    pub(crate) fn offset(&self) -> Option<usize> {
        self.0.span.as_ref().map(|span| span.start)
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(source) = &self.0.source {
            let path = source.path().to_string_lossy();
            match host_after_login(&path) {
                Some(host) => write!(f, "***@{}", printable(host))?,
                None => f.write_str(&printable(&path))?,
            }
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

/// A URL that was typed in place of a path may hold a password or a token, and may lack a scheme.
fn host_after_login(path: &str) -> Option<&str> {
    let (login, host) = path.rsplit_once('@')?;
    let address = host.split('/').next().unwrap_or_default();
    let is_bare_url = match login.split_once(':') {
        Some((user, _)) => !user.contains('/'),
        None => !login.contains('/') && address.contains(':'),
    };
    (login.contains(":/") || is_bare_url).then_some(host)
}

// `unwrap` and `main` print this form, and a derived one would print the whole file.
impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl std::error::Error for Problem {}

/// Everything found wrong in one go: one [`Problem`] or more.
#[derive(Clone)]
pub struct Problems(Vec<Problem>);

impl Problems {
    /// The problems, in the order found.
    pub fn iter(&self) -> std::slice::Iter<'_, Problem> {
        self.0.iter()
    }

    /// On one line, for text that was made from the program's own values.
    pub(crate) fn without_places(&self) -> String {
        let parts = self
            .iter()
            .flat_map(|it| [it.message()].into_iter().chain(it.help()));
        Vec::from_iter(parts).join("; ")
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

/// A user's text for use in a message: in backticks, on one line, and cut short if long.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 120;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("`{}...`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}

/// Refuses a user's `text` for not being of a `kind`, such as "a version".
pub(crate) fn not_a(kind: &str, text: &str, help: impl Into<String>) -> Problem {
    Problem::new(format!("{} is not {kind}", quoted(text))).with_help(help)
}

/// A file's lines with unprintable characters masked, byte for byte, so that spans still hold.
fn masked(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) && !matches!(c, '\n' | '\t') {
            shown.extend(std::iter::repeat_n('?', c.len_utf8()));
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Indents all lines but the first, so that none can be mistaken for a separate problem.
fn indented(text: &str) -> String {
    text.split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n  ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_characters() {
        let problem = Problem::at(8..9, "bad").in_text("f", "a\n\téé x");
        assert_eq!(problem.to_string(), "f:2:5: bad");
    }

    #[test]
    fn a_span_outside_the_text_or_inside_a_character_is_clamped() {
        assert_eq!(
            Problem::at(1..1, "bad").in_text("f", "é").to_string(),
            "f:1:1: bad"
        );
        let backwards = Range { start: 99, end: 0 };
        assert_eq!(
            Problem::at(backwards, "bad").in_text("f", "é").to_string(),
            "f:1:2: bad"
        );
    }

    #[test]
    fn a_url_in_place_of_a_path_shows_no_password() {
        let shown = |path| Problem::in_file(Path::new(path), "bad").to_string();
        for url in [
            "nats://user:p@ss@host:1",
            "user:pass@host:1",
            "token@host:1",
        ] {
            assert_eq!(shown(url), "***@host:1: bad");
        }
        for path in ["plugins/@acme/a", "/builds/06:47/@acme/a", "pkg@1.0/a:b"] {
            assert_eq!(shown(path), format!("{path}: bad"));
        }
    }

    #[test]
    fn users_text_cannot_steer_a_terminal() {
        let problem = Problem::at(6..7, "\x1b[2J\nf:1:1: \u{202e}")
            .in_text("a\nb", "\x1b[2J\u{9b}x")
            .with_help("\r\x07");
        assert_eq!(
            problem.to_string(),
            "a\\nb:1:6: \\u{1b}[2J\n  f:1:1: \\u{202e}\nhelp: \\r\\u{7}"
        );
        assert_eq!(problem.source_text().unwrap(), "?[2J??x");
    }
}
