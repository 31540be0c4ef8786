use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, ensure};
use bindery::visible;
use clap::Args;
use similar::TextDiff;
use walkdir::{DirEntry, WalkDir};

use crate::output::exit::Exit;
use crate::output::{report, rewrite, terminal};
use crate::transcript;
use crate::transcript::{Mismatch, Outcome};

const EXTENSION: &str = "transcript";
/// Folders that hold build output and dependencies.
const SKIPPED: [&str; 2] = ["target", "node_modules"];

/// Play transcripts on a simulated clock, and compare their events with those expected
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery test\n  bindery test calc/calc.transcript --bless")]
pub struct Test {
    /// Transcripts, or folders to search for *.transcript
    #[arg(value_name = "FILE", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Rewrite each transcript with the events that came
    #[arg(long)]
    bless: bool,
}

impl Test {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        // Each transcript has a runtime of its own, which cannot start inside this one.
        tokio::task::spawn_blocking(move || self.run_all()).await?
    }

    fn run_all(&self) -> anyhow::Result<ExitCode> {
        let files = self.files()?;
        let mut failed = 0;
        for file in &files {
            let verdict = match self.run_one(file) {
                Ok(verdict) => verdict,
                Err(error) if error.is::<Exit>() => return Err(error),
                Err(error) => {
                    terminal::say(report::error(&error, terminal::has_colour()));
                    Verdict::Failed
                }
            };
            failed += usize::from(verdict == Verdict::Failed);
            terminal::print(format_args!("{:<7} {}", verdict.word(), shown(file)))?;
        }
        terminal::print(format_args!(
            "{} passed, {failed} failed",
            files.len() - failed
        ))?;
        Ok(if failed == 0 {
            ExitCode::SUCCESS
        } else {
            ExitCode::FAILURE
        })
    }

    fn files(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for path in &self.paths {
            if !path.is_dir() {
                files.push(path.clone());
                continue;
            }
            let before = files.len();
            search(path, &mut files)?;
            ensure!(
                files.len() > before,
                "there is no *.{EXTENSION} file in {}",
                path.display()
            );
        }
        Ok(files)
    }

    fn run_one(&self, file: &Path) -> anyhow::Result<Verdict> {
        let Outcome { mismatch, problem } = transcript::run(file)?;
        if let Some(mismatch) = &mismatch {
            print_diff(file, mismatch)?;
        }
        if let Some(problem) = problem {
            return Err(problem.into());
        }
        let Some(mismatch) = mismatch else {
            return Ok(Verdict::Passed);
        };
        if !self.bless {
            return Ok(Verdict::Failed);
        }
        rewrite::save_in_same_encoding(file, &mismatch.expected, &mismatch.actual)
            .with_context(|| format!("cannot rewrite {}", file.display()))?;
        Ok(Verdict::Blessed)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Passed,
    Blessed,
    Failed,
}

impl Verdict {
    fn word(self) -> &'static str {
        match self {
            Self::Passed => "ok",
            Self::Blessed => "blessed",
            Self::Failed => "FAILED",
        }
    }
}

/// Symlinks to folders are not followed, since they may form a cycle.
fn search(folder: &Path, found: &mut Vec<PathBuf>) -> anyhow::Result<()> {
    let is_searched = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        !name.starts_with('.') && !SKIPPED.contains(&&*name)
    };
    let walk = WalkDir::new(folder).min_depth(1).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(is_searched) {
        let entry = entry.map_err(|error| anyhow!("cannot search for transcripts: {error}"))?;
        let extension = entry.path().extension().unwrap_or_default();
        if extension.eq_ignore_ascii_case(EXTENSION) && !entry.file_type().is_dir() {
            found.push(entry.into_path());
        }
    }
    Ok(())
}

fn print_diff(file: &Path, mismatch: &Mismatch) -> anyhow::Result<()> {
    let file = shown(file);
    let [expected, actual] =
        [&mismatch.expected, &mismatch.actual].map(|it| transcript::redact(it));
    let diff = TextDiff::from_lines(&expected, &actual);
    let diff = diff
        .unified_diff()
        .header(&format!("{file} (expected)"), &format!("{file} (actual)"))
        .to_string();
    for line in diff.lines() {
        let parts: Vec<_> = line.split('\t').map(visible).collect();
        terminal::print(parts.join("\t"))?;
    }
    mismatch
        .reasons
        .iter()
        .try_for_each(|reason| terminal::print(format_args!("note: {}", visible(reason))))
}

fn shown(file: &Path) -> String {
    visible(&file.strip_prefix(".").unwrap_or(file).to_string_lossy()).into_owned()
}
