//! Which events a transcript shows.

use super::Result;
use super::names::Names;
use super::words::Words;

/// Each kind of event, and whether it is shown by default.
const KINDS: &[(&str, bool)] = &[
    ("on-application-create", false),
    ("on-create", true),
    ("on-bind", true),
    ("on-unbind", true),
    ("on-rebind", true),
    ("on-start-command", true),
    ("on-destroy", true),
    ("on-service-connected", true),
    ("on-service-disconnected", true),
    ("on-null-binding", true),
    ("on-binding-died", true),
    ("on-binder-died", true),
    ("on-binder-released", false),
    ("on-timer", true),
    ("connections", true),
    ("output", true),
    ("logs", true),
    ("http", true),
    ("exits", true),
    ("deaths", true),
    ("restarts", true),
    ("leaks", true),
    ("refusals", true),
    ("spawns", false),
    ("requests", false),
    ("records", false),
    ("calls", false),
    (WARNINGS, false),
    (REASONS, false),
];
/// Stands for each kind that begins with `on-`.
const CALLBACKS: &str = "callbacks";
const ALL: &str = "all";
/// The wording of reasons may change between releases, so `all` does not include them.
pub const REASONS: &str = "reasons";
/// Later releases may add warnings, so `all` does not include them either.
pub const WARNINGS: &str = "warnings";

/// What `show` and `hide` take.
#[derive(Clone)]
pub enum Topic {
    Kind(String),
    /// Everything under this label.
    Process(String),
}

impl Topic {
    pub fn parse(words: &mut Words) -> Result<Self> {
        let word = words.require("the topic")?;
        if let Some(label) = word.text.strip_prefix('[') {
            let mut label = label.to_owned();
            while !label.ends_with(']') {
                label = format!("{label} {}", words.require("the `]`")?.text);
            }
            label.pop();
            return Ok(Self::Process(label));
        }
        let kinds = KINDS.iter().map(|(kind, _)| *kind).chain([CALLBACKS, ALL]);
        match kinds.clone().any(|kind| word.is(kind)) {
            true => Ok(Self::Kind(word.text)),
            false => Err(word.unknown("kind of event", kinds)),
        }
    }
}

pub struct Filter {
    hidden_kinds: Vec<&'static str>,
    hidden_processes: Vec<String>,
}

impl Default for Filter {
    fn default() -> Self {
        let hidden = KINDS
            .iter()
            .filter(|(_, shown)| !shown)
            .map(|(kind, _)| *kind);
        Self {
            hidden_kinds: hidden.collect(),
            hidden_processes: Vec::new(),
        }
    }
}

impl Filter {
    pub fn set(&mut self, topic: &Topic, shown: bool, names: &Names) {
        match topic {
            Topic::Process(label) => {
                let label = names.short_label(label);
                self.hidden_processes.retain(|hidden| *hidden != label);
                self.hidden_processes.extend((!shown).then_some(label));
            }
            Topic::Kind(name) => {
                let is_meant = |kind: &str| {
                    name == kind
                        || (name == ALL && ![REASONS, WARNINGS].contains(&kind))
                        || (name == CALLBACKS && kind.starts_with("on-"))
                };
                self.hidden_kinds.retain(|kind| !is_meant(kind));
                if !shown {
                    self.hidden_kinds.extend(
                        KINDS
                            .iter()
                            .map(|(kind, _)| *kind)
                            .filter(|kind| is_meant(kind)),
                    );
                } else if name == ALL {
                    self.hidden_processes.clear();
                }
            }
        }
    }

    pub fn shows(&self, kind: &str) -> bool {
        !self.hidden_kinds.contains(&kind)
    }

    pub fn shows_process(&self, label: &str) -> bool {
        self.hidden_processes.iter().all(|hidden| hidden != label)
    }
}
