use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use super::*;
use crate::model::Problems;
use crate::package::toml::decode_source;
use crate::package::toml::testing::{
    assert_refused, check_manglings, check_refusals, make_fifo, manual_page,
};

const FULL: &str = include_str!("fixtures/full.toml");
const SMALL: &str = "[package]\nname = 'p'\n[[service]]\nname = 's'\ncomponent = 'c.wasm'\n";

fn parse(text: &str) -> Result<Manifest, Problems> {
    parse::manifest(&decode_source(Path::new(MANIFEST_FILE), text.as_bytes())?)
}

/// A package whose path has a space and an accent, inside a folder that is not the package's.
fn folder(manifest: &str) -> (tempfile::TempDir, PathBuf) {
    let temp = tempfile::tempdir().unwrap();
    let root = temp.path().join("mon café");
    fs::create_dir(&root).unwrap();
    fs::write(root.join(MANIFEST_FILE), manifest).unwrap();
    (temp, root)
}

fn component() -> Vec<u8> {
    wat::parse_str("(component (core module (func)))").unwrap()
}

fn first_component(path: &Path) -> Result<Vec<u8>, String> {
    let package = Package::open(path).unwrap();
    package
        .read_component(package.manifest.components()[0])
        .map_err(|problem| problem.to_string())
}

#[test]
fn every_key_is_read() {
    fn at<T>(value: impl Into<T>, written: &str) -> Spanned<T> {
        let start = FULL.find(written).unwrap();
        Spanned::new(value.into(), start..start + written.len())
    }
    let manifest = parse(FULL).unwrap();
    assert_eq!(
        manifest.name,
        at("com.example.calc", "\"com.example.calc\"")
    );
    assert_eq!(manifest.uses_permissions, ["com.example.STORE"]);
    let store = ServiceName {
        package: "com.example.store".into(),
        name: "kv".into(),
    };
    let import = at("example:store/kv@0.1.0", "\"example:store/kv@0.1.0\"");
    assert_eq!(
        manifest.uses[0],
        Use {
            import,
            provider: at(store, "\"com.example.store/kv\""),
            interface: None,
            function: None,
            optional: false,
        }
    );
    let clock = &manifest.uses[1];
    assert_eq!(clock.import, at("get-time", "get-time"));
    assert_eq!(clock.interface.as_deref(), Some("example:time/clock"));
    assert_eq!(clock.function, Some(at("now", "\"now\"")));
    assert!(clock.optional);
    assert_eq!(manifest.assets, Some(at("files", "\"./files/\"")));
    assert_eq!(manifest.activities[0].process, "com.example.calc");
    let compute = Service {
        name: at("compute", "\"compute\""),
        component: at("café app.wasm", "\"out/../café app.wasm\""),
        process: "com.example.calc:remote".into(),
        exported: true,
        permission: Some("com.example.COMPUTE".into()),
        actions: vec!["com.example.action.COMPUTE".into()],
        categories: vec!["com.example.category.FAST".into()],
        schemes: vec!["https".into()],
        mime_types: vec!["image/*".into()],
        interfaces: Some(vec![at("example:calc/compute", "\"example:calc/compute\"")]),
        isolated: false,
        external: false,
        single_user: true,
        autostart: true,
        reentrant: Some(false),
        workers: None,
        reuse: None,
    };
    assert_eq!(manifest.services[0], compute);
    let sandbox = &manifest.services[1];
    assert!(sandbox.isolated && sandbox.external);
    assert_eq!((&sandbox.interfaces, sandbox.reentrant), (&None, None));
}

#[test]
fn each_bad_manifest_gets_its_message() {
    check_refusals(include_str!("fixtures/refused.txt"), |text| {
        parse(text).err()
    });
}

#[test]
fn a_mangled_manifest_causes_no_panic() {
    check_manglings(FULL, |text| parse(text).err());
}

#[test]
fn an_extreme_manifest_gets_a_short_message() {
    let dotted = format!("{{{}a = ", "a.".repeat(70));
    for (text, expected) in [
        (
            format!("a = {}", "[".repeat(500_000)),
            "nested more than 16 deep",
        ),
        (
            format!("{}a = 1", "a.".repeat(400_000)),
            "nested more than 16 deep",
        ),
        (
            format!("a = {}1{}", dotted.repeat(70), "}".repeat(70)),
            "nested more than 16 deep",
        ),
        ("#".repeat(2 << 20), "larger than the limit of 1 MiB"),
        (
            "?\n".repeat(5000),
            "only 100 of this file's problems are shown",
        ),
        (
            (0..5000).map(|n| format!("k{n} = 1\n")).collect(),
            "only 100 of this file's problems are shown",
        ),
        (format!("{} = 1", "k".repeat(100_000)), "kkk...`"),
    ] {
        let message = parse(&text).unwrap_err().to_string();
        assert!(
            message.contains(expected) && message.len() < 20_000,
            "{message}"
        );
    }
}

#[test]
fn a_package_opens_by_its_folder_or_its_manifest_before_it_is_built() {
    let (_temp, root) = folder(FULL);
    for path in [root.clone(), root.join(MANIFEST_FILE)] {
        let package = Package::open(path).unwrap();
        assert_eq!(
            (package.name(), package.version(), package.root()),
            ("com.example.calc", "1.2.3", &*root)
        );
        assert_eq!(package.build_command(), Some("make"));
        assert_eq!(
            package.build_tools().collect::<Vec<_>>(),
            [("make", "apt install make")]
        );
        let components: Vec<_> = package.component_paths().collect();
        assert_eq!(
            components,
            [root.join("café app.wasm"), root.join("out/sandbox.wasm")]
        );
    }
    let help = format!(
        "does not exist\nhelp: run `bindery build \"{}\"`",
        root.display()
    );
    assert!(first_component(&root).unwrap_err().ends_with(&help));
}

#[test]
fn what_is_not_a_package_is_refused() {
    let (temp, root) = folder(SMALL);
    let refused = |path: &Path, expected| assert_refused(Package::open(path), expected);
    refused(&root.join("absent"), "there is no such file or folder");
    refused(temp.path(), "this folder has no bindery.toml");
    fs::rename(root.join(MANIFEST_FILE), root.join("bindry.toml")).unwrap();
    refused(&root, "rename `bindry.toml` to `bindery.toml`");
    refused(&root.join("bindry.toml"), "this is not a package");
    make_fifo(&root.join(MANIFEST_FILE));
    refused(&root, "not a regular file");
    fs::remove_file(root.join(MANIFEST_FILE)).unwrap();
    fs::write(temp.path().join("outside"), SMALL).unwrap();
    symlink("../outside", root.join(MANIFEST_FILE)).unwrap();
    refused(&root, "leaves the package");
}

#[test]
fn a_lone_component_is_a_package_named_after_its_file() {
    let (temp, root) = folder("");
    fs::write(root.join("real.wasm"), component()).unwrap();
    for (stem, name) in [
        ("My App..v2", "my-app.v2"),
        ("My App é", "my-app"),
        ("(a) - b", "a-b"),
        ("as--is-", "as--is-"),
        ("日本", "component"),
        ("bindery", "local.bindery"),
        ("..", "component"),
    ] {
        let link = temp.path().join(format!("{stem}.wasm"));
        symlink(root.join("real.wasm"), &link).unwrap();
        let package = Package::open(&link).unwrap();
        assert!(package.manifest.bare);
        assert_eq!(package.name(), name);
        assert_eq!(
            names::package_from_stem(name),
            names::guest_package(name).unwrap()
        );
        assert_eq!(first_component(&link), Ok(component()));
    }
}

#[test]
fn a_file_that_is_not_a_whole_component_is_named_for_what_it_is() {
    let (_temp, root) = folder(SMALL);
    let whole = component();
    let cases: [(&[u8], &str); 8] = [
        (b"", "is empty"),
        (b"\0as", "is cut off"),
        (&whole[..whole.len() - 1], "is cut off"),
        (b"\0asm\x01\0\0\0", "is a core module"),
        (b"\0asm\x0a\0\x01\0", "is in an unknown version"),
        (b"(component)\n", "is a text file"),
        (b"version https://git-lfs", "is a Git LFS pointer"),
        (b"\x7fELF\x02", "is not WebAssembly"),
    ];
    for (bytes, expected) in cases {
        fs::write(root.join("c.wasm"), bytes).unwrap();
        let expected = format!("bindery.toml:5:13: `c.wasm` {expected}");
        assert_refused(first_component(&root), &expected);
    }
}

#[test]
fn only_a_regular_file_inside_the_package_is_read() {
    let (temp, root) = folder(SMALL);
    let (path, outside) = (root.join("c.wasm"), temp.path().join("outside.wasm"));
    let refused = |expected| {
        assert_refused(first_component(&root), expected);
        fs::remove_file(&path).unwrap();
    };
    fs::write(&outside, component()).unwrap();
    for target in [&outside, Path::new("../outside.wasm")] {
        symlink(target, &path).unwrap();
        refused("leaves the package");
    }
    make_fifo(&path);
    refused("not a regular file");
    fs::File::create(&path)
        .unwrap()
        .set_len((256 << 20) + 1)
        .unwrap();
    refused("larger than the limit of 256 MiB");

    fs::write(root.join("inside.wasm"), component()).unwrap();
    symlink("inside.wasm", &path).unwrap();
    assert_eq!(first_component(&root), Ok(component()));
}

#[test]
fn the_manual_has_a_valid_example() {
    assert_eq!(
        parse(&manual_page("manifest.md").1).unwrap().name.value,
        "com.example.calc"
    );
}
