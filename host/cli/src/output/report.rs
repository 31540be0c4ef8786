//! Formats errors. A problem in a file gets a source snippet, and any other error gets a line.

use std::fmt::{self, Display};

use bindery::{Problem, Problems, visible};
use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode,
};

use super::terminal;
use super::terminal::{ERROR, styled};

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
    let (cause, help) = text.split_once("\nhelp: ").unwrap_or((&text, ""));
    let mut report = format!("{} {cause}", label(colour));
    for line in snippet(problem, colour).unwrap_or_default().lines() {
        // Keep only the snippet's lines, and skip the empty heading that miette puts first.
        if line.contains(['│', '·', '╭', '╰']) {
            report += &format!("\n{line}");
        }
    }
    if !help.is_empty() {
        report += &format!("\n  help: {help}");
    }
    report
}

fn label(colour: bool) -> String {
    styled("error:", ERROR, colour)
}

fn snippet(problem: &Problem, colour: bool) -> Option<String> {
    let name = visible(&problem.path()?.to_string_lossy()).into_owned();
    let diagnostic = Snippet {
        source: NamedSource::new(name, problem.source_text()?),
        label: LabeledSpan::underline(problem.span()?),
    };
    let around = diagnostic
        .source
        .read_span(diagnostic.label.inner(), 1, 1)
        .ok()?;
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
    handler.render_report(&mut snippet, &diagnostic).ok()?;
    Some(snippet)
}

/// A problem's source location without its message, which miette would wrap and repeat.
#[derive(Debug)]
struct Snippet {
    source: NamedSource<String>,
    label: LabeledSpan,
}

impl Display for Snippet {
    fn fmt(&self, _: &mut fmt::Formatter) -> fmt::Result {
        Ok(())
    }
}

impl std::error::Error for Snippet {}

impl Diagnostic for Snippet {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.source)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(self.label.clone())))
    }
}
