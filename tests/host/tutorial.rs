//! Follows both parts of the tutorial as a reader would, and builds the README's service.
//!
//! A `console` block holds commands, each above its output. Any other block is an edit, which the
//! sentence before it describes in one of the forms that [`Reader::edit`] knows.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::{Cli, PATIENCE, Running, in_repo};
use crate::templates::{RustBuilds, console_commands, shell};

/// The commands that only look at the host, and so can be repeated until it has caught up.
const QUERIES: [&str; 3] = ["bindery ps", "bindery dump", "bindery logs"];

/// How often a query is repeated.
const POLL: Duration = Duration::from_millis(50);

/// A fenced block of a Markdown page.
struct Block<'a> {
    /// The last line of prose before it.
    lead: &'a str,
    language: &'a str,
    text: &'a str,
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let parts: Vec<_> = page.split("```").collect();
    let blocks = parts.chunks_exact(2).map(|pair| {
        let (language, text) = pair[1].split_once('\n').unwrap();
        Block {
            lead: pair[0].trim_end().lines().last().unwrap_or_default(),
            language,
            text,
        }
    });
    blocks.collect()
}

/// Someone with two terminals, who does what a page says.
struct Reader {
    /// The `bindery serve` in the second terminal.
    host: Option<Running>,
    /// The first terminal's working folder.
    folder: PathBuf,
    cli: Cli,
    builds: RustBuilds,
}

impl Reader {
    fn new() -> Self {
        let cli = Cli::new();
        Self {
            host: None,
            folder: cli.dir().to_owned(),
            cli,
            builds: RustBuilds::acquire(),
        }
    }

    /// Types a command, and checks that it prints what is `shown`.
    fn enter(&mut self, line: &str, shown: &str) {
        if let Some(folder) = line.strip_prefix("cd ") {
            self.folder.push(folder);
        } else if line == "bindery serve" {
            self.host = Some(self.cli.serve(&[]));
        } else {
            self.run(line, shown);
        }
    }

    fn run(&self, line: &str, shown: &str) {
        let fails = |line: &str| line.starts_with("error: ") || line.starts_with("FAILED ");
        let code = i32::from(shown.lines().any(fails));
        let mut command = shell(self.cli.dir(), &format!("{line} 2>&1"));
        command
            .current_dir(&self.folder)
            .envs(self.builds.variables.clone())
            .env("CARGO_TERM_QUIET", "true");

        let deadline = Instant::now() + PATIENCE;
        loop {
            let output = command.output().unwrap();
            let printed = String::from_utf8_lossy(&output.stdout);
            if output.status.code() == Some(code) && is_shown_by(&printed, shown) {
                return;
            }
            assert!(
                QUERIES.iter().any(|it| line.starts_with(it)) && Instant::now() < deadline,
                "`{line}` should exit with {code} and print:\n{shown}\n\nIt gave {}:\n{printed}",
                output.status
            );
            std::thread::sleep(POLL);
        }
    }

    /// Puts `text` where the sentence `lead` says.
    fn edit(&self, lead: &str, text: &str) {
        let parts: Vec<_> = lead.split('`').collect();
        match parts[..] {
            [.., file, ", add this below the line with ", marker, ":"] => {
                self.replace_line(file, marker, |line| format!("{line}{text}"));
            }
            [.., file, ", replace the line with ", marker, " by:"] => {
                self.replace_line(file, marker, |_| text.to_owned());
            }
            [.., words, file, ":"] if words.ends_with("Save this one as ") => {
                fs::write(self.folder.join(file), text).unwrap();
            }
            _ => panic!("this does not say where its block goes: {lead}"),
        }
    }

    fn replace_line(&self, file: &str, marker: &str, new: impl Fn(&str) -> String) {
        let path = self.folder.join(file);
        let old = fs::read_to_string(&path).unwrap();
        let lines: Vec<_> = (old.split_inclusive('\n'))
            .filter(|line| line.contains(marker))
            .collect();
        let [line] = lines[..] else {
            panic!("{file} should have one line with `{marker}`:\n{old}");
        };
        fs::write(path, old.replacen(line, &new(line), 1)).unwrap();
    }
}

/// Whether `listing` shows `printed`, apart from times, sizes and spacing.
/// A line `...` in the listing stands for any number of lines.
fn is_shown_by(printed: &str, listing: &str) -> bool {
    fn matches(printed: &[String], listing: &[String]) -> bool {
        match listing {
            [] => printed.is_empty(),
            [gap, rest @ ..] if gap == "..." => {
                (0..=printed.len()).any(|skipped| matches(&printed[skipped..], rest))
            }
            [line, rest @ ..] => printed.first() == Some(line) && matches(&printed[1..], rest),
        }
    }
    let lines = |text: &str| text.lines().map(without_measurements).collect::<Vec<_>>();
    matches(&lines(printed), &lines(listing))
}

/// Masks the words that differ between runs, such as `0.015123`, `1.1`, `17ms`, `2.0s` and `1m05s`.
/// Counts, versions and the whole seconds of a simulated clock stay.
fn without_measurements(line: &str) -> String {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
    let is_measurement = |word: &str| {
        let parts = word
            .strip_suffix('s')
            .unwrap_or(word)
            .split_once(['.', 'm']);
        word.strip_suffix("ms").is_some_and(is_number)
            || parts.is_some_and(|(large, small)| is_number(large) && is_number(small))
    };
    let words = line.split_whitespace();
    let words = words.map(|word| if is_measurement(word) { "#" } else { word });
    words.collect::<Vec<_>>().join(" ")
}

/// Gives what its host printed.
fn follow(page: &str) -> String {
    let page = fs::read_to_string(in_repo(page)).unwrap();
    let mut reader = Reader::new();
    for block in blocks(&page) {
        if block.language == "console" {
            for (line, shown) in console_commands(block.text) {
                reader.enter(&line, &shown);
            }
        } else {
            reader.edit(block.lead, block.text);
        }
    }
    let host = reader.host.take().expect("the tutorial starts a host");
    host.stop(Signal::INT).expect_code(0).stderr
}

#[test]
fn the_tutorial_works() {
    assert!(follow("docs/tutorial.md").contains("attempt to divide by zero"));
}

#[test]
fn the_tutorials_second_part_works() {
    let printed = follow("docs/tutorial-2.md");
    assert!(!printed.contains("died"), "{printed}");
}

#[test]
fn the_readmes_service_builds_and_answers() {
    let page = fs::read_to_string(in_repo("README.md")).unwrap();
    let blocks = blocks(&page);
    let service = blocks.iter().find(|it| it.text.contains("impl Service"));

    let mut reader = Reader::new();
    reader.enter("bindery new --lang rust calc", "...");
    reader.enter("cd calc", "");
    fs::write(reader.folder.join("src/lib.rs"), service.unwrap().text).unwrap();
    // The README has no client, so the template's activity must go.
    let path = reader.folder.join("bindery.toml");
    let manifest = fs::read_to_string(&path).unwrap();
    fs::write(path, manifest.split_once("[[activity]]").unwrap().0).unwrap();
    reader.enter(
        "bindery call --build --load . com.example.calc/compute 'add(40, 2)'",
        "...\n42",
    );
}

#[test]
fn a_listing_may_differ_only_in_measurements_and_gaps() {
    assert!(is_shown_by("a\nb\n 0.25  up 1m05s\n", "...\n0.5 up 17ms"));
    for (printed, listing) in [
        ("41", "42"),
        ("calc 0.1.0", "calc 0.2.0"),
        ("restarts in 4s", "restarts in 1s"),
        ("a\nb", "a"),
        ("a", "a\nb"),
        ("b\na", "...\na\n...\nb\n..."),
    ] {
        assert!(!is_shown_by(printed, listing), "{printed:?}, {listing:?}");
    }
}
