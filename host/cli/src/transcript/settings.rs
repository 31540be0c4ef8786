//! The operator's config, from the `config` and `grant` commands at the top of a transcript.

use std::path::Path;

use bindery::{Config, Problem};

use super::Result;
use super::command::Command;
use super::names::Names;
use super::script::Step;

pub fn config(steps: &[Step], folder: &Path, names: &Names) -> Result<Config> {
    let is_setting = |step: &&Step| matches!(step.command, Command::Config | Command::Grant { .. });
    let mut body = steps
        .iter()
        .skip_while(|step| is_setting(step) || matches!(step.command, Command::Show { .. }));
    if let Some(late) = body.find(is_setting) {
        return Err(Problem::at(late.span.clone(), "the host is running by now")
            .with_help("move this above the first `load`"));
    }
    let mut configs = steps
        .iter()
        .filter(|step| matches!(step.command, Command::Config));
    let config = configs
        .next()
        .map(|step| parse(step, folder))
        .transpose()?
        .unwrap_or_default();
    if let Some(second) = configs.next() {
        return Err(
            Problem::at(second.span.clone(), "this is a second `config`")
                .with_help("move its lines to the first"),
        );
    }
    Ok(with_grants(config, steps, names))
}

/// The config that a `reload` among `steps` gives. Without TOML, it has only the `grant`s.
pub fn reloaded(step: &Step, steps: &[Step], folder: &Path, names: &Names) -> Result<Config> {
    let config = (!step.toml.is_empty()).then(|| parse(step, folder));
    Ok(with_grants(
        config.transpose()?.unwrap_or_default(),
        steps,
        names,
    ))
}

fn with_grants(mut config: Config, steps: &[Step], names: &Names) -> Config {
    for step in steps {
        if let Command::Grant {
            package,
            permission,
        } = &step.command
        {
            config.grant(names.full(&package.text), &permission.text);
        }
    }
    config
}

fn parse(step: &Step, folder: &Path) -> Result<Config> {
    if step.toml.is_empty() {
        return Err(Problem::at(step.span.clone(), "the config is missing")
            .with_help("write its lines below, each after `|`"));
    }
    let parsed = Config::parse_in(&step.toml.text, folder);
    parsed.map_err(|problems| {
        let problem = problems.iter().next().expect("there is always one");
        problem.clone().moved_to(
            problem
                .span()
                .map_or(step.span.clone(), |span| step.toml.transcript_span(span)),
        )
    })
}

/// Replaces anything that could be a secret in a `config` with `*`, and keeps all byte offsets.
pub fn redact(text: &str) -> String {
    let is_toml = |line: &&str| line.trim_start().starts_with('|');
    let is_command = |line: &&str| line.starts_with(|c: char| c.is_alphabetic());
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let mut shown = String::with_capacity(text.len());
    for step in lines.chunk_by(|_, next| !is_command(next)) {
        // Manifests have no secrets. Any other command's TOML may be a mistyped `config`.
        if ["load", "update"].iter().any(|it| step[0].starts_with(it)) {
            shown.extend(step.iter().map(|line| match is_toml(line) {
                true => (*line).to_owned(),
                false => without_value(line),
            }));
            continue;
        }
        let toml = step.iter().copied().filter(is_toml);
        let toml: String = toml.map(|line| line.replacen('|', " ", 1)).collect();
        let redacted = Config::redact(&toml);
        let mut redacted = redacted.split_inclusive('\n');
        for line in step {
            match line.find('|').filter(|_| is_toml(line)) {
                Some(bar) => {
                    let rest = redacted.next().and_then(|it| it.get(bar + 1..));
                    shown.extend([&line[..=bar], rest.unwrap_or_default()]);
                }
                None => shown.push_str(&without_value(line)),
            }
        }
    }
    shown
}

/// Hides the value in a line of TOML that has lost its `|`, or has been commented out.
fn without_value(line: &str) -> String {
    let is_key = |key: &str| !key.trim_matches(['#', '|', ' ', '\t']).contains(' ');
    match line.split_once('=').filter(|(key, _)| is_key(key)) {
        Some((key, value)) => {
            let hidden = value.bytes().map(|it| if it == b'\n' { '\n' } else { '*' });
            key.chars().chain(['=']).chain(hidden).collect()
        }
        None => line.to_owned(),
    }
}
