//! A release's WIT, guests and transcripts, on today's host.

use wit_parser::Resolve;

use super::*;
use crate::support::stub_from_wit;

#[track_caller]
fn assert_transcripts_pass(folder: &str) {
    for release in releases() {
        let folder = release.file(folder);
        let files = files_under(&folder);
        let is_transcript = |it: &&PathBuf| it.extension().is_some_and(|it| it == "transcript");
        let count = files.iter().filter(is_transcript).count();
        let output = Cli::new().ok([Path::new("test"), &folder]);
        let passed = output.lines().filter(|it| it.starts_with("ok ")).count();
        assert!(count > 0 && passed == count, "of {count}:\n{output}");
    }
}

#[test]
fn a_releases_rules_hold() {
    assert_transcripts_pass("tests/transcripts");
}

#[test]
fn a_releases_examples_do_what_their_transcripts_say() {
    assert_transcripts_pass("guests");
}

/// A real guest imports only the functions that it calls.
#[test]
fn a_guest_that_uses_all_of_a_releases_wit_loads() {
    for release in releases() {
        let mut resolve = Resolve::new();
        let (os, _) = resolve.push_dir(release.file("wit")).unwrap();
        let mut printer = wit_component::WitPrinter::default();
        printer.print(&resolve, os, &[]).unwrap();
        let (heading, rest) = (printer.output.to_string().split_once(";\n"))
            .map(|(heading, rest)| (heading.to_owned(), rest.to_owned()))
            .unwrap();
        let name = &resolve.packages[os].name;
        let id = |item| name.interface_id(item);
        let wit = format!(
            "package test:all; world all {{ include {}; include {}; export {}; }} {heading} {{ {rest} }}",
            id("bound-service"),
            id("client"),
            id("events"),
        );
        let manifest = "package.name = 'all'\n\
                        service = [{ name = 'svc', component = 'all.wasm' }]\n\
                        activity = [{ name = 'main', component = 'all.wasm' }]";
        let package = TestPackage::new(manifest).with("all.wasm", stub_from_wit(&wit));
        Cli::new().ok(["check", package.path()]);
    }
}
