//! Imports point one way: each top-level module uses only those declared before it.

use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

use crate::support::in_repo;

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let files = paths.flat_map(|it| {
        if it.is_dir() {
            rust_files(&it)
        } else {
            vec![it]
        }
    });
    files
        .filter(|it| it.extension() == Some("rs".as_ref()))
        .collect()
}

/// The names at the crate's root that some code uses. `depth` is how many `super`s lead there.
fn root_names(code: TokenStream, depth: usize) -> Vec<String> {
    let is_colon = |it: &TokenTree| matches!(it, TokenTree::Punct(it) if it.as_char() == ':');
    let tokens: Vec<_> = code.into_iter().collect();
    let (mut names, mut supers) = (Vec::new(), 0);
    for (index, token) in tokens.iter().enumerate() {
        let word = match token {
            TokenTree::Group(group) => {
                let is_module = index >= 2 && tokens[index - 2].to_string() == "mod";
                names.extend(root_names(group.stream(), depth + usize::from(is_module)));
                String::new()
            }
            token if is_colon(token) => continue,
            token => token.to_string(),
        };
        supers = if word == "super" { supers + 1 } else { 0 };
        if (word == "crate" || supers == depth) && tokens.get(index + 1).is_some_and(is_colon) {
            match &tokens[index + 3] {
                TokenTree::Group(list) => {
                    let items: Vec<_> =
                        list.stream().into_iter().map(|it| it.to_string()).collect();
                    names.extend(items.split(|it| it == ",").flat_map(<[_]>::first).cloned());
                }
                name => names.push(name.to_string()),
            }
        }
    }
    names
}

/// A name that the root re-exports is refused too, since it hides which layer it comes from.
fn upward_imports(root_file: &Path) -> Vec<String> {
    let (source, root) = (
        root_file.parent().unwrap(),
        fs::read_to_string(root_file).unwrap(),
    );
    let modules = root
        .lines()
        .filter_map(|it| it.strip_prefix("mod ")?.strip_suffix(';'));
    let layers: Vec<_> = modules.collect();
    let mut found = Vec::new();
    for file in rust_files(source).iter().filter(|it| *it != root_file) {
        let path = file.strip_prefix(source).unwrap().with_extension("");
        let parts: Vec<_> = path.iter().filter(|it| *it != "mod").collect();
        // Unit tests may drive their layer through a whole host.
        if parts.iter().any(|it| *it == "tests") {
            continue;
        }
        let layer = layers.iter().position(|it| parts[0] == *it);
        let allowed = &layers[..=layer.unwrap_or_else(|| panic!("{path:?} is in no layer"))];
        let code = fs::read_to_string(file).unwrap().parse().unwrap();
        for name in root_names(code, parts.len()) {
            if !allowed.contains(&name.as_str()) {
                found.push(format!("{} uses crate::{name}", path.display()));
            }
        }
    }
    found.sort();
    found
}

#[test]
fn the_library_and_the_command_import_only_downwards() {
    for root in ["host/runtime/src/lib.rs", "host/cli/src/main.rs"] {
        assert_eq!(upward_imports(&in_repo(root)), [""; 0], "{root}");
    }
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    fs::create_dir(file("low")).unwrap();
    fs::write(file("lib.rs"), "mod low;\nmod high;\n").unwrap();
    fs::write(file("high.rs"), "use crate::low::A; use super::low::B;").unwrap();
    for (code, name) in [
        ("use crate::high::A;", Some("high")),
        ("use crate::{low::A, high::{B, C}};", Some("high")),
        ("fn f() { m!(crate::high::g()) }", Some("high")),
        ("use super::super::high::A;", Some("high")),
        ("use crate::Reexported;", Some("Reexported")),
        ("mod tests { use super::super::Sibling; }", None),
        ("/// [`crate::high`]\npub(crate) use super::Sibling;", None),
    ] {
        fs::write(file("low/a.rs"), code).unwrap();
        let expected = Vec::from_iter(name.map(|it| format!("low/a uses crate::{it}")));
        assert_eq!(upward_imports(&file("lib.rs")), expected, "{code}");
    }
}
