//! Splits a script into commands, and a command into words.

use std::str::FromStr;
use std::time::Duration;

use crate::outcome::{Fault, bad_script};

/// Cuts `text` at the first separator that is outside quotes and braces.
fn cut(text: &str, is_separator: impl Fn(char) -> bool) -> (&str, &str) {
    let mut depth = 0_u32;
    let mut quote = None;
    for (at, c) in text.char_indices() {
        match c {
            _ if quote == Some(c) => quote = None,
            _ if quote.is_some() => {}
            '"' | '\'' if depth == 0 => quote = Some(c),
            '{' => depth += 1,
            '}' => depth = depth.saturating_sub(1),
            _ if depth == 0 && is_separator(c) => return (&text[..at], &text[at + c.len_utf8()..]),
            _ => {}
        }
    }
    (text, "")
}

pub fn commands(mut script: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        script = script.trim_start_matches(|c: char| c == ';' || c.is_whitespace());
        let (command, rest) = cut(script, |c| c == ';' || c == '\n');
        script = rest;
        (!command.is_empty()).then(|| command.trim_end())
    })
}

/// Removes one layer of quotes or braces.
pub fn unquote(word: &str) -> &str {
    [('{', '}'), ('"', '"'), ('\'', '\'')]
        .into_iter()
        .find_map(|(open, close)| word.strip_prefix(open)?.strip_suffix(close))
        .map_or(word, str::trim)
}

pub fn number<T: FromStr>(word: &str) -> Result<T, Fault> {
    word.parse()
        .map_err(|_| bad_script(format!("cannot read `{word}`")))
}

fn scaled(word: &str, units: &[(&str, u64)]) -> Result<u64, Fault> {
    let (digits, scale) = units
        .iter()
        .find_map(|(unit, scale)| Some((word.strip_suffix(unit)?, *scale)))
        .unwrap_or((word, 1));
    Ok(number::<u64>(digits)?.saturating_mul(scale))
}

pub fn size(word: &str) -> Result<usize, Fault> {
    let bytes = scaled(
        word,
        &[("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)],
    )?;
    Ok(usize::try_from(bytes).unwrap_or(usize::MAX))
}

pub fn milliseconds(word: &str) -> Result<u64, Fault> {
    scaled(
        word,
        &[("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)],
    )
}

pub fn duration(word: &str) -> Result<Duration, Fault> {
    milliseconds(word).map(Duration::from_millis)
}

/// What is left of a command.
pub struct Words<'a> {
    rest: &'a str,
    variables: Vec<(&'static str, String)>,
}

impl<'a> Words<'a> {
    pub fn new(command: &'a str, variables: Vec<(&'static str, String)>) -> Self {
        Self {
            rest: command,
            variables,
        }
    }

    pub fn word(&mut self) -> Result<String, Fault> {
        self.next().ok_or_else(|| bad_script("a word is missing"))
    }

    pub fn number<T: FromStr>(&mut self) -> Result<T, Fault> {
        number(&self.word()?)
    }

    pub fn optional_number<T: FromStr>(&mut self) -> Result<Option<T>, Fault> {
        self.next().map(|word| number(&word)).transpose()
    }

    pub fn size(&mut self) -> Result<usize, Fault> {
        size(&self.word()?)
    }

    /// The remaining words, with their variables filled in.
    pub fn text(&mut self) -> String {
        self.collect::<Vec<_>>().join(" ")
    }

    /// The rest, untouched: its variables belong to whoever runs it.
    pub fn script(&mut self) -> &'a str {
        let rest = std::mem::take(&mut self.rest).trim();
        match cut(rest, char::is_whitespace) {
            (only, "") => unquote(only),
            _ => rest,
        }
    }

    /// The words before a colon.
    pub fn heading(&mut self) -> Result<Vec<String>, Fault> {
        let mut heading = Vec::new();
        loop {
            let word = self
                .next()
                .ok_or_else(|| bad_script("a colon is missing"))?;
            if let Some(last) = word.strip_suffix(':') {
                heading.push(last.to_owned());
                return Ok(heading);
            }
            heading.push(word);
        }
    }

    fn fill(&self, word: &str) -> String {
        let fill = |word: String, (name, value): &(&str, String)| word.replace(name, value);
        self.variables.iter().fold(word.to_owned(), fill)
    }
}

impl Iterator for Words<'_> {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let (word, rest) = cut(self.rest.trim_start(), char::is_whitespace);
        self.rest = rest;
        match word {
            "" => None,
            _ if word.contains(['{', '"', '\'']) => Some(unquote(word).to_owned()),
            _ => Some(self.fill(word)),
        }
    }
}
