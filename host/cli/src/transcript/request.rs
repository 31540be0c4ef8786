//! An intent, as a command writes it.

use bindery::Intent;

use super::Result;
use super::names::Names;
use super::words::{Word, suggest};

/// The parts of an intent. The target's package may still be a short name.
pub struct Request {
    target: Option<Word>,
    pub user: Option<u32>,
    fields: Vec<Box<dyn Fn(Intent) -> Intent>>,
}

impl Request {
    pub fn new(target: Option<Word>) -> Self {
        Self {
            target,
            user: None,
            fields: Vec::new(),
        }
    }

    /// Applies one `KEY=VALUE`.
    pub fn set(&mut self, word: &Word) -> Result<()> {
        const KEYS: [&str; 9] = [
            "action",
            "category",
            "data",
            "mime-type",
            "user",
            "text.NAME",
            "integer.NAME",
            "real.NAME",
            "boolean.NAME",
        ];
        let (key, text) = word.option().unwrap_or_default();
        let text = text.to_owned();
        match (key, key.split_once('.')) {
            ("user", _) => self.user = Some(word.value("a user's number")?),
            ("action", _) => self.add(move |intent| intent.action(&text)),
            ("category", _) => self.add(move |intent| intent.category(&text)),
            ("data", _) => self.add(move |intent| intent.data(&text)),
            ("mime-type", _) => self.add(move |intent| intent.mime_type(&text)),
            (_, Some(("text", name))) => self.add_extra(name, text),
            (_, Some(("integer", name))) => {
                self.add_extra(name, word.value::<i64>("a whole number")?)
            }
            (_, Some(("real", name))) => self.add_extra(name, word.value::<f64>("a number")?),
            (_, Some(("boolean", name))) => {
                self.add_extra(name, word.value::<bool>("`true` or `false`")?)
            }
            _ => {
                let help = suggest(key, KEYS);
                return Err(word.problem(format!("an intent has no `{key}`"), help));
            }
        }
        Ok(())
    }

    fn add(&mut self, field: impl Fn(Intent) -> Intent + 'static) {
        self.fields.push(Box::new(field));
    }

    fn add_extra(&mut self, name: &str, value: impl Into<bindery::Extra>) {
        let (name, value) = (name.to_owned(), value.into());
        self.add(move |intent| intent.extra(&name, value.clone()));
    }

    pub fn intent(&self, names: &Names) -> Intent {
        let target = self
            .target
            .as_ref()
            .map(|target| Intent::from(names.full(&target.text)));
        self.fields
            .iter()
            .fold(target.unwrap_or_default(), |intent, field| field(intent))
    }
}
