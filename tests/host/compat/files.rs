//! A release's manifests and config files. Its transcripts show that their keys mean the same.

use bindery::{Config, Package};

use super::*;

/// The fixture that has every key of a kind of file, and the example in its page of the manual.
fn samples(release: &Release, kind: &str) -> [String; 2] {
    let page = release.read(&format!("docs/{kind}.md"));
    let (_, example) = page.split_once("```toml\n").unwrap();
    [
        release.read(&format!("host/runtime/src/{kind}/fixtures/full.toml")),
        example.split_once("```").unwrap().0.into(),
    ]
}

#[test]
fn a_releases_manifests_are_read() {
    for release in releases() {
        let files = files_under(&release.file(""));
        let manifests = files.iter().filter(|it| it.ends_with("bindery.toml"));
        let texts: Vec<_> = (manifests.map(|it| fs::read_to_string(it).unwrap()))
            .chain(samples(&release, "manifest"))
            .collect();
        assert!(texts.len() > 20);
        for text in texts {
            let folder = tempfile::tempdir().unwrap();
            let text = text.replace("{{name}}", "com.example.new");
            fs::write(folder.path().join("bindery.toml"), &text).unwrap();
            if let Err(problems) = Package::open(folder.path()) {
                panic!("{problems}\nin this, from {}:\n{text}", release.version);
            }
        }
    }
}

#[test]
fn a_releases_config_files_are_read() {
    for release in releases() {
        for text in samples(&release, "config") {
            if let Err(problems) = Config::parse(&text) {
                panic!("{problems}\nin this, from {}:\n{text}", release.version);
            }
        }
    }
}

/// The fixture has only a few of the limits.
#[test]
fn each_documented_setting_takes_its_old_default() {
    for release in releases() {
        let page = release.read("docs/config.md");
        for table in ["[limits]", "[timeouts]", "[restart]"] {
            let (_, section) = page.split_once(&format!("## `{table}`")).unwrap();
            let section = section.split("\n## ").next().unwrap();
            let rows = section.lines().filter(|line| line.starts_with("| `"));
            let settings: Vec<_> = rows
                .map(|row| row.split('`').collect::<Vec<_>>())
                .map(|cells| format!("{} = {}", cells[1], cells[3]))
                .collect();
            assert!(settings.len() >= 5, "{section}");
            if let Err(problems) = Config::parse(&format!("{table}\n{}", settings.join("\n"))) {
                panic!("{problems}");
            }
        }
    }
}
