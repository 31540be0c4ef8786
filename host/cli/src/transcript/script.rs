//! Splits a transcript into steps, by how each line begins.

use std::ops::Range;

use bindery::Problem;

use super::Result;
use super::command::Command;
use super::words::Words;

/// A command, with the lines under it.
pub struct Step {
    pub command: Command,
    /// The bytes of the command's line.
    pub span: Range<usize>,
    pub toml: Toml,
    /// The index of the last line of the command, including its TOML.
    pub last_line: usize,
    pub expected: Vec<Expected>,
}

pub struct Expected {
    /// The index of its line.
    pub line: usize,
    pub text: String,
}

/// The text after each `|`. All else is replaced by spaces, so that offsets match the file's.
#[derive(Clone, Default)]
pub struct Toml {
    pub text: String,
    /// Where `text` starts in the transcript.
    start: usize,
}

impl Toml {
    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// Converts a byte range in `text` to one in the transcript.
    pub fn transcript_span(&self, span: Range<usize>) -> Range<usize> {
        self.start + span.start..self.start + span.end
    }

    fn push(&mut self, line: &str, start: usize) {
        if self.is_empty() {
            self.start = start;
        }
        let gap = start - self.start - self.text.len();
        self.text.extend(std::iter::repeat_n(' ', gap));
        self.text.push_str(line);
        self.text.push('\n');
    }
}

pub fn parse(text: &str) -> Result<Vec<Step>> {
    let mut steps: Vec<Step> = Vec::new();
    let mut next_start = 0;
    for (index, line) in text.split_terminator('\n').enumerate() {
        let end = next_start + line.len();
        next_start = end + 1;
        let content = line.trim_start();
        let span = end - content.len()..end;
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        if content.len() == line.len() && !content.starts_with('|') {
            let command = Command::parse(Words::new(line, span.start))?;
            steps.push(Step {
                command,
                span,
                toml: Toml::default(),
                last_line: index,
                expected: Vec::new(),
            });
            continue;
        }
        let Some(step) = steps.last_mut() else {
            return Err(Problem::at(span, "this line has no command above it")
                .with_help("start a command in the first column"));
        };
        match content.strip_prefix('|') {
            None => step.expected.push(Expected {
                line: index,
                text: content.trim_end().to_owned(),
            }),
            Some(toml) if step.command.takes_toml() && step.expected.is_empty() => {
                step.toml.push(toml, span.start + 1);
                step.last_line = index;
            }
            Some(_) => {
                let help = "put `|` lines straight under `config`, `load` or `update`";
                return Err(Problem::at(span, "TOML does not belong here").with_help(help));
            }
        }
    }
    if steps.is_empty() {
        return Err(
            Problem::at(0..0, "this transcript has no commands").with_help("start with `load .`")
        );
    }
    Ok(steps)
}
