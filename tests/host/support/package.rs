//! Packages and components that tests make.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use wit_component::{ComponentEncoder, StringEncoding};
use wit_parser::{LiftLowerAbi, ManglingAndAbi, Resolve, WorldId};

use super::{guest, in_repo};

/// A package in a temporary folder. It can be given wherever a path is wanted.
pub struct TestPackage(TempDir);

impl TestPackage {
    /// Has `manifest` as its `bindery.toml`, and the probe too if that names `probe.wasm`.
    pub fn new(manifest: &str) -> Self {
        let package = Self(TempDir::with_prefix("bindery-package-").unwrap());
        package.write("bindery.toml", manifest);
        if manifest.contains("probe.wasm") {
            package.write("probe.wasm", probe());
        }
        package
    }

    /// The probe as `NAME/main`, an activity, and `NAME/svc`, an exported service in `NAME:remote`.
    pub fn probe(name: &str) -> Self {
        Self::probe_with(name, "")
    }

    /// The same, with more keys for that service, or more tables.
    pub fn probe_with(name: &str, more: &str) -> Self {
        Self::new(&format!(
            "[package]\nname = '{name}'\nversion = '1.0.0'\n\n\
             [[activity]]\nname = 'main'\ncomponent = 'probe.wasm'\n\n\
             [[service]]\nname = 'svc'\ncomponent = 'probe.wasm'\nprocess = ':remote'\nexported = true\n\
             {more}\n"
        ))
    }

    /// As [`probe`](Self::probe), with `tests/guests/async-probe`.
    pub fn async_probe(name: &str) -> Self {
        Self::async_probe_with(name, "")
    }

    pub fn async_probe_with(name: &str, more: &str) -> Self {
        let component = fs::read(guest("tests/guests/async-probe/async-probe.wasm")).unwrap();
        Self::probe_with(name, more).with("probe.wasm", component)
    }

    /// Like `tests/guests/worker`: its `pool` takes calls and its `web` takes requests. Each has these
    /// further keys.
    pub fn worker(name: &str, keys: &str) -> Self {
        let service = |name, interface| {
            format!(
                "[[service]]\nname = '{name}'\ncomponent = 'it.wasm'\nexported = true\ninterfaces = ['{interface}']\n{keys}\n"
            )
        };
        let (pool, web) = (
            service("pool", "test:worker/job"),
            service("web", "wasi:http/incoming-handler"),
        );
        let component = fs::read(guest("tests/guests/worker/worker.wasm")).unwrap();
        Self::new(&format!("[package]\nname = '{name}'\n{pool}{web}")).with("it.wasm", component)
    }

    /// Adds a file, such as a component.
    pub fn with(self, file: &str, contents: impl AsRef<[u8]>) -> Self {
        self.write(file, contents);
        self
    }

    /// Adds or replaces a file.
    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) {
        let path = self.0.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// Replaces text in the manifest.
    #[track_caller]
    pub fn edit(&self, old: &str, new: &str) {
        let manifest = fs::read_to_string(self.0.path().join("bindery.toml")).unwrap();
        assert!(manifest.contains(old), "`{old}` is not in:\n{manifest}");
        self.write("bindery.toml", manifest.replace(old, new));
    }

    /// Its folder, as text for a command line.
    pub fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    /// The path of one of its files.
    pub fn file(&self, file: &str) -> String {
        format!("{}/{file}", self.path())
    }
}

impl AsRef<Path> for TestPackage {
    fn as_ref(&self) -> &Path {
        self.0.path()
    }
}

/// The component that `tests/guests/probe/README.md` describes.
pub fn probe() -> Vec<u8> {
    fs::read(guest("tests/guests/probe/probe.wasm")).unwrap()
}

/// A component, or a core module, from its text.
#[track_caller]
pub fn from_wat(text: &str) -> Vec<u8> {
    wat::parse_str(text).unwrap_or_else(|error| panic!("{error}"))
}

/// A component from WIT with one world, which may use `bindery:os`, and the core module for it.
///
/// The module imports `(import "a:b/c" "f" ...)`, and exports `a:b/c#f`, `memory` and `cabi_realloc`.
pub fn from_wit(wit: &str, core_wat: &str) -> Vec<u8> {
    from_wit_encoded(wit, core_wat, StringEncoding::UTF8)
}

/// The same, for a guest that keeps its strings in another encoding.
pub fn from_wit_encoded(wit: &str, core_wat: &str, strings: StringEncoding) -> Vec<u8> {
    let (resolve, world) = world_of(wit);
    componentize(from_wat(core_wat), &resolve, world, strings)
}

/// A component for that world, in which every function traps.
pub fn stub_from_wit(wit: &str) -> Vec<u8> {
    let (resolve, world) = world_of(wit);
    let abi = ManglingAndAbi::Legacy(LiftLowerAbi::Sync);
    componentize(
        wit_component::dummy_module(&resolve, world, abi),
        &resolve,
        world,
        StringEncoding::UTF8,
    )
}

fn world_of(wit: &str) -> (Resolve, WorldId) {
    let mut resolve = Resolve::new();
    // WIT that brings a `bindery:os` of its own would clash with the real one.
    if !wit.contains("package bindery:os") {
        resolve.push_dir(in_repo("wit")).unwrap();
    }
    let package = resolve.push_str("test.wit", wit).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    (resolve, world)
}

fn componentize(
    mut module: Vec<u8>,
    resolve: &Resolve,
    world: WorldId,
    strings: StringEncoding,
) -> Vec<u8> {
    wit_component::embed_component_metadata(&mut module, resolve, world, strings).unwrap();
    let encoder = ComponentEncoder::default().validate(true);
    encoder.module(&module).unwrap().encode().unwrap()
}
