//! Where the things under test are.

use std::path::{Path, PathBuf};

/// A path in this checkout.
pub fn in_repo(path: impl AsRef<Path>) -> PathBuf {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    tests.parent().unwrap().join(path)
}

/// A package's folder or a component in this checkout, such as `guests/compute`, which is built.
#[track_caller]
pub fn guest(path: &str) -> PathBuf {
    let full = in_repo(path);
    let package = bindery::Package::open(&full);
    let is_built = package.is_ok_and(|it| it.component_paths().all(|file| file.is_file()));
    let is_rust = !["python", "sdk-c", "sdk-go"]
        .iter()
        .any(|it| path.ends_with(it))
        && (!path.starts_with("guests/relay/") || path.starts_with("guests/relay/rust"));
    let recipe = if is_rust { "guests" } else { "language-guests" };
    assert!(is_built, "{path} is not built: run ./just {recipe}");
    full
}

/// The `bindery` command, from the same build as this test.
pub fn binary() -> PathBuf {
    let binary = profile_dir().join("bindery");
    assert!(
        binary.is_file(),
        "{} is not built: run ./just build",
        binary.display()
    );
    binary
}

/// The cache of compiled code that all tests share, so that each component is compiled once.
pub fn code_cache() -> PathBuf {
    profile_dir().with_file_name("test-code-cache")
}

/// Such as `target/debug`, whose `deps` holds this test.
fn profile_dir() -> PathBuf {
    let test = std::env::current_exe().unwrap();
    test.ancestors().nth(2).unwrap().to_owned()
}
