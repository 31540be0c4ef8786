//! Walking a TOML file and noting every problem in it, rather than stopping at the first.
//!
//! A method that gives `None` for a value that is present has already noted why.

use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use toml::de::{DeString, DeTable, DeValue};

pub(crate) use super::shape::Shape;
use super::{syntax, units};
use crate::model::{Problem, Problems, Source, Spanned, quoted};

/// With more problems, this is probably the wrong kind of file, and they would bury the first.
const MAX_PROBLEMS: usize = 100;

/// Runs `walk` on the top level of `source`. `shapes` holds all its tables, the top level first.
pub(crate) fn read<T>(
    source: &Source,
    shapes: &'static [&'static Shape],
    walk: impl FnOnce(Table<'_>) -> T,
) -> Result<T, Problems> {
    let reader = Reader {
        source,
        shapes,
        problems: RefCell::default(),
    };
    let entries = syntax::parse(source, MAX_PROBLEMS + 1).unwrap_or_else(|problems| {
        reader.problems.replace(problems);
        DeTable::new()
    });
    // Stop at syntax errors, since problems found in a partly parsed file would mislead.
    reader.finish()?;
    let value = walk(Table::new(&reader, &entries, 0..0, shapes[0]));
    reader.finish().map(|()| value)
}

struct Reader<'a> {
    source: &'a Source,
    shapes: &'static [&'static Shape],
    problems: RefCell<Vec<Problem>>,
}

impl Reader<'_> {
    fn note(&self, span: Range<usize>, problem: impl FnOnce() -> Problem) {
        let mut problems = self.problems.borrow_mut();
        if problems.len() <= MAX_PROBLEMS {
            problems.push(problem().located(self.source, span));
        }
    }

    fn finish(&self) -> Result<(), Problems> {
        let mut problems = self.problems.take();
        problems.sort_by_key(Problem::offset);
        if problems.len() > MAX_PROBLEMS {
            let message = format!("only {MAX_PROBLEMS} of this file's problems are shown");
            problems[MAX_PROBLEMS] = Problem::in_file(self.source.path(), message);
        }
        Problems::check(problems)
    }
}

/// A table whose unknown keys have been noted.
pub(crate) struct Table<'a> {
    reader: &'a Reader<'a>,
    entries: &'a DeTable<'a>,
    span: Range<usize>,
    shape: &'static Shape,
}

impl<'a> Table<'a> {
    fn new(
        reader: &'a Reader<'a>,
        entries: &'a DeTable<'a>,
        span: Range<usize>,
        shape: &'static Shape,
    ) -> Self {
        for (key, value) in entries.iter().filter(|(key, _)| !shape.has(key.get_ref())) {
            let is_table = value.get_ref().is_table();
            reader.note(key.span(), || {
                shape.unknown_key(key.get_ref(), is_table, reader.shapes)
            });
        }
        Self {
            reader,
            entries,
            span,
            shape,
        }
    }

    pub(crate) fn get(&self, key: &str) -> Option<Value<'a>> {
        debug_assert!(self.shape.has(key), "`{key}` is missing from its shape");
        self.entries
            .get_key_value(key)
            .map(|entry| Value::new(self.reader, entry))
    }

    /// Whether the key is there, if only under a misspelling that was already noted.
    pub(crate) fn mentions(&self, key: &str) -> bool {
        self.entries
            .keys()
            .any(|written| self.shape.meant(written.get_ref()) == Some(key))
    }

    /// Like `get`, but notes an absent key, offering `example` as the text to add.
    pub(crate) fn require(&self, key: &str, example: &str) -> Option<Value<'a>> {
        if !self.mentions(key) {
            self.refuse(
                format!("{} has no `{key}`", self.shape.name),
                format!("add {example}"),
            );
        }
        self.get(key)
    }

    pub(crate) fn refuse(&self, message: impl Into<String>, help: impl Into<String>) {
        self.reader
            .note(self.span.clone(), || Problem::new(message).with_help(help));
    }

    /// A boolean that is false unless stated.
    pub(crate) fn flag(&self, key: &str) -> bool {
        self.get(key)
            .and_then(|value| value.boolean())
            .unwrap_or(false)
    }

    /// The valid items of a list. An absent key gives an empty list.
    pub(crate) fn list<T>(&self, key: &str, item: impl FnMut(Value<'a>) -> Option<T>) -> Vec<T> {
        self.get(key)
            .map(|value| value.list(item))
            .unwrap_or_default()
    }

    /// The valid entries of a table whose keys the user chooses. An absent key gives none.
    pub(crate) fn map<T>(&self, key: &str, entry: impl FnMut(Value<'a>) -> Option<T>) -> Vec<T> {
        let entries = self
            .get(key)
            .and_then(|value| value.expect("a table", DeValue::as_table));
        let values = entries
            .into_iter()
            .flatten()
            .map(|pair| Value::new(self.reader, pair));
        values.filter_map(entry).collect()
    }
}

/// A value, and the key under which it or its list stands.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    reader: &'a Reader<'a>,
    key: &'a toml::Spanned<DeString<'a>>,
    value: &'a toml::Spanned<DeValue<'a>>,
    in_list: bool,
}

impl<'a> Value<'a> {
    fn new(
        reader: &'a Reader<'a>,
        (key, value): (
            &'a toml::Spanned<DeString<'a>>,
            &'a toml::Spanned<DeValue<'a>>,
        ),
    ) -> Self {
        Self {
            reader,
            key,
            value,
            in_list: false,
        }
    }

    pub(crate) fn refuse(&self, message: impl Into<String>, help: impl Into<String>) {
        self.reader
            .note(self.value.span(), || Problem::new(message).with_help(help));
    }

    pub(crate) fn refuse_key(&self, message: impl Into<String>, help: impl Into<String>) {
        self.reader
            .note(self.key.span(), || Problem::new(message).with_help(help));
    }

    pub(crate) fn key<T>(&self, check: fn(&str) -> Result<T, Problem>) -> Option<Spanned<T>> {
        self.accept(self.key.span(), check(self.key.get_ref()))
    }

    pub(crate) fn spanned<T>(
        &self,
        check: impl FnOnce(&str) -> Result<T, Problem>,
    ) -> Option<Spanned<T>> {
        self.accept(
            self.value.span(),
            check(self.expect("text in quotes", DeValue::as_str)?),
        )
    }

    /// Gives what was read from this value its place in the file.
    pub(crate) fn with_span<T>(&self, read: Option<T>) -> Option<Spanned<T>> {
        Some(Spanned::new(read?, self.value.span()))
    }

    pub(crate) fn text<T>(&self, check: impl FnOnce(&str) -> Result<T, Problem>) -> Option<T> {
        Some(self.spanned(check)?.value)
    }

    pub(crate) fn boolean(&self) -> Option<bool> {
        self.expect("`true` or `false`", DeValue::as_bool)
    }

    pub(crate) fn count(&self, range: RangeInclusive<u32>) -> Option<u32> {
        let digits = self.expect("a whole number", DeValue::as_integer)?;
        let count = u32::from_str_radix(digits.as_str(), digits.radix()).ok();
        let count = count.filter(|count| range.contains(count));
        if count.is_none() {
            self.refuse(
                format!("{} is out of range", self.subject()),
                format!("give a number from {} to {}", range.start(), range.end()),
            );
        }
        count
    }

    /// Text with a unit, or a bare number of bytes.
    pub(crate) fn size(&self, range: RangeInclusive<u64>) -> Option<u64> {
        let size = match self.value.get_ref() {
            DeValue::String(text) => units::parse_size(text, range),
            DeValue::Integer(bytes) => units::parse_size(&bytes.to_string(), range),
            _ => Err(self.mismatch("a size").with_help(units::SIZE_EXAMPLES)),
        };
        Some(self.accept(self.value.span(), size)?.value)
    }

    pub(crate) fn duration(&self) -> Option<Duration> {
        let time = match self.value.get_ref() {
            DeValue::String(text) => units::parse_duration(text),
            _ => Err(self.mismatch("a time").with_help(units::TIME_EXAMPLES)),
        };
        Some(self.accept(self.value.span(), time)?.value)
    }

    pub(crate) fn table(&self, shape: &'static Shape) -> Option<Table<'a>> {
        let entries = self.expect("a table", DeValue::as_table)?;
        Some(Table::new(self.reader, entries, self.value.span(), shape))
    }

    pub(crate) fn list<T>(&self, item: impl FnMut(Self) -> Option<T>) -> Vec<T> {
        let items = self
            .expect("a list", DeValue::as_array)
            .into_iter()
            .flatten();
        items
            .map(|value| Self {
                value,
                in_list: true,
                ..*self
            })
            .filter_map(item)
            .collect()
    }

    pub(crate) fn is_table(&self) -> bool {
        self.value.get_ref().is_table()
    }

    pub(crate) fn is_empty_list(&self) -> bool {
        self.value
            .get_ref()
            .as_array()
            .is_some_and(|items| items.is_empty())
    }

    fn accept<T>(&self, span: Range<usize>, checked: Result<T, Problem>) -> Option<Spanned<T>> {
        let noted = checked.map_err(|problem| self.reader.note(span.clone(), || problem));
        noted.ok().map(|value| Spanned::new(value, span))
    }

    fn expect<T>(&self, wanted: &str, view: fn(&'a DeValue<'a>) -> Option<T>) -> Option<T> {
        let viewed = view(self.value.get_ref());
        if viewed.is_none() {
            self.reader
                .note(self.value.span(), || self.mismatch(wanted));
        }
        viewed
    }

    fn mismatch(&self, wanted: &str) -> Problem {
        let found = match self.value.get_ref() {
            DeValue::String(_) => "text",
            DeValue::Integer(_) => "a number",
            DeValue::Float(_) => "a decimal number",
            DeValue::Boolean(_) => "a boolean",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        let problem = Problem::new(format!("{} must be {wanted}, not {found}", self.subject()));
        let key = self.key.get_ref();
        let (source, span) = (self.reader.source, self.value.span());
        let written = source.text().get(span.clone()).unwrap_or_default();
        let is_quotable = source.quotable().get(span) == Some(written);
        match (wanted, found) {
            ("a list", _) if !is_quotable => problem.with_help("put it in square brackets"),
            ("a list", "a table") if written.starts_with('[') => {
                problem.with_help(format!("write {}", quoted(&format!("[{written}]"))))
            }
            ("a list", _) => {
                problem.with_help(format!("write {}", quoted(&format!("{key} = [{written}]"))))
            }
            ("a table", "a list") if written.starts_with("[[") => {
                problem.with_help("use single brackets")
            }
            ("a table", _) if !self.in_list => {
                problem.with_help("write it as `{ key = value }`, or under a [header]")
            }
            ("`true` or `false`" | "a whole number", "text") => {
                problem.with_help("write it without quotes")
            }
            ("text in quotes", "a list" | "a table") => problem,
            ("text in quotes", _) if !is_quotable => problem.with_help("put it in quotes"),
            ("text in quotes", _) => {
                problem.with_help(format!("write {}", quoted(&format!("\"{written}\""))))
            }
            _ => problem,
        }
    }

    fn subject(&self) -> String {
        let prefix = if self.in_list { "each item of " } else { "" };
        format!("{prefix}{}", quoted(self.key.get_ref()))
    }
}
