//! Keeps text from users and guests from steering a terminal.

use std::borrow::Cow;

/// Whether a character steers a terminal, or reorders or hides among the text around it.
///
/// The joiners and the variation selectors pass, since some scripts and emoji need them.
pub(crate) fn is_unprintable(c: char) -> bool {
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

/// The text on one line, with each unprintable character escaped.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown.into()
}

/// A file's lines with unprintable characters masked, byte for byte, so that spans still hold.
pub(crate) fn masked(text: &str) -> String {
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
}
