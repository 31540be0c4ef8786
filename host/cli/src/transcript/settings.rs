//! The operator's config, from the `config` and `grant` commands at the top of a transcript.

use std::path::Path;

use bindery::Config;

use super::command::Command;
use super::mistake::{Mistake, Result};
use super::names::Names;
use super::script::Step;

pub fn config(steps: &[Step], folder: &Path, names: &Names) -> Result<Config> {
    let is_setting = |step: &&Step| matches!(step.command, Command::Config | Command::Grant { .. });
    let mut body = steps
        .iter()
        .skip_while(|step| is_setting(step) || matches!(step.command, Command::Show { .. }));
    if let Some(late) = body.find(is_setting) {
        return Err(Mistake::new(
            late.span.clone(),
            "the host is running by now",
            "move this above the first `load`",
        ));
    }
    let mut configs = steps
        .iter()
        .filter(|step| matches!(step.command, Command::Config));
    let mut config = configs
        .next()
        .map(|step| parse(step, folder))
        .transpose()?
        .unwrap_or_default();
    if let Some(second) = configs.next() {
        return Err(Mistake::new(
            second.span.clone(),
            "this is a second `config`",
            "move its lines to the first",
        ));
    }
    for step in steps {
        if let Command::Grant {
            package,
            permission,
        } = &step.command
        {
            config.grant(names.full(&package.text), &permission.text);
        }
    }
    Ok(config)
}

fn parse(step: &Step, folder: &Path) -> Result<Config> {
    if step.toml.is_empty() {
        return Err(Mistake::new(
            step.span.clone(),
            "the config is missing",
            "write its lines below, each after `|`",
        ));
    }
    let parsed = Config::parse_in(&step.toml.text, folder);
    parsed.map_err(|problems| {
        let problem = problems.iter().next().expect("there is always one");
        Mistake::moved(
            problem,
            problem
                .span()
                .map_or(step.span.clone(), |span| step.toml.place(span)),
        )
    })
}
