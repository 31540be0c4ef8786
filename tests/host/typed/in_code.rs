//! Configs and packages that have no files.

use bindery::{Config, Package};

use super::*;

const MANIFEST: &str = "package.name = 'a'\n[[service]]\nname = 'svc'\ncomponent = 'lib/it.wasm'";

fn files() -> Package {
    Package::from_files([("bindery.toml", MANIFEST.into()), ("lib/it.wasm", probe())]).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_config_built_in_code_governs_a_package_made_of_bytes() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("note"), "hello").unwrap();
    let config = Config::builder()
        .timeout("call", Duration::from_millis(1500))
        .package("a", |it| {
            it.env("WORD", "a \"quoted\" one").limit("memory", 16 << 20)
        })
        .package("a", |it| it.read_only_dir(folder.path(), "/in"));
    let builder = TestHost::builder("").config(config.build().unwrap());
    let host = TestHost::from(builder.simulated_time(true));
    host.load_package(files()).await.unwrap();

    let a = Probe::bind(&host, "a/svc").await;
    a.gives("env WORD; read /in/note", "a \"quoted\" one; hello")
        .await;
    a.gives("take 32MiB", "out-of-memory").await;
    a.gives("sleep 1s; say awake", "awake").await;
    assert!(a.run("sleep 2s").await.starts_with("error"));
    // A restart and a reload both need its files again.
    host.reload(Config::default()).await.unwrap();
    a.gives("sleep 2s; say awake", "awake").await;
}

#[test]
fn mistakes_in_either_are_named() {
    let config = Config::builder().limit("memroy", 1).build();
    assert_fails(config, &["memroy", "memory"]);
    let package = Package::from_files([("notes.txt", "")]);
    assert_fails(
        package.map_err(Error::from),
        &["not a package", "bindery.toml"],
    );
    for path in ["../outside", "/outside"] {
        let package = Package::from_files([("bindery.toml", MANIFEST), (path, "")]);
        assert_fails(package.map_err(Error::from), &[path]);
    }
}
