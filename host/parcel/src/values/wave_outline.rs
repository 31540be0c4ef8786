//! Keeps long tokens away from the WAVE lexer.
//!
//! In a debug build that lexer recurses for each character of a string, each comment and each
//! word of a name, so ordinary input could overflow the stack. It is given an outline instead.

use std::borrow::Cow;

use wasm_wave::untyped::UntypedValue;

use super::ValueError;
use super::error::quote;

/// How deep the lexer may recurse in one token.
const MAX_STEPS: usize = 256;
const MAX_ESCAPE_LEN: usize = r"\u{10ffff}".len();
/// Opens and closes a multi-line string, which is lexed without recursion.
const FENCE: &str = "\"\"\"";

/// Copies `source` with the same byte offsets, but blanks out comments, and replaces each long
/// one-line string with a blank multi-line one. [`long_string`] reads those from the source.
pub(super) fn outline(source: &str) -> Result<String, ValueError> {
    let mut outline = String::with_capacity(source.len());
    let mut hyphens = 0;
    let mut rest = source;
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' => string_length(rest)?,
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '\'' => char_length(rest),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        hyphens = match first {
            '-' => hyphens + 1,
            _ if first.is_ascii_alphanumeric() => hyphens,
            _ => 0,
        };
        if hyphens > MAX_STEPS {
            return Err(invalid("a name is too long", rest));
        }
        if token.starts_with("//") {
            outline.extend(std::iter::repeat_n(' ', length));
        } else if is_long_string(token) {
            outline.extend([FENCE, &" ".repeat(length - 2 * FENCE.len()), FENCE]);
        } else {
            outline.push_str(token);
        }
        rest = after;
    }
    Ok(outline)
}

/// The value of `token`, if it is a string that [`outline`] has replaced.
pub(super) fn long_string(token: &str) -> Option<Result<Cow<'_, str>, ValueError>> {
    is_long_string(token).then(|| unescape(&token[1..token.len() - 1]))
}

fn is_long_string(token: &str) -> bool {
    token.len() > MAX_STEPS && token.starts_with('"') && !token.starts_with(FENCE)
}

/// The length of the string that `text` begins with, its quotes included.
fn string_length(text: &str) -> Result<usize, ValueError> {
    let unclosed = || invalid("a string is not closed", text);
    if let Some(inside) = text.strip_prefix(FENCE) {
        return Ok(inside.find(FENCE).ok_or_else(unclosed)? + 2 * FENCE.len());
    }
    let mut bytes = text.bytes().enumerate().skip(1);
    loop {
        match bytes.next() {
            None | Some((_, b'\n')) => return Err(unclosed()),
            Some((index, b'"')) => return Ok(index + 1),
            Some((_, b'\\')) => drop(bytes.next()),
            Some(_) => {}
        }
    }
}

/// The length of the character that `text` begins with, which may itself be a quote.
fn char_length(text: &str) -> usize {
    let skipped = if text.starts_with(r"'\") { 3 } else { 2 };
    let mut rest = text.bytes().enumerate().skip(skipped).take(MAX_ESCAPE_LEN);
    rest.find(|(_, byte)| *byte == b'\'')
        .map_or(1, |(index, _)| index + 1)
}

/// Leaves each escape to the parser, as a string of its own.
fn unescape(mut rest: &str) -> Result<Cow<'_, str>, ValueError> {
    let mut text = Cow::Borrowed("");
    while let Some(start) = rest.find('\\') {
        let (plain, escaped) = rest.split_at(start);
        let length = match escaped.strip_prefix(r"\u") {
            Some(_) => (escaped.bytes().take(MAX_ESCAPE_LEN))
                .position(|byte| byte == b'}')
                .map(|end| end + 1),
            None => Some(2),
        };
        let parts = length.and_then(|length| escaped.split_at_checked(length));
        let decoded = parts.and_then(|(escape, after)| {
            let source = format!("\"{escape}\"");
            let value = UntypedValue::parse(&source).ok()?;
            Some((value.node().as_str(&source).ok()?.into_owned(), after))
        });
        let (character, after) = decoded.ok_or_else(|| invalid("invalid escape", escaped))?;
        text.to_mut().extend([plain, &character]);
        rest = after;
    }
    Ok(text + rest)
}

fn invalid(why: &str, rest: &str) -> ValueError {
    ValueError::new(format_args!(
        "the arguments are not valid WAVE: {why}, at {}",
        quote(rest)
    ))
}
