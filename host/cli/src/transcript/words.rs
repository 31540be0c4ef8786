//! Reads the words of one command.

use std::ops::Range;
use std::str::FromStr;

use bindery::Problem;

use super::Result;

/// Text from the transcript, and its byte range there.
#[derive(Clone, Debug)]
pub struct Word {
    pub text: String,
    pub span: Range<usize>,
    /// A word that begins with a quote is never a keyword or an option.
    quoted: bool,
}

impl Word {
    pub fn is(&self, keyword: &str) -> bool {
        !self.quoted && self.text == keyword
    }

    /// The two sides of `KEY=VALUE`.
    pub fn option(&self) -> Option<(&str, &str)> {
        self.text.split_once('=').filter(|_| !self.quoted)
    }

    /// Parses the right side of `KEY=VALUE`. `what` describes the expected value in the error.
    pub fn value<T: FromStr>(&self, what: &str) -> Result<T> {
        let (key, value) = self.option().unwrap_or_default();
        value.parse().map_err(|_| {
            self.problem(
                format!("this is not {what}"),
                format!("write {what} after `{key}=`"),
            )
        })
    }

    pub fn problem(&self, message: impl Into<String>, help: impl Into<String>) -> Problem {
        Problem::at(self.span.clone(), message).with_help(help)
    }

    /// The problem for a word that should name a `what`, but is not in `known`.
    pub fn unknown<'a>(&self, what: &str, known: impl IntoIterator<Item = &'a str>) -> Problem {
        let shown: String = self.text.chars().take(100).collect();
        self.problem(
            format!("there is no {what} `{shown}`"),
            suggest(&self.text, known),
        )
    }
}

#[derive(Clone)]
pub struct Words<'a> {
    rest: &'a str,
    /// Where `rest` ends in the transcript.
    end: usize,
    /// How the command is written, for messages.
    pub usage: &'static str,
}

impl<'a> Words<'a> {
    pub fn new(line: &'a str, start: usize) -> Self {
        Self {
            rest: line.trim(),
            end: start + line.trim_end().len(),
            usage: "COMMAND",
        }
    }

    fn position(&self) -> usize {
        self.end - self.rest.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Either kind of quote keeps spaces, and the other kind, inside a word.
    pub fn next(&mut self) -> Result<Option<Word>> {
        let start = self.position();
        let (mut text, mut open, mut length) = (String::new(), None, self.rest.len());
        for (offset, c) in self.rest.char_indices() {
            match open {
                Some((quote, _)) if c == quote => open = None,
                None if matches!(c, '"' | '\'') => open = Some((c, start + offset)),
                None if c.is_whitespace() => {
                    length = offset;
                    break;
                }
                _ => text.push(c),
            }
        }
        if let Some((quote, at)) = open {
            return Err(Problem::at(at..self.end, "this quote is not closed")
                .with_help(format!("add a {quote} on the same line")));
        }
        let quoted = self.rest.starts_with(['"', '\'']);
        self.rest = self.rest[length..].trim_start();
        Ok((length > 0).then_some(Word {
            text,
            span: start..start + length,
            quoted,
        }))
    }

    pub fn next_if(&mut self, wanted: impl FnOnce(&Word) -> bool) -> Result<Option<Word>> {
        let mut ahead = self.clone();
        let word = ahead.next()?.filter(wanted);
        if word.is_some() {
            *self = ahead;
        }
        Ok(word)
    }

    pub fn require(&mut self, what: &str) -> Result<Word> {
        self.next()?.ok_or_else(|| self.missing(what))
    }

    /// The word after `keyword`, if that comes next.
    pub fn after(&mut self, keyword: &str, what: &str) -> Result<Option<Word>> {
        self.next_if(|word| word.is(keyword))?
            .map(|_| self.require(what))
            .transpose()
    }

    pub fn all(&mut self) -> Result<Vec<Word>> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }

    /// The rest of the line as it is written, quotes and all.
    pub fn remainder(&mut self, what: &str) -> Result<Word> {
        if self.is_empty() {
            return Err(self.missing(what));
        }
        let span = self.position()..self.end;
        Ok(Word {
            text: std::mem::take(&mut self.rest).to_owned(),
            span,
            quoted: true,
        })
    }

    pub fn finish(&mut self) -> Result<()> {
        match self.next()? {
            Some(word) => Err(self.misplaced(&word)),
            None => Ok(()),
        }
    }

    pub fn misplaced(&self, word: &Word) -> Problem {
        let help = match word.text.starts_with('#') {
            true => "give a comment a line of its own".into(),
            false => format!("write `{}`", self.usage),
        };
        word.problem("this word does not belong here", help)
    }

    fn missing(&self, what: &str) -> Problem {
        Problem::at(self.end..self.end, format!("{what} is missing"))
            .with_help(format!("write `{}`", self.usage))
    }
}

/// Help for an unknown word: the closest of `known`, or else a list of them all.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match bindery::closest(word, known.iter().copied()) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "there is none at this point".into(),
        None => format!("choose from: {}", known.join(", ")),
    }
}
