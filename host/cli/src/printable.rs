//! Keeps others' text from steering a terminal, or from passing for something else.

/// The text on one line, with an escape for each character that cannot be seen.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_hidden(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// The text as one word of a command that the user can paste into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-:@=+,".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Transcripts hold the escapes, so this list must stay as it is. That rules out `escape_debug`,
/// whose list follows the compiler's version of Unicode.
fn is_hidden(c: char) -> bool {
    let has_no_width = matches!(
        c,
        '\u{ad}'
            | '\u{61c}'
            | '\u{180e}'
            | '\u{200b}'..='\u{200f}'
            | '\u{202a}'..='\u{202e}'
            | '\u{2060}'..='\u{206f}'
            | '\u{feff}'
            | '\u{fff9}'..='\u{fffb}'
            | '\u{1bca0}'..='\u{1bca3}'
            | '\u{1d173}'..='\u{1d17a}'
            | '\u{e0000}'..='\u{e007f}'
    );
    let is_private = matches!(c, '\u{e000}'..='\u{f8ff}' | '\u{f0000}'..);
    c.is_control() || (c.is_whitespace() && c != ' ') || has_no_width || is_private
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_quoted_only_if_a_shell_would_change_it() {
        assert_eq!(shell_word("a/b-1.wasm"), "a/b-1.wasm");
        assert_eq!(shell_word("it's $HOME"), r"'it'\''s $HOME'");
    }

    #[test]
    fn what_cannot_be_seen_is_escaped() {
        assert_eq!(
            printable("\x1b[2J\r\n\t\0\u{9b}\u{a0}\u{61c}\u{200b}\u{2028}\u{202e}\u{e0041}"),
            r"\u{1b}[2J\r\n\t\u{0}\u{9b}\u{a0}\u{61c}\u{200b}\u{2028}\u{202e}\u{e0041}"
        );
    }

    #[test]
    fn ordinary_text_is_left_alone_even_if_it_is_newer_than_the_compiler() {
        let text = "it's \"C:\\naïve\" 日本語 हिन्दी \u{1faff}";
        assert_eq!(printable(text), text);
    }
}
