//! Parsing TOML into a tree that remembers where each key and value stood.

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;

use crate::model::{Problem, Source};

/// Bounds both brackets and the dots of one key. The parser bounds each alone, but their product
/// would still make a tree deep enough to overflow the stack when dropped.
const MAX_DEPTH: usize = 16;

/// The tree, or the first syntax error of each of at most `max_problems` lines.
pub(super) fn parse(source: &Source, max_problems: usize) -> Result<DeTable<'_>, Vec<Problem>> {
    refuse_deep_nesting(source).map_err(|problem| vec![problem])?;
    let text = source.text();
    let (table, mut errors) = DeTable::parse_recoverable(text);
    if errors.is_empty() {
        return Ok(table.into_inner());
    }
    errors.sort_by_key(|error| error.span().map(|span| span.start));
    let mut problems = Vec::new();
    let mut next_line = 0;
    for error in errors {
        let span = source
            .clamp(error.span().unwrap_or_default())
            .unwrap_or_default();
        if span.start < next_line || problems.len() == max_problems {
            continue;
        }
        let start = text[..span.start]
            .rfind('\n')
            .map_or(0, |newline| newline + 1);
        let line = text[start..].lines().next().unwrap_or_default();
        next_line = start + line.len() + 1;
        let problem = source.problem(span, error.message());
        problems.push(match help_for(error.message(), line) {
            Some(help) => problem.with_help(help),
            None => problem,
        });
    }
    Err(problems)
}

/// Help for common syntax errors that the parser's own message does not explain.
fn help_for(message: &str, line: &str) -> Option<&'static str> {
    let (key, value) = line.split_once('=').unwrap_or((line, ""));
    let starts_with_digit = value.trim_start().starts_with(|c: char| c.is_ascii_digit());
    if line.starts_with("```") {
        Some("remove this line: it is Markdown, not TOML")
    } else if line.contains(['“', '”', '‘', '’']) {
        Some("replace the curly quotes with straight ones")
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        Some("replace the no-break or wide space on this line with an ordinary one")
    } else if message.contains("escaped value") || message.contains("unicode value") {
        Some("write `/` in paths, or put the text in single quotes to keep its backslashes")
    } else if message.contains("unquoted key") && key.contains([':', '/', '@']) {
        Some("put the key in quotes")
    } else if message.contains("duplicate key") {
        Some("state each key and [table] once; a table that repeats has [[double brackets]]")
    } else if starts_with_digit {
        Some("put a size, a time or a version in quotes, such as \"256 MiB\"")
    } else {
        None
    }
}

fn refuse_deep_nesting(source: &Source) -> Result<(), Problem> {
    let (mut brackets, mut dots) = (0_usize, 0);
    for token in toml_parser::Source::new(source.text()).lex() {
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => brackets += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                brackets = brackets.saturating_sub(1);
            }
            TokenKind::Dot => dots += 1,
            TokenKind::Equals | TokenKind::Comma | TokenKind::Newline => dots = 0,
            _ => {}
        }
        if brackets.max(dots) > MAX_DEPTH {
            let message = format!("this is nested more than {MAX_DEPTH} deep");
            return Err(source
                .problem(token.span().start()..token.span().end(), message)
                .with_help("no setting needs that: look for brackets left open"));
        }
    }
    Ok(())
}
