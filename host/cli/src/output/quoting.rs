//! Quotes text for a shell.

use std::path::Path;

use bindery::visible;

/// The text as one word of a command that the user can paste into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "/._-:@=+,".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    if visible(text) != text {
        return format!("$'{}'", text.as_bytes().escape_ascii());
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The same for a path, which must not be taken for a flag either.
pub fn shell_path(path: &Path) -> String {
    let text = path.to_string_lossy();
    let prefix = if text.starts_with('-') { "./" } else { "" };
    shell_word(&format!("{prefix}{text}"))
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
    fn paths_are_shown_as_a_shell_takes_them() {
        for (path, shown) in [
            ("a/café", "a/café"),
            ("-x", "./-x"),
            ("it's $HOME", r"'it'\''s $HOME'"),
            ("a\x1b[2J'", r"$'a\x1b[2J\''"),
        ] {
            assert_eq!(shell_path(Path::new(path)), shown);
        }
    }
}
