//! Compares the expected lines with what happened, and rewrites those that differ.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use similar::{Algorithm, ChangeTag, capture_diff_slices_deadline};

use super::describe::Line;
use super::script::Step;

/// Alone, it matches any lines. At the end of a line, it matches the rest.
const WILDCARD: &str = "...";
const INDENT: &str = "  ";
/// If the diff takes longer, the rewrite is still correct, but may change more lines than needed.
const MAX_DIFF_TIME: Duration = Duration::from_secs(1);

/// A transcript whose events were not those expected.
pub struct Mismatch {
    /// The file's text.
    pub expected: String,
    /// The same text, with the actual events.
    pub actual: String,
    /// The host's explanations of events that nobody expected.
    pub reasons: Vec<String>,
}

#[derive(Default)]
struct Edits {
    removed: BTreeSet<usize>,
    /// New lines, keyed by the index of the line that they follow.
    added: BTreeMap<usize, Vec<String>>,
    reasons: Vec<String>,
}

pub fn compare(text: &str, steps: &[Step], events: &[Vec<Line>]) -> Option<Mismatch> {
    let lines: Vec<_> = text.lines().collect();
    let indent_of =
        |line: usize| &lines[line][..lines[line].len() - lines[line].trim_start().len()];
    let indent = steps
        .iter()
        .find_map(|step| step.expected.first())
        .map_or(INDENT, |first| indent_of(first.line));
    let mut edits = Edits::default();
    for (step, happened) in steps.iter().zip(events) {
        let expected: Vec<_> = step
            .expected
            .iter()
            .map(|line| line.text.as_str())
            .collect();
        if !all_match(&expected, happened) {
            edits.rewrite(step, &expected, happened);
        }
    }
    let mut actual = String::new();
    for (index, line) in lines.iter().enumerate() {
        if !edits.removed.contains(&index) {
            actual.extend([line, "\n"]);
        }
        actual.extend(
            edits
                .added
                .get(&index)
                .into_iter()
                .flatten()
                .flat_map(|line| [indent, line, "\n"]),
        );
    }
    let differs = !edits.removed.is_empty() || !edits.added.is_empty();
    differs.then(|| Mismatch {
        expected: text.to_owned(),
        actual,
        reasons: edits.reasons,
    })
}

impl Edits {
    /// Changes as few lines as possible, so that comments stay beside the lines they describe.
    fn rewrite(&mut self, step: &Step, expected: &[&str], happened: &[Line]) {
        let patterns: Vec<_> = expected
            .iter()
            .filter(|it| **it != WILDCARD && it.ends_with(WILDCARD))
            .collect();
        let as_written = |line| {
            patterns
                .iter()
                .find(|pattern| matches(pattern, line))
                .map(|pattern| **pattern)
        };
        let actual: Vec<_> = happened
            .iter()
            .map(|line| as_written(line).unwrap_or(&line.text))
            .collect();
        let ops = capture_diff_slices_deadline(
            Algorithm::Myers,
            expected,
            &actual,
            Some(Instant::now() + MAX_DIFF_TIME),
        );
        let mut previous = step.last_line;
        for change in ops.iter().flat_map(|op| op.iter_changes(expected, &actual)) {
            previous = change
                .old_index()
                .map_or(previous, |index| step.expected[index].line);
            match (change.tag(), change.new_index()) {
                (ChangeTag::Delete, _) => drop(self.removed.insert(previous)),
                (ChangeTag::Insert, Some(index)) => {
                    let Line { text, reason } = &happened[index];
                    self.added
                        .entry(previous)
                        .or_default()
                        .push(without_line_number(text));
                    self.reasons
                        .extend(reason.iter().map(|reason| format!("{text}: {reason}")));
                }
                _ => {}
            }
        }
    }
}

/// A guest's report of a crash says where in its source that was, which any edit would change.
fn without_line_number(line: &str) -> String {
    const BEFORE_NUMBER: [&str; 5] = [".rs:", ".go:", ".js:", ".c:", ".py\", line "];
    const SIGNS_OF_A_CRASH: [&str; 5] =
        ["panicked at ", "File \"", ": \t", "@", "Assertion failed"];
    let is_crash = SIGNS_OF_A_CRASH.iter().any(|sign| line.contains(sign));
    let report = (line.find("] stderr: ").filter(|_| is_crash)).unwrap_or(line.len());
    let ends = BEFORE_NUMBER.iter().flat_map(|mark| {
        (line[report..].match_indices(mark)).map(|(at, mark)| report + at + mark.len())
    });
    // C's `assert` puts the function's name before the number.
    let is_number = |&end: &usize| {
        line[end..].starts_with(|c: char| c.is_ascii_digit()) || line.contains("Assertion failed")
    };
    match ends.filter(is_number).min() {
        Some(end) => format!("{}{WILDCARD}", &line[..end]),
        None => line.to_owned(),
    }
}

fn matches(expected: &str, line: &Line) -> bool {
    expected
        .strip_suffix(WILDCARD)
        .map_or(expected == line.text, |start| {
            line.text.starts_with(start) || line.text == start.trim_end()
        })
}

/// Wildcards split `expected` into runs, which must match in order. The first run is anchored to
/// the start, and the last to the end.
fn all_match(expected: &[&str], mut lines: &[Line]) -> bool {
    let fits = |run: &[&str], lines: &[Line]| {
        run.len() == lines.len() && run.iter().zip(lines).all(|(a, b)| matches(a, b))
    };
    let runs: Vec<_> = expected.split(|line| *line == WILDCARD).collect();
    let [first, middle @ .., last] = runs.as_slice() else {
        return fits(expected, lines);
    };
    let ends = lines.split_off(..first.len()).zip(
        lines
            .len()
            .checked_sub(last.len())
            .and_then(|at| lines.split_off(at..)),
    );
    ends.is_some_and(|(head, tail)| fits(first, head) && fits(last, tail))
        && middle.iter().filter(|run| !run.is_empty()).all(|run| {
            let found = lines
                .windows(run.len())
                .position(|window| fits(run, window));
            found
                .inspect(|at| lines = &lines[at + run.len()..])
                .is_some()
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_crash_report_loses_its_line_number() {
        for (kept, cut) in [
            ("thread 'main' panicked at src/lib.rs:", "12:9:"),
            ("  File \"/0/app.py\", line ", "7, in add"),
            ("\t/src/main.go:", "3 +0x4"),
            ("add@app.js:", "4:11"),
            ("Assertion failed: a (service.c:", " add: 9)"),
        ] {
            let line = without_line_number(&format!("[calc] stderr: {kept}{cut}"));
            assert_eq!(line, format!("[calc] stderr: {kept}..."));
        }
        for line in [
            "[calc] stdout: lib.rs:12",
            "[calc] stderr: lib.rs: no",
            "[calc] stderr: config.js:3: unknown key",
            "-> \"a.c:1\"",
        ] {
            assert_eq!(without_line_number(line), line);
        }
    }

    #[test]
    fn wildcards_match_lines_and_the_ends_of_lines() {
        let lines = ["one", "two", "three"].map(Line::new);
        let cases = [
            ("one,two,three", true),
            ("one,two", false),
            ("one,two,three,four", false),
            ("...", true),
            ("...,...", true),
            ("one,...,three", true),
            ("one,...,two,three", true),
            ("one,two,...,two,three", false),
            ("...,two,...", true),
            ("...,two", false),
            ("...,three,...,two,...", false),
            ("...,two,...,two,...", false),
            ("o...,t...,three ...", true),
            ("o...,...,x...", false),
        ];
        for (expected, fits) in cases {
            assert_eq!(
                all_match(&expected.split(',').collect::<Vec<_>>(), &lines),
                fits,
                "{expected}"
            );
        }
    }
}
