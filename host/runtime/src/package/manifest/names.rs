//! The rules for each kind of name. Each check returns the name in its full, canonical form.

use std::path::PathBuf;

use super::ServiceName;
use crate::model::{Problem, is_unprintable, not_a, quoted};

/// Short enough for a package's name to be a folder's name anywhere.
const MAX_NAME_BYTES: usize = 200;

fn is_package_char(c: char) -> bool {
    matches!(c, 'a'..='z' | '0'..='9' | '_' | '-')
}

/// Whether `text` is dot-separated words of `allowed` characters.
fn is_dotted(text: &str, allowed: fn(char) -> bool) -> bool {
    text.len() <= MAX_NAME_BYTES
        && text
            .split('.')
            .all(|word| !word.is_empty() && word.chars().all(allowed))
}

fn is_entry(text: &str) -> bool {
    is_dotted(text, |c| is_package_char(c.to_ascii_lowercase()))
}

fn is_reserved(package: &str) -> bool {
    package.split('.').next() == Some("bindery")
}

/// The name of any package, the host's own included.
pub(crate) fn package(text: &str) -> Result<String, Problem> {
    if is_dotted(text, is_package_char) {
        return Ok(text.to_owned());
    }
    let help = format!(
        "use dot-separated words of a-z, 0-9, `_` and `-`, at most {MAX_NAME_BYTES} characters, such as {}",
        quoted(&package_from_stem(text))
    );
    Err(not_a("a package name", text, help))
}

/// The name of a package that is not the host's.
pub(crate) fn guest_package(text: &str) -> Result<String, Problem> {
    if is_reserved(text) {
        return Err(Problem::new(format!(
            "the name {} is reserved for the host",
            quoted(text)
        ))
        .with_help("choose a name whose first word is not `bindery`"));
    }
    package(text)
}

/// The legal package name nearest to `stem`. A legal name is left as it is.
pub(super) fn package_from_stem(stem: &str) -> String {
    let legal = |word: &str| {
        if word.chars().all(is_package_char) {
            return word.to_owned();
        }
        let parts = word.split(|c| c == '-' || !is_package_char(c));
        parts
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .join("-")
    };
    let stem = stem.to_lowercase();
    let words = stem.split('.').map(legal).filter(|it| !it.is_empty());
    let mut name = words.collect::<Vec<_>>().join(".");
    if name.is_empty() {
        name.push_str("component");
    } else if is_reserved(&name) {
        name.insert_str(0, "local.");
    }
    name.truncate(MAX_NAME_BYTES);
    name.trim_end_matches('.').to_owned()
}

/// The name of a service or an activity.
pub(crate) fn entry(text: &str) -> Result<String, Problem> {
    if is_entry(text) {
        return Ok(text.to_owned());
    }
    let help = format!(
        "use dot-separated words of ASCII letters, digits, `_` and `-`, at most {MAX_NAME_BYTES} characters"
    );
    Err(not_a("a name for a service or an activity", text, help))
}

pub(crate) fn service(text: &str) -> Result<ServiceName, Problem> {
    let (owner, name) = text.split_once('/').ok_or_else(|| {
        not_a(
            "a service's full name",
            text,
            "write PACKAGE/SERVICE, such as \"com.example.store/kv\"",
        )
    })?;
    Ok(ServiceName {
        package: package(owner)?,
        name: entry(name)?,
    })
}

pub(super) fn process(package: &str, text: &str) -> Result<String, Problem> {
    let suffix = if text.starts_with(':') {
        Some(text)
    } else {
        text.strip_prefix(package)
    };
    match suffix {
        Some(suffix)
            if suffix.is_empty() || suffix.strip_prefix([':', '.']).is_some_and(is_entry) =>
        {
            Ok(format!("{package}{suffix}"))
        }
        _ => {
            let word = Some(text)
                .filter(|text| is_entry(text))
                .and_then(|text| text.rsplit('.').next());
            let word = word.unwrap_or("remote");
            let help = format!("write \":{word}\" or \"{package}.{word}\"");
            Err(not_a("a name for a process of this package", text, help))
        }
    }
}

/// A permission, an action or a category: compared exactly, so a stray space would never match.
pub(crate) fn tag(text: &str) -> Result<String, Problem> {
    let printable = |c: char| !c.is_whitespace() && !is_unprintable(c);
    if (1..=MAX_NAME_BYTES).contains(&text.len()) && text.chars().all(printable) {
        return Ok(text.to_owned());
    }
    let help =
        format!("use 1 to {MAX_NAME_BYTES} bytes without spaces, such as \"com.example.COMPUTE\"");
    Err(not_a("a permission, action or category", text, help))
}

pub(super) fn scheme(text: &str) -> Result<String, Problem> {
    let rest_is_legal = text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
    if text.starts_with(|c: char| c.is_ascii_alphabetic()) && rest_is_legal {
        return Ok(text.to_owned());
    }
    Err(not_a(
        "a URI scheme",
        text,
        "write only the part before the colon, such as \"https\"",
    ))
}

pub(super) fn mime_type(text: &str) -> Result<String, Problem> {
    let is_token = |part: &str| {
        !part.is_empty()
            && part
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "!#$&^_.+-".contains(c))
    };
    match text.split_once('/') {
        Some(("*", "*")) => Ok(text.to_owned()),
        Some((kind, subtype)) if is_token(kind) && (subtype == "*" || is_token(subtype)) => {
            Ok(text.to_owned())
        }
        _ => Err(not_a(
            "a MIME type",
            text,
            "write \"text/plain\", \"text/*\" or \"*/*\"",
        )),
    }
}

pub(super) fn version(text: &str) -> Result<String, Problem> {
    match semver::Version::parse(text) {
        Ok(_) => Ok(text.to_owned()),
        Err(_) => Err(not_a(
            "a version",
            text,
            "write three numbers, such as \"0.1.0\"",
        )),
    }
}

/// A name that a component imports or exports: `ns:package/interface[@version]`, or a plain one.
pub(super) fn wit_name(text: &str) -> Result<String, Problem> {
    let is_label = |label: &str| {
        label
            .split('-')
            .all(|word| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric()))
    };
    let is_interface = |name: &str| {
        name.split_once('/').is_some_and(|(package, interface)| {
            package.contains(':') && package.split(':').chain(interface.split('/')).all(is_label)
        })
    };
    match text.split_once('@') {
        None if is_label(text) || is_interface(text) => Ok(text.to_owned()),
        Some((name, at)) if is_interface(name) => version(at).map(|_| text.to_owned()),
        _ => Err(not_a(
            "the name of an interface or a function",
            text,
            "write it as in \"example:store/kv\", \"example:store/kv@0.1.0\" or \"get-time\"",
        )),
    }
}

pub(super) fn component_path(text: &str) -> Result<PathBuf, Problem> {
    let path = inner_path(text, "component")?;
    if path.as_os_str().is_empty() {
        let help = "name the component, such as \"service.wasm\"";
        return Err(not_a("the path of a file", text, help));
    }
    Ok(path)
}

pub(super) fn assets_path(text: &str) -> Result<PathBuf, Problem> {
    let path = inner_path(text, "folder")?;
    if path.as_os_str().is_empty() {
        let help = "put the files in a folder of their own, such as \"assets\"";
        return Err(not_a("a folder inside the package", text, help));
    }
    Ok(path)
}

/// A path that stays in the package, without its `.` and `..`. It leads to a `kind` of thing.
fn inner_path(text: &str, kind: &str) -> Result<PathBuf, Problem> {
    if text.contains(|c: char| c == '\\' || c.is_control()) {
        return Err(not_a("a portable path", text, "separate folders with `/`"));
    }
    let leaves = || {
        Problem::new(format!("the path {} leaves the package", quoted(text))).with_help(format!(
            "copy the {kind} into the package's folder, and give its path from there"
        ))
    };
    if text.starts_with('/') {
        return Err(leaves());
    }
    let mut path = PathBuf::new();
    for part in text.split('/') {
        match part {
            "" | "." => {}
            ".." if path.pop() => {}
            ".." => return Err(leaves()),
            _ => path.push(part),
        }
    }
    Ok(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn package_names_are_lower_case_words_outside_the_hosts_own() {
        for good in ["a", "com.example.my-app_2", "binderyx.a"] {
            assert_eq!(guest_package(good).unwrap(), good);
        }
        let long = "a".repeat(201);
        for bad in [
            "",
            "Com.a",
            "a..b",
            ".a",
            "a.",
            "a/b",
            "é",
            "bindery.os",
            &long,
        ] {
            assert!(guest_package(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_process_name_stays_within_its_package() {
        assert_eq!(process("a.b", ":x").unwrap(), "a.b:x");
        assert_eq!(process("a.b", "a.b.x").unwrap(), "a.b.x");
        for bad in ["", ":", "x", "a.bx", "a.b.", "a.c.x", ":x/y"] {
            assert!(process("a.b", bad).is_err(), "{bad}");
        }
    }
}
