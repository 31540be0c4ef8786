//! How errors look: a problem in a file gets a snippet, and anything else a line.

use std::fmt::{self, Display};

use bindery::{Problem, Problems, visible};
use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode,
};

use super::terminal;
use super::terminal::{ERROR, painted};

/// A longer snippet would bury the message.
const MAX_SNIPPET_LEN: usize = 2000;

pub fn error(error: &anyhow::Error, colour: bool) -> String {
    let found: Vec<&Problem> = match (error.downcast_ref(), error.downcast_ref::<Problems>()) {
        (Some(bindery::Error::Load(found)), _) | (_, Some(found)) => found.iter().collect(),
        _ => error.downcast_ref().into_iter().collect(),
    };
    if found.is_empty() {
        let lines: Vec<_> = format!("{error:#}")
            .lines()
            .map(|line| visible(line).into_owned())
            .collect();
        return format!("{} {}", label(colour), lines.join("\n  "));
    }
    problems(found, colour)
}

pub fn problems<'a>(found: impl IntoIterator<Item = &'a Problem>, colour: bool) -> String {
    let reports: Vec<_> = found.into_iter().map(|it| problem(it, colour)).collect();
    reports.join("\n\n")
}

/// Shows a problem that does not stop the command.
pub fn warn(problem: &Problem) {
    terminal::warn(problem.to_string().replacen("\nhelp: ", "\n  help: ", 1));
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
    let name = visible(&problem.path()?.to_string_lossy()).into_owned();
    let place = Place {
        source: NamedSource::new(name, problem.source_text()?),
        label: LabeledSpan::underline(problem.span()?),
    };
    let around = place.source.read_span(place.label.inner(), 1, 1).ok()?;
    if around.data().len() > MAX_SNIPPET_LEN {
        return None;
    }
    let theme = if colour {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::unicode_nocolor()
    };
    let mut snippet = String::new();
    let handler = GraphicalReportHandler::new_themed(theme);
    handler.render_report(&mut snippet, &place).ok()?;
    Some(snippet)
}

/// A problem's place alone, so that its words are neither wrapped nor repeated.
#[derive(Debug)]
struct Place {
    source: NamedSource<String>,
    label: LabeledSpan,
}

impl Display for Place {
    fn fmt(&self, _: &mut fmt::Formatter) -> fmt::Result {
        Ok(())
    }
}

impl std::error::Error for Place {}

impl Diagnostic for Place {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.source)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(self.label.clone())))
    }
}
