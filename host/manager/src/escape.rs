//! Escapes text from users and guests, so that it cannot control a terminal or hide characters.

use std::borrow::Cow;

/// Whether a character controls a terminal, reorders the text around it, or is hidden.
///
/// Joiners and variation selectors are allowed, since some scripts and emoji need them.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{ad}'
                | '\u{61c}'
                | '\u{180e}'
                | '\u{200b}'
                | '\u{200e}'..='\u{200f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}'
                | '\u{feff}'
                | '\u{fff9}'..='\u{fffb}'
                | '\u{e0000}'..='\u{e007f}'
        )
}

/// Whether a character is unprintable, has no visible form, or looks like an ordinary space.
///
/// Saved transcripts hold these escapes, so the set must never change. That rules out
/// `escape_debug`, whose set follows the compiler's version of Unicode.
fn is_invisible(c: char) -> bool {
    let has_no_width = matches!(
        c,
        '\u{200c}'..='\u{200d}' | '\u{1bca0}'..='\u{1bca3}' | '\u{1d173}'..='\u{1d17a}'
    );
    let is_private = matches!(c, '\u{e000}'..='\u{f8ff}' | '\u{f0000}'..);
    is_unprintable(c) || (c.is_whitespace() && c != ' ') || has_no_width || is_private
}

/// The text on one line, with each unprintable character escaped. Use it for prose.
pub fn printable(text: &str) -> Cow<'_, str> {
    escape(text, is_unprintable)
}

/// Like [`printable`], but also escapes invisible characters, so different texts look different.
pub fn visible(text: &str) -> Cow<'_, str> {
    escape(text, is_invisible)
}

fn escape(text: &str, is_escaped: fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(is_escaped) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_escaped(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_characters_show_and_ordinary_text_is_left_alone() {
        assert_eq!(
            printable("a\u{2060}b\u{e0041}\u{ad}\n"),
            r"a\u{2060}b\u{e0041}\u{ad}\n"
        );
        let ordinary = "it's \"C:\\naïve\" 日本語 हिन्दी می\u{200c}خواهم 👩\u{200d}🔬";
        assert_eq!(printable(ordinary), ordinary);
    }

    #[test]
    fn whatever_cannot_be_seen_is_made_visible_whatever_the_compilers_unicode() {
        assert_eq!(
            visible("\x1b[2J\r\n\t\0\u{9b}\u{a0}\u{61c}\u{200d}\u{2028}\u{202e}\u{e0041}"),
            r"\u{1b}[2J\r\n\t\u{0}\u{9b}\u{a0}\u{61c}\u{200d}\u{2028}\u{202e}\u{e0041}"
        );
        let text = "it's \"C:\\naïve\" 日本語 हिन्दी \u{1faff}";
        assert_eq!(visible(text), text);
    }
}
