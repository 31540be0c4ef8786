//! How errors look: a problem in a file gets a snippet, and anything else a line.

use std::fmt::{self, Display};

use bindery::{Problem, Problems};
use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, SourceCode};

use crate::terminal::{ERROR, painted, printable};

/// A longer snippet would bury the message.
const LONGEST_SNIPPET: usize = 2000;

pub fn error(error: &anyhow::Error, colour: bool) -> String {
    let found: Vec<&Problem> = match (error.downcast_ref(), error.downcast_ref::<Problems>()) {
        (Some(bindery::Error::Load(found)), _) | (_, Some(found)) => found.iter().collect(),
        _ => error.downcast_ref().into_iter().collect(),
    };
    if found.is_empty() {
        let lines: Vec<_> = format!("{error:#}").lines().map(printable).collect();
        return format!("{} {}", label(colour), lines.join("\n  "));
    }
    problems(found, colour)
}

pub fn problems<'a>(found: impl IntoIterator<Item = &'a Problem>, colour: bool) -> String {
    let reports: Vec<_> = found.into_iter().map(|it| problem(it, colour)).collect();
    reports.join("\n\n")
}

fn problem(problem: &Problem, colour: bool) -> String {
    let text = problem.to_string();
    let (cause, cure) = text.split_once("\nhelp: ").unwrap_or((&text, ""));
    let mut report = format!("{} {cause}", label(colour));
    for line in snippet(problem, colour).unwrap_or_default().lines() {
        // The first lines are an empty heading.
        if line.contains(['│', '·', '╭', '╰']) {
            report += &format!("\n{line}");
        }
    }
    if !cure.is_empty() {
        report += &format!("\n  help: {cure}");
    }
    report
}

fn label(colour: bool) -> String {
    painted("error:", ERROR, colour)
}

fn snippet(problem: &Problem, colour: bool) -> Option<String> {
    let span = problem.labels()?.next()?;
    let around = problem.source_code()?.read_span(span.inner(), 1, 1).ok()?;
    if around.data().len() > LONGEST_SNIPPET {
        return None;
    }
    let theme = if colour {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::unicode_nocolor()
    };
    let mut snippet = String::new();
    let handler = GraphicalReportHandler::new_themed(theme);
    handler.render_report(&mut snippet, &Place(problem)).ok()?;
    Some(snippet)
}

/// A problem's place alone, so that its words are neither wrapped nor repeated.
#[derive(Debug)]
struct Place<'a>(&'a Problem);

impl Display for Place<'_> {
    fn fmt(&self, _: &mut fmt::Formatter) -> fmt::Result {
        Ok(())
    }
}

impl std::error::Error for Place<'_> {}

impl Diagnostic for Place<'_> {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.0.source_code()
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        self.0.labels()
    }
}
