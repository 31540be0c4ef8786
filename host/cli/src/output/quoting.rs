//! Quotes text for a shell.

/// The text as one word of a command that the user can paste into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-:@=+,".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_quoted_only_if_a_shell_would_change_it() {
        assert_eq!(shell_word("a/b-1.wasm"), "a/b-1.wasm");
        assert_eq!(shell_word("it's $HOME"), r"'it'\''s $HOME'");
    }
}
