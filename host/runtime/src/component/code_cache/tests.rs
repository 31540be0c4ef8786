use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use wasmtime::component::Linker;
use wasmtime::{Config, Store};

use super::*;

fn returning(number: u32) -> Vec<u8> {
    wat::parse_str(format!(
        r#"(component
            (core module $m (func (export "get") (result i32) i32.const {number}))
            (core instance $i (instantiate $m))
            (func (export "get") (result u32) (canon lift (core func $i "get"))))"#
    ))
    .unwrap()
}

fn run(component: &Component) -> u32 {
    let mut store = Store::new(component.engine(), ());
    let instance = Linker::new(component.engine())
        .instantiate(&mut store, component)
        .unwrap();
    let get = instance
        .get_typed_func::<(), (u32,)>(&mut store, "get")
        .unwrap();
    get.call(&mut store, ()).unwrap().0
}

struct Fixture {
    temp: tempfile::TempDir,
    cache: CodeCache,
    engine: Engine,
}

impl Fixture {
    fn new() -> Self {
        let temp = tempfile::tempdir().unwrap();
        let cache = CodeCache::new(Some(temp.path().join("cache")));
        Self {
            temp,
            cache,
            engine: Engine::default(),
        }
    }

    /// Loads and runs a component, and says whether it came from the cache.
    fn hit(&self, number: u32) -> bool {
        let (component, was_cached) = self.cache.load(&self.engine, &returning(number)).unwrap();
        assert_eq!(run(&component), number);
        was_cached
    }

    fn holds(&self, number: u32) -> bool {
        let entry = self.cache.entry(&self.engine, &returning(number));
        entry.is_some_and(|entry| entry.open().is_ok())
    }

    fn path(&self, number: u32) -> PathBuf {
        self.cache
            .entry(&self.engine, &returning(number))
            .unwrap()
            .path
    }

    fn dir(&self) -> PathBuf {
        self.temp.path().join("cache")
    }
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn age(path: &Path, hours: u64) {
    let then = SystemTime::now() - Duration::from_hours(hours);
    File::open(path).unwrap().set_modified(then).unwrap();
}

#[test]
fn code_is_compiled_once_for_each_content_and_engine() {
    let mut fixture = Fixture::new();
    assert!(!fixture.holds(1));
    assert_eq!(
        [fixture.hit(1), fixture.hit(1), fixture.hit(2)],
        [false, true, false]
    );
    fixture.engine = Engine::default();
    assert!(fixture.holds(1) && fixture.hit(1));
    fixture.engine = Engine::new(Config::new().epoch_interruption(true)).unwrap();
    assert!(!fixture.holds(1));
}

#[test]
fn a_damaged_entry_is_rebuilt() {
    let fixture = Fixture::new();
    fixture.hit(1);
    fixture.hit(2);
    let valid = fs::read(fixture.path(1)).unwrap();
    let mut damaged = vec![
        vec![],
        valid[..valid.len() / 2].to_vec(),
        fs::read(fixture.path(2)).unwrap(),
    ];
    for at in [0, valid.len() / 2, valid.len() - 1] {
        let mut flipped = valid.clone();
        flipped[at] ^= 1;
        damaged.push(flipped);
    }
    for bytes in damaged {
        set_mode(&fixture.path(1), 0o600);
        fs::write(fixture.path(1), bytes).unwrap();
        set_mode(&fixture.path(1), SEALED);
        assert_eq!([fixture.hit(1), fixture.hit(1)], [false, true]);
    }
}

#[test]
fn what_others_could_have_written_is_not_trusted() {
    let fixture = Fixture::new();
    fixture.hit(1);
    let mode = |path: PathBuf| fs::metadata(path).unwrap().mode() & 0o777;
    assert_eq!((mode(fixture.dir()), mode(fixture.path(1))), (0o700, 0o400));

    set_mode(&fixture.path(1), 0o620);
    assert_eq!([fixture.hit(1), fixture.hit(1)], [false, true]);

    let elsewhere = fixture.temp.path().join("elsewhere");
    fs::rename(fixture.path(1), &elsewhere).unwrap();
    std::os::unix::fs::symlink(&elsewhere, fixture.path(1)).unwrap();
    assert_eq!([fixture.hit(1), fixture.hit(1)], [false, true]);

    fs::remove_file(fixture.path(1)).unwrap();
    crate::package::toml::testing::make_fifo(&fixture.path(1));
    assert_eq!([fixture.hit(1), fixture.hit(1)], [false, true]);

    set_mode(&fixture.dir(), 0o777);
    assert_eq!([fixture.hit(1), fixture.hit(2)], [false, false]);
    assert_eq!(fs::read_dir(fixture.dir()).unwrap().count(), 1);
}

#[test]
fn what_another_user_owns_is_not_trusted() {
    let fixture = Fixture::new();
    // Root can give a folder away. Anyone else finds one that root owns.
    let given_away = std::os::unix::fs::chown(fixture.temp.path(), Some(54321), None).is_ok();
    let foreign = if given_away {
        fixture.temp.path()
    } else {
        Path::new("/")
    };
    assert!(!is_private(&fs::metadata(foreign).unwrap()));
}

#[test]
fn an_unusable_cache_only_costs_a_compile() {
    let mut fixture = Fixture::new();
    fs::write(fixture.dir(), "a file in the way").unwrap();
    assert_eq!([fixture.hit(1), fixture.hit(1)], [false, false]);
    fixture.cache = CodeCache::new(None);
    assert_eq!([fixture.hit(1), fixture.hit(1)], [false, false]);
}

#[test]
fn the_entry_used_longest_ago_goes_first_and_its_code_runs_on() {
    let mut fixture = Fixture::new();
    fixture.hit(1);
    fixture.hit(2);
    let (mapped, _) = fixture.cache.load(&fixture.engine, &returning(2)).unwrap();
    fixture.cache.max_bytes = fs::metadata(fixture.path(1)).unwrap().len() * 5 / 2;
    let others = [
        "mine.cwasm",
        ".bindery-partial-live",
        ".bindery-partial-dead",
    ]
    .map(|name| fixture.dir().join(name));
    for (path, hours) in others.iter().zip([9, 0, 9]) {
        fs::write(path, "x").unwrap();
        age(path, hours);
    }
    age(&fixture.path(1), 3);
    age(&fixture.path(2), 2);
    fixture.hit(1);
    fixture.hit(3);
    assert_eq!(
        [1, 2, 3].map(|number| fixture.holds(number)),
        [true, false, true]
    );
    assert_eq!(others.map(|path| path.exists()), [true, true, false]);
    assert_eq!(run(&mapped), 2);
}

#[test]
fn many_may_compile_the_same_thing_at_once() {
    let fixture = Fixture::new();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..5).map(|number| fixture.hit(number)).collect::<Vec<_>>());
        }
    });
    assert!((0..5).all(|number| fixture.hit(number)));
    assert_eq!(fs::read_dir(fixture.dir()).unwrap().count(), 5);
}

#[test]
fn the_folder_follows_the_environment() {
    let dir = |own: &str, xdg: &str, home: &str| {
        let variables = [
            ("BINDERY_CACHE", own),
            ("XDG_CACHE_HOME", xdg),
            ("HOME", home),
        ];
        dir_from_environment(|name| Some(variables.iter().find(|(key, _)| *key == name)?.1.into()))
    };
    assert_eq!(dir("own", "/xdg", "/h"), Some("own".into()));
    assert_eq!(dir("", "/xdg", "/h"), Some("/xdg/bindery".into()));
    assert_eq!(dir("", "relative", "/h"), Some("/h/.cache/bindery".into()));
    assert_eq!(dir("", "", ""), None);
}
