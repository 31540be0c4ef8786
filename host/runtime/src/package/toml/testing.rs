//! What the tests of users' files share.

use std::fmt::{Debug, Display};
use std::path::Path;

use crate::model::Problems;

/// Checks a file of cases. Each has a `=== title` line, a text, a `---` line, and its problems.
pub(crate) fn check_refusals(cases: &str, parse: impl Fn(&str) -> Option<Problems>) {
    let mut wrong = Vec::new();
    for case in cases.strip_prefix("=== ").unwrap().split("\n=== ") {
        let (title, rest) = case.split_once('\n').unwrap();
        let (text, expected) = rest.split_once("---\n").unwrap();
        let actual = parse(text).map_or("accepted".to_owned(), |problems| problems.to_string());
        if actual != expected.trim_end() {
            wrong.push(format!("=== {title}\n{text}---\n{actual}\n"));
        }
    }
    assert!(
        wrong.is_empty(),
        "these cases now give:\n{}",
        wrong.join("\n")
    );
}

/// Feeds `parse` seeded manglings of `text`. It may refuse them, in words that are safe to print.
pub(crate) fn check_manglings(text: &str, parse: impl Fn(&str) -> Option<Problems>) {
    let fragments = [
        "\"",
        "'",
        "[",
        "]",
        "{",
        "=",
        ".",
        "\n",
        "é",
        "\\u001b",
        "\x1b",
        "-",
        "99999999999",
        "/",
        ":",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let mut text = text.to_owned();
        for _ in 0..rng.usize(1..4) {
            let start = text.floor_char_boundary(rng.usize(..text.len()));
            let end = text.floor_char_boundary(start + rng.usize(..4));
            text.replace_range(start..end, rng.choice(fragments).unwrap());
        }
        let message = parse(&text)
            .map(|problems| problems.to_string())
            .unwrap_or_default();
        assert!(!message.contains('\x1b'), "{text:?}");
    }
}

#[track_caller]
pub(crate) fn assert_refused(result: Result<impl Debug, impl Display>, expected: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

pub(crate) fn make_fifo(path: &Path) {
    assert!(
        std::process::Command::new("mkfifo")
            .arg(path)
            .status()
            .unwrap()
            .success()
    );
}

/// A page of the manual, and the first TOML example on it.
pub(crate) fn manual_page(name: &str) -> (String, String) {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    let page = std::fs::read_to_string(docs.join(name)).unwrap();
    let example = page
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("toml")
        .unwrap()
        .to_owned();
    (page, example)
}
