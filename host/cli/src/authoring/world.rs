//! Edits the imports and exports of a world in a WIT file, and leaves all else as it was written.

use std::ops::Range;

/// A WIT file with one of its worlds picked.
pub struct World {
    pub text: String,
    /// Where the world's body begins, just after its `{`.
    start: usize,
}

impl World {
    /// Each world's name, and the position after its `{`.
    pub fn find_all(text: &str) -> Vec<(String, usize)> {
        let code = without_comments(text);
        let opened = code.match_indices('{').filter_map(|(at, _)| {
            let mut words = code[..at].split_whitespace().rev();
            let (name, keyword) = (words.next()?, words.next()?);
            let is_world = keyword.rsplit([';', '}']).next() == Some("world");
            is_world.then(|| (name.trim_start_matches('%').to_owned(), at + 1))
        });
        opened.collect()
    }

    pub fn new(text: String, start: usize) -> Self {
        Self { text, start }
    }

    /// Adds `import ID;` or `export ID;`, in place of that line for any other version of it.
    pub fn set(&mut self, direction: &str, versioned_id: &str) {
        let statement = format!("{direction} {};", escaped(versioned_id));
        if let Some(range) = self.find(direction, versioned_id) {
            return self.text.replace_range(range, &statement);
        }
        let body = &self.text[self.start..];
        let first_line = body.lines().next().unwrap_or_default();
        let mut lines = body.lines().skip(1).filter(|it| !it.trim().is_empty());
        let indent = lines
            .next()
            .map(|it| &it[..it.len() - it.trim_start().len()]);
        let indent = indent.filter(|it| !it.is_empty()).unwrap_or("    ");
        // A comment after the `{` stays beside it.
        let rest = first_line.trim_start();
        let (at, end) = match rest.is_empty() || rest.starts_with("//") {
            true => (self.start + first_line.len(), ""),
            false => (self.start, "\n"),
        };
        let line = format!("\n{indent}{statement}{end}");
        self.text.insert_str(at, &line);
    }

    pub fn has(&self, direction: &str, id: &str) -> bool {
        self.find(direction, id).is_some()
    }

    pub fn remove(&mut self, direction: &str, id: &str) {
        if let Some(Range { start, end }) = self.find(direction, id) {
            let before = self.text[..start].trim_end_matches([' ', '\t']);
            let is_alone = before.ends_with('\n') && self.text[end..].starts_with('\n');
            let start = if is_alone { before.len() - 1 } else { start };
            self.text.replace_range(start..end, "");
        }
    }

    /// The statement that names this interface, in any version.
    fn find(&self, direction: &str, id: &str) -> Option<Range<usize>> {
        let unversioned = |id: &str| {
            id.split('@')
                .next()
                .unwrap_or_default()
                .replace(['%', ' '], "")
        };
        let code = without_comments(&self.text);
        let (mut depth, mut begun) = (0, self.start);
        for (offset, mark) in code[self.start..].match_indices(['{', '}', ';']) {
            let (at, statement) = (
                self.start + offset,
                code[begun..self.start + offset].trim_start(),
            );
            match mark {
                "{" => depth += 1,
                "}" if depth == 0 => break,
                "}" => depth -= 1,
                _ => {
                    let named = statement
                        .strip_prefix(direction)
                        .map(|it| unversioned(it.trim()));
                    if depth == 0 && named == Some(unversioned(id)) {
                        return Some(at - statement.len()..at + 1);
                    }
                }
            }
            begun = at + 1;
        }
        None
    }
}

/// Puts `%` before each part of the name that is a keyword of WIT.
fn escaped(id: &str) -> String {
    let (name, version) = id.split_at(id.find('@').unwrap_or(id.len()));
    let is_keyword = |word: &str| {
        let wit = format!("package a:b; interface {word} {{}}");
        wit_parser::Resolve::new().push_str("", &wit).is_err()
    };
    let parts = name.split_inclusive([':', '/']).map(|part| {
        match is_keyword(part.trim_end_matches([':', '/'])) {
            true => format!("%{part}"),
            false => part.to_owned(),
        }
    });
    parts.chain([version.to_owned()]).collect()
}

/// The same length, with spaces for comments.
fn without_comments(text: &str) -> String {
    let (mut code, mut rest, mut depth) = (String::new(), text, 0usize);
    while let Some(next) = rest.chars().next() {
        let (length, is_comment) = if rest.starts_with("/*") {
            depth += 1;
            (2, true)
        } else if depth > 0 && rest.starts_with("*/") {
            depth -= 1;
            (2, true)
        } else if depth == 0 && rest.starts_with("//") {
            (rest.find('\n').unwrap_or(rest.len()), true)
        } else {
            (next.len_utf8(), depth > 0)
        };
        match is_comment {
            true => code.extend(std::iter::repeat_n(' ', length)),
            false => code.push(next),
        }
        rest = &rest[length..];
    }
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    fn world(text: &str) -> World {
        let (_, start) = World::find_all(text).pop().unwrap();
        World::new(text.into(), start)
    }

    #[test]
    fn a_line_is_added_replaced_and_removed_without_moving_anything_else() {
        let before = "// world old {\nworld app { // é\n\t/* import a:b/c; /* } */ */\n\timport f: interface { g: func(); }\n}\n";
        let mut world = world(before);
        world.set("import", "a:b/c@1.0.0");
        let after = before.replace("é\n", "é\n\timport a:b/c@1.0.0;\n");
        assert_eq!(world.text, after);
        world.set("import", "a:b/c@2.0.0");
        assert_eq!(world.text, after.replace("1.0.0", "2.0.0"));
        assert!(!world.has("export", "a:b/c"));
        world.remove("import", "a:b/c");
        assert_eq!(world.text, before);
    }

    #[test]
    fn a_world_on_one_line_and_a_name_that_is_a_keyword_stay_valid() {
        let mut world = world("package a:a; world app {}");
        world.set("export", "a:list/map@1.0.0");
        assert_eq!(
            world.text,
            "package a:a; world app {\n    export a:%list/%map@1.0.0;\n}"
        );
        assert!(world.has("export", "a:list/map"));
    }
}
